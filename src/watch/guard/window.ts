import type { Clock } from "../../support/clock.js";

const WINDOW_MS = 10 * 60_000;
const BUCKET_MS = 10_000;

interface Bucket {
  readonly start: number;
  sum: number;
  largest: number;
}

/** The sum and the largest of the numbers that were recorded in the last 10 minutes. */
export class SlidingWindow {
  #buckets: Bucket[] = [];

  constructor(private readonly clock: Pick<Clock, "now">) {}

  get sum(): number {
    return this.#recent().reduce((sum, bucket) => sum + bucket.sum, 0);
  }

  get largest(): number {
    return Math.max(0, ...this.#recent().map(({ largest }) => largest));
  }

  record(value: number): void {
    const now = this.clock.now();
    let bucket = this.#buckets.at(-1);
    if (bucket === undefined || now - bucket.start >= BUCKET_MS) {
      bucket = { start: now, sum: 0, largest: 0 };
      this.#buckets = [...this.#recent(), bucket];
    }
    bucket.sum += value;
    bucket.largest = Math.max(bucket.largest, value);
  }

  /** Takes an amount off the sum, starting with what was recorded last. */
  subtract(amount: number): void {
    let left = amount;
    for (const bucket of this.#buckets.toReversed()) {
      const taken = Math.min(left, bucket.sum);
      bucket.sum -= taken;
      left -= taken;
    }
  }

  clear(): void {
    this.#buckets = [];
  }

  #recent(): Bucket[] {
    const now = this.clock.now();
    return this.#buckets.filter(({ start }) => now - start < WINDOW_MS + BUCKET_MS);
  }
}
