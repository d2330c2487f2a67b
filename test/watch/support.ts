import { expect, onTestFinished } from "vitest";
import { loadConfig } from "../../src/config/load.js";
import type { Fact } from "../../src/facts/fact.js";
import { printFact } from "../../src/facts/print.js";
import { type WatchOptions, type WatchStatus, watch } from "../../src/index.js";
import { start } from "../support/cli.js";
import { printed } from "../support/facts.js";
import type { osoStandIn } from "../support/oso-stand-in.js";

type StandIn = Awaited<ReturnType<typeof osoStandIn>>;

/** With polling and the full pass out of the way, only the stream can bring a change. */
export const STREAM = { intervalSeconds: 600, fullEverySeconds: 0 };
export const FAST = { intervalSeconds: 0.02 };

export const eventually = <T>(value: () => T, timeout = 30_000) => expect.poll(value, { interval: 10, timeout });
/** The store holds a change before the watcher hears so: wait apart for what the watcher reports of it. */
export const becomes = (store: StandIn, facts: Fact[]) => eventually(() => store.held()).toEqual(printed(facts));
/** Waits for this many further reads of the store. */
export const passes = (store: StandIn, more: number) =>
  eventually(store.reads).toBeGreaterThanOrEqual(store.reads() + more);
/** As `becomes`, for facts that are given as text. */
export const holds = (store: StandIn, facts: string[]) => eventually(() => store.held()).toEqual(facts.toSorted());

/** The number of the first batch that made this change, or NaN if none did. */
export function batchOf(store: StandIn, kind: "inserts" | "deletes", fact: string): number {
  const index = store.batches.findIndex((batch) => printed(batch[kind]).includes(fact));
  return index === -1 ? Number.NaN : index;
}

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
  const get = (path: string) => fetch(`${/metrics are at (\S+)/.exec(log.join("\n"))[1]}${path}`);
  return {
    log,
    changes,
    done,
    end,
    ready: () => Promise.race([ready, done]) as Promise<WatchStatus>,
    status: () => status,
    said: (pattern: RegExp) => log.filter((line) => pattern.test(line)),
    /** Waits for a status that is taken after this call. */
    async nextStatus() {
      const before = status;
      await eventually(() => status).not.toBe(before);
      return status;
    },
    /** Needs the option `listen`. */
    get,
    /** The first sample of a metric. Needs the option `listen`. */
    async metric(name: string) {
      const text = await (await get("/metrics")).text();
      return Number(new RegExp(`^${name}\\b.* (\\S+)$`, "m").exec(text)?.[1]);
    },
  };
}

/** As `startWatch`, once the first full pass is applied. */
export async function watching(...args: Parameters<typeof startWatch>) {
  const watcher = await startWatch(...args);
  return { ...watcher, first: await watcher.ready() };
}

/** Starts the command on c.yaml of a test's folder, and gathers what it prints. */
export function startCommand(at: (name: string) => string, store: StandIn, ...flags: string[]) {
  const { child, done } = start(["watch", at("c.yaml"), ...flags], store.env);
  const text = { out: "", err: "" };
  child.stdout.on("data", (chunk) => {
    text.out += chunk;
  });
  child.stderr.on("data", (chunk) => {
    text.err += chunk;
  });
  return { child, done, text, said: (pattern: RegExp) => text.err.split("\n").filter((line) => pattern.test(line)) };
}
