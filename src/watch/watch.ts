import { setMaxListeners } from "node:events";
import { Scope } from "../desired/scope.js";
import { FactsyncError } from "../facts/errors.js";
import { checkRange, MAX_SECONDS } from "../run/options.js";
import { filesOfConfig, filesOfStore } from "../run/outputs.js";
import { type Run, withRun } from "../run/run.js";
import { remembering } from "../run/warnings.js";
import { listen } from "../support/listener.js";
import { shardLabel } from "../support/prometheus.js";
import { Journal } from "../write/journal.js";
import { Bell } from "./bell.js";
import type { Context } from "./context.js";
import { Follower } from "./follower.js";
import { groupsOf, whyNotStreamed } from "./groups.js";
import { Intake } from "./intake.js";
import { Keeper } from "./keeper.js";
import { startLeases } from "./locks/leases.js";
import { ABANDONED_AFTER_SECONDS } from "./locks/locker.js";
import type { WatchOptions, WatchStatus } from "./options.js";
import { Passes } from "./passes.js";
import { Poller } from "./poller.js";
import { probes } from "./probes.js";
import { Pump } from "./pump.js";
import { Queue } from "./queue.js";
import { hasStarted, statusOf } from "./status.js";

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
  await withRun(options, (run) => watchIn(run, options)).catch((error: unknown) => {
    if (!signal?.aborted || error !== signal.reason) throw error;
  });
}

/** @internal Rejects with whatever ended it, the reason of the caller's signal included. */
export async function watchIn(outer: Run, options: Options): Promise<never> {
  const ended = new AbortController();
  const signal = AbortSignal.any([outer.signal, ended.signal]);
  setMaxListeners(0, signal);
  const said = { warnings: 0, errors: 0 };
  const { again: warn } = remembering((message) => {
    said.warnings++;
    outer.warn(message);
  });
  const run = {
    ...outer,
    signal,
    warn,
    readOptions: { ...outer.readOptions, abandonedAfterSeconds: ABANDONED_AFTER_SECONDS },
  };
  const tasks = new Set<Promise<unknown>>();
  const context: Context = {
    run,
    scope: new Scope(options.config.entries, options.only, options.shard),
    keeper: new Keeper(run),
    queue: new Queue(signal),
    bell: new Bell(signal),
    error(message) {
      said.errors++;
      options.onError?.(message);
    },
    notice: (message) => options.onNotice?.(message),
    spawn(task) {
      const running = task()
        .catch((error: unknown) => ended.abort(error))
        .finally(() => tasks.delete(running));
      tasks.add(running);
    },
  };

  context.spawn(() => work(context, options, said));
  while (tasks.size > 0) await Promise.all(tasks);
  throw signal.reason;
}

async function work(context: Context, options: Options, said: { warnings: number; errors: number }): Promise<void> {
  const { run, scope, keeper, queue, bell } = context;
  const { performUpdates = false, shard, onChanges, onStatus } = options;
  const followers = [...new Set(scope.selected.map((entry) => scope.familyOf(entry)))].map((family) => {
    const entries = family.filter((entry) => scope.selected.includes(entry));
    return new Follower(context, entries, family, { maxAdd: options.maxAdd, maxRemove: options.maxRemove });
  });
  const pump = new Pump(context, followers, onChanges);
  const order = scope.selected.map(({ factType }) => factType);
  const status = (): WatchStatus => statusOf(followers, order, queue, pump.error);

  if (options.listen !== undefined) {
    const busyForMs = (): number => Math.max(keeper.busyForMs, pump.busyForMs);
    const handler = probes({ status, busyForMs, said, labels: shardLabel(shard) });
    const listener = await listen(handler, options.listen.host ?? "127.0.0.1", options.listen.port);
    context.notice(`Health and metrics are at ${listener.url}`);
    context.spawn(() => bell.until(() => false).finally(() => listener.close()));
  }
  const maxRate = options.maxRate ?? run.store.defaultRate / (shard?.count ?? 1);
  context.spawn(() => pump.runForever(performUpdates ? { maxRate, journal: options.journal } : undefined));
  context.spawn(() => keeper.sweepForever());
  for (const group of groupsOf(followers)) startGroup(context, group, options);
  startLeases(context, followers, performUpdates);
  context.spawn(async () => {
    while (onStatus !== undefined) {
      await run.clock.sleep(1000, run.signal);
      onStatus(status());
    }
  });

  await bell.until(() => hasStarted(followers));
  options.onReady?.(status());
}

/** The loops of followers that share databases: one that polls, one that streams, and one for full passes. */
function startGroup(
  context: Context,
  group: readonly Follower[],
  { intervalSeconds = 5, fullEverySeconds = 3600 }: Options,
): void {
  const intake = new Intake(context);
  const poller = new Poller(context, intake, intervalSeconds * 1000);
  context.spawn(() => poller.runForever());
  context.spawn(() => new Passes(context, intake, group, fullEverySeconds * 1000 || Infinity).runForever());

  for (const follower of group) {
    const reason = whyNotStreamed(follower.family);
    if (reason !== undefined) follower.follow(poller, reason);
  }
  const streamable = group.filter(({ feed }) => feed === undefined);
  if (streamable.length === 0) return;
  context.spawn(async () =>
    new (await import("./streamer.js")).Streamer(context, intake, poller, streamable).runForever(),
  );
}
