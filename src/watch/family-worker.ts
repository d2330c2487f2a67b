import type { Context } from "./context.js";
import type { Intake } from "./guard/intake.js";
import type { LockState } from "./locks/lock-holder.js";
import { makePasses } from "./pass/pass-loop.js";
import type { StoreLister } from "./pass/store-listing.js";
import { followSources, type Readers } from "./read/follow-sources.js";
import { SourceTracker } from "./read/source-tracker.js";
import type { Lease } from "./state/phase.js";
import { runTaskGroup } from "./support/tasks.js";
import type { WriteLoop } from "./write/write-loop.js";

/** After a longer time without the lock, another watcher may have come and gone. */
const LONGEST_BREAK_MS = 60_000;

export interface WorkerParts {
  readonly intake: Intake;
  readonly readers: Readers;
  readonly lister: StoreLister;
  readonly writeLoop: WriteLoop;
  readonly fullEveryMs: number;
  lockState(): LockState;
}

/**
 * Does one family's work, lease after lease.
 *
 * When a lease ends, its signal stops the tasks under it. The next begins only once they have all ended, and the store
 * has answered for the last batch. So no task needs to ask which lease it belongs to.
 *
 * If the lock is soon taken again, and no other watcher was seen to hold it, the last read of the sources and the
 * queue are kept. Revocations then need not wait for the full pass that begins each lease. Otherwise both are dropped.
 */
export async function runFamily(context: Context, parts: WorkerParts): Promise<never> {
  const { changed, files, run } = context;
  const { intake } = parts;
  const { family, queue } = intake;
  let tracker = new SourceTracker(context, intake);
  files.pin(() => tracker.lastRead?.sets ?? []);
  let hasSeenOtherWatcher = false;
  let lastLeaseEndedAt = -Infinity;
  let lock: LockState | undefined;
  for (;;) {
    await changed.until(() => parts.lockState() !== lock, run.signal);
    lock = parts.lockState();
    if (lock.name === "failed") family.handle({ name: "lock failed", error: lock.error });
    if (lock.name === "held by another") family.handle({ name: "lock held by another" });
    hasSeenOtherWatcher ||= lock.name === "held by another";
    if (hasSeenOtherWatcher || run.clock.now() - lastLeaseEndedAt > LONGEST_BREAK_MS) {
      intake.close();
      tracker = new SourceTracker(context, intake);
      await queue.clear();
    }
    if (lock.name !== "held") continue;

    await changed.until(() => !parts.writeLoop.isSendingFrom(queue), run.signal);
    // The watcher that had the lock may have left a batch on its way.
    if (hasSeenOtherWatcher) family.trust.expectLateWrites();
    hasSeenOtherWatcher = false;
    await workUnder(context, parts, tracker, lock.lease);
    lastLeaseEndedAt = run.clock.now();
  }
}

async function workUnder(context: Context, parts: WorkerParts, tracker: SourceTracker, lease: Lease): Promise<void> {
  const { intake, readers, lister, fullEveryMs } = parts;
  const { family, queue } = intake;
  family.handle({ name: "lock taken", lease });
  try {
    await runTaskGroup([context.run.signal, lease.lost], ({ signal, spawn }) => {
      spawn(() => followSources(context, tracker, readers, signal));
      spawn(() => makePasses(context, tracker, lister, fullEveryMs, signal));
      spawn(() => queue.refillForever(signal));
      spawn(() => markSyncedOnceApplied(context, parts, signal));
    });
  } catch (error) {
    context.run.signal.throwIfAborted();
    if (error !== lease.lost.reason) throw error;
  } finally {
    intake.distrustStore();
  }
}

async function markSyncedOnceApplied(context: Context, parts: WorkerParts, signal: AbortSignal): Promise<void> {
  const { family, queue } = parts.intake;
  if (family.hasSynced) return;
  await context.changed.until(() => family.phase.name === "following", signal);
  const comparedAt = context.sequence();
  await context.changed.until(() => parts.writeLoop.hasDoneAllItCan(queue, comparedAt), signal);
  family.markSynced();
}
