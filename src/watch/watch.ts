import type { Entry } from "../config/config.js";
import { Scope } from "../desired/scope.js";
import { FactsyncError } from "../facts/errors.js";
import { checkRange, MAX_SECONDS } from "../run/options.js";
import { filesOfConfig, filesOfStore } from "../run/outputs.js";
import { type Run, withRun } from "../run/run.js";
import { remembering } from "../run/warnings.js";
import { readSources } from "../sources/index.js";
import { listen } from "../support/listener.js";
import { shardLabel } from "../support/prometheus.js";
import { Journal } from "../write/journal.js";
import type { Context, Environment, MemoryLimits } from "./context.js";
import type { WatchOptions, WatchStatus } from "./options.js";
import { Pipeline } from "./pipeline.js";
import { loadConnectors } from "./sources/connectors.js";
import { ABANDONED_AFTER_SECONDS, LOCK_PATIENCE_SECONDS } from "./sources/contract.js";
import { metricsOf } from "./status/metrics.js";
import { probes } from "./status/probes.js";
import { hasStarted, statusOf } from "./status/status.js";
import { Condition } from "./support/condition.js";
import { Log } from "./support/log.js";
import { runTaskGroup, type TaskGroup, whenAborted } from "./support/tasks.js";
import { TempFileCollector } from "./support/temp-file-collector.js";

/** @internal */
export const MEMORY: MemoryLimits = { changeSet: 1000, queue: 20_000, overlay: 100_000 };
const STATUS_EVERY_MS = 1000;

type Options = Omit<WatchOptions, "store">;

/**
 * Makes a full pass, as `reconcile` does, and then keeps the store in line with the config's sources.
 *
 * Resolves once `signal` has aborted. Rejects on what no retry can mend, such as a key that the store refuses. It
 * outlives the loss of a database or of the store, and reports those through `onError`.
 *
 * @example
 * const config = await loadConfig("reconcile.yaml");
 * await watch({ config, store: { key, url }, performUpdates: true, signal, onError: console.error });
 */
export async function watch(options: WatchOptions): Promise<void> {
  const { config, store, journal, intervalSeconds, fullEverySeconds, signal } = options;
  checkRange("the interval", intervalSeconds, MAX_SECONDS);
  if (intervalSeconds === 0) throw new FactsyncError("the interval must be more than 0 seconds");
  checkRange("the time between full passes", fullEverySeconds, MAX_SECONDS);
  if (options.performUpdates) await Journal.check(journal, [...filesOfStore(store), ...filesOfConfig(config)]);
  const environment = { readSources, connectors: await loadConnectors(config.entries), memory: MEMORY };
  await withRun(options, (run) => watchIn(run, options, environment)).catch((error: unknown) => {
    if (!signal?.aborted || error !== signal.reason) throw error;
  });
}

/** @internal Rejects with whatever ended it, the reason of the caller's signal included. */
export function watchIn(run: Run, options: Options, environment: Environment): Promise<never> {
  return runTaskGroup([run.signal], (tasks) => {
    const context = createContext(run, options, environment, tasks);
    tasks.spawn(() => start(context, options));
  });
}

function createContext(outer: Run, options: Options, environment: Environment, { signal, spawn }: TaskGroup): Context {
  const log = new Log({ ...options, onWarning: outer.warn }, outer.clock, signal);
  signal.addEventListener("abort", () => log.flush());
  const healthyEntries = new Set<Entry>();
  const run: Run = {
    ...outer,
    signal,
    warn: remembering((message) => log.warning(message)).again,
    readOptions: {
      ...outer.readOptions,
      abandonedAfterSeconds: ABANDONED_AFTER_SECONDS,
      lockPatienceSeconds: LOCK_PATIENCE_SECONDS,
    },
    skipping: { hadRows: (entry) => healthyEntries.has(entry) },
  };
  let sequence = 0;
  return {
    ...environment,
    run,
    log,
    spawn,
    healthyEntries,
    scope: new Scope(options.config.entries, options.only, options.shard),
    files: new TempFileCollector(run),
    changed: new Condition(run.clock),
    sequence: () => ++sequence,
  };
}

async function start(context: Context, options: Options): Promise<void> {
  const { run, scope, files, log, changed } = context;
  const pipeline = new Pipeline(context, options);
  const { families, queues, streams, writeLoop } = pipeline;
  const order = scope.selected.map(({ factType }) => factType);
  const status = (): WatchStatus => statusOf(queues, order, writeLoop.error);

  if (options.listen !== undefined) {
    const handler = probes({
      status,
      busyForMs: () => Math.max(files.busyForMs, writeLoop.busyForMs),
      metrics: () => metricsOf({ status: status(), families, streams, log, labels: shardLabel(options.shard) }),
    });
    const listener = await listen(handler, options.listen.host ?? "127.0.0.1", options.listen.port);
    log.notice(`Health and metrics are at ${listener.url}`);
    context.spawn(() => whenAborted(run.signal).then(() => listener.close()));
  }
  pipeline.start();
  context.spawn(() => files.runForever());
  context.spawn(async () => {
    while (options.onStatus !== undefined) {
      await run.clock.sleep(STATUS_EVERY_MS, run.signal);
      options.onStatus(status());
    }
  });

  await changed.until(() => hasStarted(families), run.signal);
  log.flush();
  options.onReady?.(status());
}
