import { asOutcome } from "../../plan/look.js";
import { isPermanent } from "../../stores/store.js";
import { backoffMs } from "../../support/backoff.js";
import type { Context } from "../context.js";
import { RECHECK_OBSTACLES_MS } from "../guard/intake.js";
import type { SourceTracker } from "../read/source-tracker.js";
import { isReadable } from "../state/phase.js";
import { FullPass, SourcesFailed } from "./full-pass.js";
import type { StoreLister } from "./store-listing.js";

const PASS_BACKOFF = { firstMs: 500, longestMs: 10_000 };
const LONGEST_PAUSE_MS = 60_000;
/** Passes that no grant waits for keep the store busy for at most this share of the time. */
const STORE_DUTY = 0.1;

/**
 * Makes a family's full passes: at once after a gap, when the store is in doubt, and every `everyMs` for what others did.
 * While the sources cannot be read it makes none, which spares the store.
 */
export async function makePasses(
  context: Context,
  tracker: SourceTracker,
  lister: StoreLister,
  everyMs: number,
  signal: AbortSignal,
): Promise<never> {
  const { changed, files, run } = context;
  const { family } = tracker;
  const leaseBegun = context.sequence();
  let restUntil = -Infinity;
  const dueAt = (): number => {
    const hasReadSources = (family.reads.last?.ended ?? 0) > leaseBegun;
    if (!isReadable(family.phase) || !hasReadSources) return Infinity;
    const isWaitedFor = family.phase.name === "syncing" || family.error !== undefined;
    return isWaitedFor ? -Infinity : Math.max(restUntil, family.trust.passDueAt);
  };

  for (let failures = 0; ; ) {
    await changed.untilTime(dueAt, signal);
    const started = run.clock.now();
    const outcome = await files
      .step(signal, async (step) => {
        const pass = new FullPass(context, step, tracker, lister);
        await pass.perform();
        return pass;
      })
      .catch(asOutcome);
    signal.throwIfAborted();

    if (outcome instanceof FullPass) {
      failures = 0;
      restUntil = run.clock.now() + outcome.storeReadMs / STORE_DUTY;
      family.trust.requestPass(Math.min(everyMs, family.hasObstacles ? RECHECK_OBSTACLES_MS : Infinity));
      continue;
    }
    if (isPermanent(outcome)) throw outcome;
    failures++;
    const hasOwnError = !(outcome instanceof SourcesFailed);
    if (hasOwnError) family.handle({ name: "pass failed", error: outcome.message });
    // A store that is slow to fail is left alone for as long again. Time spent waiting for a source earns no such rest.
    const restMs = hasOwnError ? Math.min(run.clock.now() - started, LONGEST_PAUSE_MS) : 0;
    await run.clock.sleep(Math.max(backoffMs(PASS_BACKOFF, failures), restMs), signal);
  }
}
