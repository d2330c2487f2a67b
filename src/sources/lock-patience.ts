import { FactsyncError } from "../facts/errors.js";
import { type Backoff, backoffMs } from "../support/backoff.js";
import { systemClock } from "../support/clock.js";

export const DEFAULT_LOCK_PATIENCE_SECONDS = 60;
const BETWEEN_TRIES: Backoff = { firstMs: 20, longestMs: 500 };

/** A query gave way to a lock. It holds no lock now, and can be tried again in the same snapshot. */
export class TableLocked extends FactsyncError {}

/** A query gave way to a lock, but its snapshot holds other locks, and must be closed before anything waits. */
export class TableLockedInSnapshot extends TableLocked {}

/**
 * The time that one read of a database may lose to locks, over all its queries and snapshots.
 *
 * A reader that waits for one table while it holds another harms the application: a migration that needs both is
 * deadlocked with it, and the application's own queries queue behind that migration. So a query waits on the server
 * only for a moment. It then releases its locks, pauses here, and tries again.
 *
 * Only the failed tries and the pauses count, so a long read has as much patience for its last query as for its first.
 * Once the patience is spent, each remaining query still gets one try.
 */
export class LockPatience {
  readonly #signal: AbortSignal;
  #limitMs: number;
  #spentMs = 0;
  #failures = 0;

  constructor(seconds: number, signal: AbortSignal) {
    this.#limitMs = seconds * 1000;
    this.#signal = signal;
  }

  /** Lowers the limit, if it is above `ms`. */
  limitTo(ms: number): void {
    this.#limitMs = Math.min(this.#limitMs, ms);
  }

  /** Counts a try that began at `startedAt` and gave way. Returns the query's final error, if no patience is left. */
  countFailure(startedAt: number, cause: Error): FactsyncError | undefined {
    this.#failures++;
    this.#spentMs += systemClock.now() - startedAt;
    if (this.#spentMs < this.#limitMs) return undefined;
    const duration = this.#limitMs > 0 ? ` for ${this.#limitMs / 1000} s` : "";
    return new FactsyncError(
      `a table that the query reads stayed locked${duration}; look for a migration or an open transaction that holds it`,
      { cause },
    );
  }

  /** Waits before the next try, but never past the limit. */
  async pause(): Promise<void> {
    const leftMs = Math.max(0, this.#limitMs - this.#spentMs);
    const pauseMs = Math.min(backoffMs(BETWEEN_TRIES, this.#failures), leftMs);
    this.#spentMs += pauseMs;
    await systemClock.sleep(pauseMs, this.#signal);
  }
}
