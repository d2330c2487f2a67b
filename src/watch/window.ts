import type { Change } from "../facts/fact.js";

const WINDOW_MS = 10 * 60_000;
const BUCKET_MS = 10_000;

type Bucket = { readonly start: number } & Record<Change["op"], number>;

/** Counts the adds and removes of the last 10 minutes. */
export class Window {
  #buckets: Bucket[] = [];

  record(op: Change["op"], changes: number, now = performance.now()): void {
    let bucket = this.#buckets.at(-1);
    if (bucket === undefined || now - bucket.start >= BUCKET_MS) {
      bucket = { start: now, add: 0, remove: 0 };
      this.#buckets = [...this.#recent(now), bucket];
    }
    bucket[op] += changes;
  }

  total(op: Change["op"], now = performance.now()): number {
    return this.#recent(now).reduce((sum, bucket) => sum + bucket[op], 0);
  }

  copy(): Window {
    const copy = new Window();
    copy.#buckets = this.#buckets.map((bucket) => ({ ...bucket }));
    return copy;
  }

  #recent(now: number): Bucket[] {
    return this.#buckets.filter(({ start }) => now - start < WINDOW_MS + BUCKET_MS);
  }
}
