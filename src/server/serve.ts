import { once } from "node:events";
import { getRequestListener } from "@hono/node-server";
import { FactsyncError } from "../facts/errors.js";
import { LocalStore } from "../stores/local/local-store.js";
import { listen } from "../support/listener.js";
import { osoApi } from "./app.js";
import { Environment } from "./environment.js";
import { Environments } from "./environments.js";
import type { Settings } from "./routes/context.js";

export interface ServeOptions extends Settings {
  /** The local store, which is held for as long as the server runs. */
  readonly file: string;
  /** What clients must send as their API key. */
  readonly key: string;
  readonly host: string;
  /** 0 for any free port. */
  readonly port: number;
  readonly signal: AbortSignal;
  onReady(status: { readonly url: string; readonly facts: number; readonly hasPolicy: boolean }): void;
}

/** Serves Oso Cloud's API over a local store until the signal aborts. The port opens only once the facts are loaded. */
export async function serve(options: ServeOptions): Promise<void> {
  const { file, host, port, signal } = options;
  const key = options.key.trim();
  if (!/^[!-~]+$/.test(key)) {
    throw new FactsyncError("serve needs a key: set OSO_AUTH to the one that clients will send (ASCII, no spaces)");
  }

  const store = await LocalStore.open(file, "write");
  try {
    const environment = await Environment.load(store, signal);
    const api = osoApi(new Environments(environment, key), options);
    const listener = await listen(getRequestListener(api.fetch), host, port);
    try {
      const { policyProblem, facts, storedPolicy } = environment;
      if (policyProblem !== undefined) options.onWarning(policyProblem);
      if (!listener.isLoopback) options.onWarning("other machines can connect, and the key travels unencrypted");
      if (!listener.isLoopback && options.isDevServer) {
        options.onWarning(
          "--dev-server hands out keys, so anyone who reaches this server can read its facts and policy",
        );
      }
      options.onReady({ url: listener.url, facts: facts.size, hasPolicy: storedPolicy !== null });
      if (!signal.aborted) await once(signal, "abort");
    } finally {
      await listener.close();
      await environment.settled();
    }
  } finally {
    await store.close();
  }
}
