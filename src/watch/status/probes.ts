import type { RequestListener } from "node:http";
import type { WatchStatus } from "../options.js";

/** No read, and no request to the store, should take this long. */
const STUCK_MS = 15 * 60_000;

export interface Probed {
  status(): WatchStatus;
  busyForMs(): number;
  metrics(): string;
}

/** Answers `/healthz`, `/readyz` and `/metrics`. None shows an id or the text of an error. */
export function probes(watcher: Probed): RequestListener {
  const routes: Readonly<Record<string, () => [isWell: boolean, body: string]>> = {
    "/healthz": () => (watcher.busyForMs() < STUCK_MS ? [true, "ok\n"] : [false, "stuck for over 15 minutes\n"]),
    "/readyz": () =>
      watcher.status().isReady
        ? [true, "ok\n"]
        : [false, "the first full pass is not done, or every fact type is failing\n"],
    "/metrics": () => [true, watcher.metrics()],
  };
  return ({ url = "" }, response) => {
    const [isWell, body] = routes[url.replace(/\?.*/s, "")]?.() ?? [undefined, "not found\n"];
    const status = isWell === undefined ? 404 : isWell ? 200 : 503;
    response.writeHead(status, { "content-type": "text/plain; version=0.0.4; charset=utf-8" }).end(body);
  };
}
