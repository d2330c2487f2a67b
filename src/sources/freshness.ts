import { setTimeout as sleep } from "node:timers/promises";
import type { Database } from "../config/config.js";
import { FactsyncError } from "../facts/errors.js";
import type { Reading } from "./driver.js";

const DEFAULT_MAX_LAG = 30;
/** A healthy replica of a busy primary is often a moment behind, so even a read that does not wait allows this much. */
const GRACE_MS = 1000;
const FIRST_PAUSE_MS = 10;
const LONGEST_PAUSE_MS = 500;
const DOUBT = "so its rows may be out of date";

/** What a server says of itself. A reason is a clause that can open a message. */
export type Freshness = "fresh" | { readonly stale: string } | { readonly unknown: string };

/**
 * Asks until the server is fresh, for up to the db's `max_lag`. The snapshot must be taken after this: one taken
 * before it would still show the old rows.
 */
export async function awaitFresh(
  { maxLag = DEFAULT_MAX_LAG }: Database,
  { warn, signal, whenStale }: Reading,
  ask: (maxLag: number) => Promise<Freshness>,
): Promise<void> {
  if (maxLag === "ignore") return;
  const patience = Math.max(GRACE_MS, whenStale === "wait" ? maxLag * 1000 : 0);
  let deadline: number | undefined;
  let stale: string | undefined;
  try {
    for (let pause = FIRST_PAUSE_MS; ; pause = Math.min(pause * 2, LONGEST_PAUSE_MS)) {
      const isLast = deadline !== undefined && performance.now() >= deadline;
      const answer = await ask(maxLag);
      if (answer === "fresh") return;
      if ("unknown" in answer) return warn(`${answer.unknown}, ${DOUBT}. To accept that, set \`max_lag: ignore\``);
      stale = answer.stale;
      deadline ??= performance.now() + patience;
      if (isLast) break;
      await sleep(pause, undefined, { signal });
    }
  } catch (error) {
    if (signal.aborted && stale) warn(`was waiting because ${stale}`);
    throw error;
  }
  const limit = `max_lag (${maxLag} s)`;
  if (whenStale === "warn") return warn(`${stale}, ${DOUBT}. A run that writes waits up to ${limit}, then fails`);
  throw new FactsyncError(
    `${stale}, and did not catch up within ${limit}. Old rows could bring back revoked access: ` +
      "read from the primary, or raise max_lag on this db, or set it to ignore",
  );
}
