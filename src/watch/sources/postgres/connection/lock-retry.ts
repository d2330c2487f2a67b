import { TransientError } from "../../../../sources/driver.js";
import { isLockTimeout } from "../../../../sources/postgres/errors.js";
import { type Backoff, backoffMs } from "../../../../support/backoff.js";
import { systemClock } from "../../../../support/clock.js";
import { LOCK_PATIENCE_SECONDS } from "../../contract.js";

const RETRY: Backoff = { firstMs: 10, longestMs: 500 };

export class TableLockedError extends TransientError {}

/** Calls `work` again while it fails on a locked table. It holds no lock and no session between the tries. */
export async function retryWhileLocked<T>(
  work: () => Promise<T>,
  signal: AbortSignal,
  patienceSeconds = LOCK_PATIENCE_SECONDS,
): Promise<T> {
  const deadline = systemClock.now() + patienceSeconds * 1000;
  for (let failures = 1; ; failures++) {
    try {
      return await work();
    } catch (cause) {
      if (!isLockTimeout(cause)) throw cause;
      if (systemClock.now() > deadline) {
        throw new TableLockedError(`a table stays locked, after ${patienceSeconds} s of trying`, { cause });
      }
    }
    await systemClock.sleep(backoffMs(RETRY, failures), signal);
  }
}
