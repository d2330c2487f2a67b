import type { RequestListener } from "node:http";
import { printFact } from "../facts/print.js";
import { type Labels, metricsWith, type Sample } from "../support/prometheus.js";
import type { WatchedFactType, WatchStatus } from "./options.js";

/** No read, and no batch with all its retries, should take this long. */
const STUCK_MS = 15 * 60_000;

export interface Probed {
  status(): WatchStatus;
  busyForMs(): number;
  readonly said: { readonly warnings: number; readonly errors: number };
  readonly labels: Labels;
}

/** Answers `/healthz`, `/readyz` and `/metrics`. None shows an id or the text of an error. */
export function probes(watcher: Probed): RequestListener {
  const routes: Readonly<Record<string, () => [isWell: boolean, body: string]>> = {
    "/healthz": () => (watcher.busyForMs() < STUCK_MS ? [true, "ok\n"] : [false, "stuck for over 15 minutes\n"]),
    "/readyz": () => (watcher.status().isReady ? [true, "ok\n"] : [false, "the first full pass is not done\n"]),
    "/metrics": () => [true, metricsOf(watcher)],
  };
  return ({ url = "" }, response) => {
    const [isWell, body] = routes[url.replace(/\?.*/s, "")]?.() ?? [undefined, "not found\n"];
    const status = isWell === undefined ? 404 : isWell ? 200 : 503;
    response.writeHead(status, { "content-type": "text/plain; version=0.0.4; charset=utf-8" }).end(body);
  };
}

function metricsOf({ status, said, labels }: Probed): string {
  const { factTypes, queued, isReady } = status();
  const [gauge, counter] = [metricsWith(labels, "gauge"), metricsWith(labels, "counter")];
  const each = (value: (item: WatchedFactType) => number | boolean, more: Labels = {}, items = factTypes): Sample[] =>
    items.map((item) => [Number(value(item)), { fact_type: printFact(item.factType), ...more }]);
  const active = factTypes.filter(({ state }) => state !== "standby");
  const inSync = each(({ inSyncAt }) => Number(inSyncAt ?? 0) / 1000, {}, active);
  return [
    gauge("ready", "1 once the first full pass is applied, or while standing by.", [[Number(isReady)]]),
    gauge(
      "in_sync_timestamp_seconds",
      "The time as of which the store is known to match the source; 0 if none.",
      inSync,
    ),
    gauge(
      "held_facts",
      "Changes that the guard is holding back.",
      each(({ held }) => held),
    ),
    gauge(
      "fact_type_error",
      "1 while the fact type cannot be read or written.",
      each(({ state }) => state === "failing"),
    ),
    gauge(
      "streamed",
      "1 if the fact type is streamed, 0 if it is polled.",
      each(({ mode }) => mode === "streamed"),
    ),
    gauge(
      "standby",
      "1 while another watcher holds the lock.",
      each(({ state }) => state === "standby"),
    ),
    gauge("queued_changes", "Changes in memory that wait for the store.", [[queued]]),
    counter("changes_total", "Changes written.", [
      ...each(({ added }) => added, { op: "add" }),
      ...each(({ removed }) => removed, { op: "remove" }),
    ]),
    counter(
      "rejected_total",
      "Changes that the store rejected.",
      each(({ rejected }) => rejected),
    ),
    counter("warnings_total", "Warnings given.", [[said.warnings]]),
    counter("errors_total", "Errors reported.", [[said.errors]]),
  ].join("");
}
