import { EvaluationTimeoutError } from "../errors.js";

/** The moment by which a question must be answered. */
export class Deadline {
  readonly #at: number;

  private constructor(private readonly seconds: number) {
    this.#at = performance.now() + seconds * 1000;
  }

  /** Undefined for no limit, which is also what 0 means. */
  static after(seconds: number | undefined): Deadline | undefined {
    if (seconds === undefined || seconds === 0) return undefined;
    // A NaN compares false with everything, so it would lift the limit.
    if (!(seconds > 0)) throw new RangeError(`timeoutSeconds must be a number from 0 up, not ${seconds}`);
    return new Deadline(seconds);
  }

  /** For work that also waits. The caller clears the timer. */
  abort(controller: AbortController): NodeJS.Timeout {
    // Timers hold 31 bits of milliseconds; past that they fire at once.
    const wait = Math.min(this.seconds * 1000, 2 ** 31 - 1);
    return setTimeout(() => controller.abort(new EvaluationTimeoutError(this.seconds)), wait);
  }

  throwIfPassed(): void {
    if (performance.now() > this.#at) throw new EvaluationTimeoutError(this.seconds);
  }
}
