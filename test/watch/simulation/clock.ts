import type { Clock } from "../../../src/support/clock.js";

const EPOCH = Date.UTC(2030, 0, 1);

interface Timer {
  readonly at: number;
  run: (() => void) | undefined;
}

/**
 * Simulated time. It jumps to the next timer whenever no code can run. Nothing in the simulation waits for real input or
 * output, so one turn of the event loop is enough to know that, and a seed always gives the same schedule.
 */
export class Timeline {
  now = 0;
  /** The latest first. Of those that are due at the same time, the one that was set first runs first. */
  readonly #timers: Timer[] = [];

  /** Returns a function that cancels it. */
  after(ms: number, run: () => void) {
    const timer: Timer = { at: this.now + Math.max(0, ms), run };
    this.#timers.splice(this.#timers.findLastIndex(({ at }) => at > timer.at) + 1, 0, timer);
    return () => {
      timer.run = undefined;
    };
  }

  /** Runs until the time is up, or `isDone` holds. It is asked after every step. */
  async run(ms: number, isDone = () => false) {
    const end = this.now + ms;
    for (;;) {
      await new Promise(setImmediate);
      if (isDone()) return true;
      while (this.#timers.length > 0 && this.#timers.at(-1).run === undefined) this.#timers.pop();
      const timer = this.#timers.at(-1);
      this.now = Math.min(timer?.at ?? end, end);
      if (timer === undefined || timer.at > end) return false;
      this.#timers.pop();
      timer.run();
    }
  }
}

/** One process's clock. While the process is frozen, as by SIGSTOP, none of its timers fire. */
export class ProcessClock implements Clock {
  frozenUntil = 0;

  constructor(private readonly timeline: Timeline) {}

  now() {
    return this.timeline.now;
  }

  unixMs() {
    return EPOCH + this.timeline.now;
  }

  sleep(ms: number, signal?: AbortSignal) {
    return new Promise<void>((resolve, reject) => {
      signal?.throwIfAborted();
      if (ms <= 0) return resolve();
      const abort = () => {
        cancel();
        reject(signal.reason);
      };
      const fire = () => {
        if (this.now() < this.frozenUntil) {
          cancel = this.timeline.after(this.frozenUntil - this.now(), fire);
          return;
        }
        signal?.removeEventListener("abort", abort);
        resolve();
      };
      let cancel = this.timeline.after(ms, fire);
      signal?.addEventListener("abort", abort, { once: true });
    });
  }
}

export const simulatedTimeOf = (date: Date) => Number(date) - EPOCH;
