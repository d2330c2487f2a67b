import type { Database } from "../config/config.js";
import { FactsyncError } from "../facts/errors.js";
import { type Backoff, backoffMs } from "../support/backoff.js";
import { systemClock } from "../support/clock.js";
import type { Reading } from "./driver.js";

export const DEFAULT_MAX_LAG = 30;
/** A healthy replica of a busy primary is often a moment behind, so even a read that does not wait allows this much. */
const GRACE_MS = 1000;
const BETWEEN_QUESTIONS: Backoff = { firstMs: 10, longestMs: 500 };
const DOUBT = "so its rows may be out of date";

/** What a server says of itself. It is fresh if neither reason is given. A reason is a clause that can open a message. */
export interface Freshness {
  /** Why the server should be waited for. */
  readonly stale?: string;
  /** Why nobody can tell whether the server should be waited for. */
  readonly unknown?: string;
  /** How far behind its primary the server is known to be. */
  readonly lagMs?: number;
}

export const FRESH: Freshness = {};

/**
 * Asks until the server is fresh, for up to the db's `max_lag`, and returns the lag in its last answer. The snapshot
 * must be taken after this: one taken before it would still show the old rows.
 */
export async function awaitFresh(
  { maxLag = DEFAULT_MAX_LAG }: Database,
  { warn, signal, whenStale }: Reading,
  ask: (maxLag: number) => Promise<Freshness>,
): Promise<number> {
  if (maxLag === "ignore") {
    // Only the lag is wanted, and a server that cannot answer at all is one reason to set `ignore`.
    const answer = await ask(Number.POSITIVE_INFINITY).catch(() => FRESH);
    return answer.lagMs ?? 0;
  }

  const patienceMs = Math.max(GRACE_MS, whenStale === "wait" ? maxLag * 1000 : 0);
  let answer = await ask(maxLag);
  const deadline = systemClock.now() + patienceMs;
  try {
    for (let failures = 1; answer.stale !== undefined; failures++) {
      await systemClock.sleep(backoffMs(BETWEEN_QUESTIONS, failures), signal);
      const isLast = systemClock.now() >= deadline;
      answer = await ask(maxLag);
      if (isLast) break;
    }
  } catch (error) {
    if (signal.aborted) warn(`was waiting because ${answer.stale}`);
    throw error;
  }

  const { stale, unknown, lagMs = 0 } = answer;
  const limit = `max_lag (${maxLag} s)`;
  if (stale !== undefined && whenStale === "wait") {
    throw new FactsyncError(
      `${stale}, and did not catch up within ${limit}. Old rows could bring back revoked access: ` +
        "read from the primary, or raise max_lag on this db, or set it to ignore",
    );
  }
  if (stale !== undefined) warn(`${stale}, ${DOUBT}. A run that writes waits up to ${limit}, then fails`);
  else if (unknown !== undefined) warn(`${unknown}, ${DOUBT}. To accept that, set \`max_lag: ignore\``);
  return lagMs;
}
