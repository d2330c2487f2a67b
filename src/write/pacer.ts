import type { Clock } from "../support/clock.js";

const MINUTE = 60_000;
/** Slowing down stops here, below the 1,000 a minute of Oso's free plan. */
const SLOWEST_RATE = 600;
/** After a throttle, aim this far under the rate that the store was seen to take. */
const BACK_OFF = 0.8;

/** Spaces writes out: never above the user's rate, and below it for a while after the store has pushed back. */
export class Pacer {
  /** Rates are in fact updates a minute. */
  readonly #ceiling: number;
  #slowed: { readonly rate: number; readonly since: number } | undefined;
  #stalledMs = 0;
  #firstTurn: number | undefined;
  #lastTurn: number | undefined;
  #accepted: { readonly at: number; readonly entries: number }[] = [];

  constructor(
    maxRate: number,
    private readonly clock: Clock,
  ) {
    this.#ceiling = maxRate || Infinity;
  }

  /** About half a second's worth, so that the rate holds over short spans too. A throttle does not make it tiny. */
  get batchSize(): number {
    const halfSecondAt = (rate: number): number => Math.ceil(rate / 120);
    return Math.max(halfSecondAt(this.#rate()), Math.min(20, halfSecondAt(this.#ceiling)));
  }

  /** Waits until a batch has been earned. Idle time earns one batch at most, so a pause is not followed by a burst. */
  async turn(entries: number, signal: AbortSignal): Promise<void> {
    const now = this.clock.now();
    this.#firstTurn ??= now;
    this.#lastTurn = Math.max(now, (this.#lastTurn ?? now) + (entries * MINUTE) / this.#rate());
    await this.clock.sleep(this.#lastTurn - now, signal);
  }

  accepted(entries: number): void {
    const at = this.clock.now();
    this.#accepted.push({ at, entries });
    while ((this.#accepted[0]?.at ?? at) < at - MINUTE) this.#accepted.shift();
  }

  /** Sits out a throttle, then slows down to under what the store has taken in the last minute. */
  async throttled(pauseMs: number, signal: AbortSignal): Promise<void> {
    await this.clock.sleep(pauseMs, signal);
    this.#stalledMs += pauseMs;
    const now = this.clock.now();
    const entries = this.#accepted.reduce((sum, batch) => sum + batch.entries, 0);
    // With nothing accepted yet, the throttle was not of our making and says nothing about our rate.
    if (entries === 0) return;
    const span = Math.min(MINUTE, now - (this.#firstTurn ?? now));
    this.#slowed = { rate: Math.max(SLOWEST_RATE, (BACK_OFF * entries * MINUTE) / Math.max(1, span)), since: now };
  }

  /** The rate doubles back up quickly after a hiccup, and ever more slowly the longer the run has been held up. */
  #rate(): number {
    if (this.#slowed === undefined) return this.#ceiling;
    const doublings = (this.clock.now() - this.#slowed.since) / Math.max(1000, 3 * this.#stalledMs);
    return Math.min(this.#ceiling, this.#slowed.rate * 2 ** doublings);
  }
}
