import { expect, onTestFinished } from "vitest";
import { loadConfig } from "../../src/config/load.js";
import type { Fact } from "../../src/facts/fact.js";
import { printFact } from "../../src/facts/print.js";
import { type WatchOptions, type WatchStatus, watch } from "../../src/index.js";
import { printed } from "../support/facts.js";
import type { osoStandIn } from "../support/oso-stand-in.js";

type StandIn = Awaited<ReturnType<typeof osoStandIn>>;

export const eventually = <T>(value: () => T, timeout = 30_000) => expect.poll(value, { interval: 10, timeout });
/** The store holds a change before the watcher hears so: wait apart for what the watcher reports of it. */
export const becomes = (store: StandIn, facts: Fact[]) => eventually(() => store.held()).toEqual(printed(facts));
/** Waits for this many further reads of the store. */
export const passes = (store: StandIn, more: number) =>
  eventually(store.reads).toBeGreaterThanOrEqual(store.reads() + more);

/** Starts the library's watcher on c.yaml of a test's folder, for as long as the test runs. */
export async function startWatch(at: (name: string) => string, store: StandIn, options: Partial<WatchOptions> = {}) {
  const stop = new AbortController();
  const log: string[] = [];
  const changes: string[] = [];
  let status: WatchStatus | undefined;
  let onReady: (status: WatchStatus) => void = () => {};
  const ready = new Promise<WatchStatus>((resolve) => {
    onReady = resolve;
  });
  const done = watch({
    config: await loadConfig(at("c.yaml")),
    store: { key: store.env.OSO_AUTH, url: store.env.OSO_URL },
    performUpdates: true,
    tempDir: at("tmp"),
    signal: stop.signal,
    onReady,
    onStatus(latest) {
      status = latest;
    },
    onChanges: (batch) => changes.push(...batch.map(({ op, fact }) => `${op} ${printFact(fact)}`)),
    onWarning: (message) => log.push(`warning: ${message}`),
    onError: (message) => log.push(`error: ${message}`),
    onNotice: (message) => log.push(message),
    ...options,
  });
  const end = async () => {
    stop.abort();
    await done.catch(() => {});
  };
  done.catch(() => {});
  onTestFinished(end);
  return {
    log,
    changes,
    done,
    end,
    ready: () => Promise.race([ready, done]) as Promise<WatchStatus>,
    status: () => status,
    said: (pattern: RegExp) => log.filter((line) => pattern.test(line)),
  };
}

/** As `startWatch`, once the first full pass is applied. */
export async function watching(...args: Parameters<typeof startWatch>) {
  const watcher = await startWatch(...args);
  return { ...watcher, first: await watcher.ready() };
}
