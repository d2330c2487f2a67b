import type { Clock } from "../support/clock.js";

const MINUTE = 60_000;
/** Slowing down stops here, below the 1,000 a minute of Oso's free plan. */
const SLOWEST_RATE = 600;
/** After a throttle, aim this far under the rate that the store was seen to take. */
const BACK_OFF = 0.8;
/** A throttle that follows fewer updates than this in a minute was not of our making, and says nothing of our rate. */
const FEWEST_TO_BLAME = 100;
/** How fast throttles are forgotten. While we send nothing, the store's quota fills up again. */
const HALF_LIFE_MS = { busy: 5 * MINUTE, idle: 5000 };

/** Time spent on one batch that the store took, or on one throttle, which has no entries. */
interface Effort {
  readonly endedAt: number;
  readonly ms: number;
  readonly entries: number;
}

/**
 * Spaces writes out: never above the user's rate, and below it for a while after the store has pushed back.
 *
 * A throttle sets the rate to a little under what the store took in the last minute, not counting idle time. The rate
 * then doubles again and again, the more slowly the longer throttles have held us up. That sum of pauses decays, so a
 * process that runs for months is slowed only by its recent throttles.
 */
export class Pacer {
  /** Rates are in fact updates a minute. */
  readonly #ceiling: number;
  #slowed: { readonly rate: number; readonly since: number } | undefined;
  /** The pauses that throttles have cost, less what has decayed up to `#decayedAt`. */
  #stalledMs = 0;
  #decayedAt = 0;
  /** The pauses since the store last took a batch. The last minute is counted back from where they began. */
  #currentStallMs = 0;
  #turnBeganAt = 0;
  #lastTurn: number | undefined;
  readonly #recent: Effort[] = [];

  constructor(
    maxRate: number,
    private readonly clock: Clock,
  ) {
    this.#ceiling = maxRate || Infinity;
  }

  /** About half a second's worth, so that the rate holds over short spans too. A throttle does not make it tiny. */
  get batchSize(): number {
    const halfSecondAt = (rate: number): number => Math.ceil(rate / 120);
    const rate = this.#rate(this.#stalledAfter("idle"));
    return Math.max(halfSecondAt(rate), Math.min(20, halfSecondAt(this.#ceiling)));
  }

  /** Waits until a batch has been earned. Idle time earns one batch at most, so a pause is not followed by a burst. */
  async turn(entries: number, signal: AbortSignal): Promise<void> {
    const now = this.clock.now();
    this.#decay("idle");
    this.#turnBeganAt = now;
    this.#lastTurn = Math.max(now, (this.#lastTurn ?? now) + (entries * MINUTE) / this.#rate(this.#stalledMs));
    await this.clock.sleep(this.#lastTurn - now, signal);
    this.#decay("busy");
  }

  accepted(entries: number): void {
    this.#currentStallMs = 0;
    this.#record(entries);
  }

  /** Sits out a throttle, then slows down to under what the store has taken in the last minute. */
  async throttled(pauseMs: number, signal: AbortSignal): Promise<void> {
    await this.clock.sleep(pauseMs, signal);
    this.#currentStallMs += pauseMs;
    this.#record(0);
    const entries = this.#recent.reduce((sum, effort) => sum + effort.entries, 0);
    if (entries < FEWEST_TO_BLAME) return;

    const busyMs = this.#recent.reduce((sum, effort) => sum + effort.ms, 0);
    const takenRate = (entries * MINUTE) / Math.max(1, Math.min(MINUTE, busyMs));
    this.#stalledMs += pauseMs;
    this.#slowed = { rate: Math.max(SLOWEST_RATE, BACK_OFF * takenRate), since: this.clock.now() };
  }

  #record(entries: number): void {
    const now = this.clock.now();
    this.#decay("busy");
    this.#recent.push({ endedAt: now, ms: now - this.#turnBeganAt, entries });
    const oldest = now - this.#currentStallMs - MINUTE;
    while ((this.#recent[0]?.endedAt ?? now) < oldest) this.#recent.shift();
  }

  /** `spent` says how the time since the last decay was spent. */
  #decay(spent: keyof typeof HALF_LIFE_MS): void {
    this.#stalledMs = this.#stalledAfter(spent);
    this.#decayedAt = this.clock.now();
  }

  #stalledAfter(spent: keyof typeof HALF_LIFE_MS): number {
    const halvings = (this.clock.now() - this.#decayedAt) / HALF_LIFE_MS[spent];
    return this.#stalledMs / 2 ** halvings;
  }

  #rate(stalledMs: number): number {
    if (this.#slowed === undefined) return this.#ceiling;
    const doublings = (this.clock.now() - this.#slowed.since) / Math.max(1000, 3 * stalledMs);
    return Math.min(this.#ceiling, this.#slowed.rate * 2 ** doublings);
  }
}
