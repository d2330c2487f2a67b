import type { Clock } from "../../support/clock.js";

interface Waiter {
  holds(): boolean;
  wake(): void;
}

/**
 * A condition variable. Whoever changes shared state calls `notify`, and a task that waits gives a test of that state.
 * The tests run together, after the code that notified has yielded, so they must be quick and have no side effect.
 */
export class Condition {
  readonly #waiters = new Set<Waiter>();
  #isCheckScheduled = false;

  constructor(private readonly clock: Clock) {}

  notify(): void {
    if (this.#isCheckScheduled) return;
    this.#isCheckScheduled = true;
    void Promise.resolve().then(() => {
      this.#isCheckScheduled = false;
      for (const waiter of this.#waiters) if (waiter.holds()) waiter.wake();
    });
  }

  /** Resolves once the test holds, or the time is up. Rejects with the signal's reason. */
  async until(holds: () => boolean, signal: AbortSignal, timeoutMs = Infinity): Promise<void> {
    const deadline = this.clock.now() + timeoutMs;
    signal.throwIfAborted();
    while (!holds() && this.clock.now() < deadline) await this.#wait(holds, signal, deadline - this.clock.now());
  }

  /** Resolves once the clock has reached a time, which may move meanwhile. */
  async untilTime(dueAt: () => number, signal: AbortSignal): Promise<void> {
    signal.throwIfAborted();
    for (let at = dueAt(); at > this.clock.now(); at = dueAt()) {
      await this.#wait(() => dueAt() !== at, signal, at - this.clock.now());
    }
  }

  /** Resolves at the next `notify`, or when the time is up. */
  nextChange(signal: AbortSignal, timeoutMs: number): Promise<void> {
    return this.#wait(() => true, signal, timeoutMs);
  }

  async #wait(holds: () => boolean, signal: AbortSignal, timeoutMs: number): Promise<void> {
    signal.throwIfAborted();
    await new Promise<void>((resolve) => {
      const timer = timeoutMs < Infinity ? new AbortController() : undefined;
      const wake = (): void => {
        this.#waiters.delete(waiter);
        signal.removeEventListener("abort", wake);
        timer?.abort(null);
        resolve();
      };
      const waiter = { holds, wake };
      this.#waiters.add(waiter);
      signal.addEventListener("abort", wake);
      if (timer !== undefined) this.clock.sleep(Math.ceil(timeoutMs), timer.signal).then(wake, () => {});
    });
    signal.throwIfAborted();
  }
}
