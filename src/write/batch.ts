import type { Subject } from "./lane.js";

export type Batch = readonly Subject[];

export interface Capacity {
  /** Limits that no batch may pass. A subject that does is cut. */
  readonly entries: number;
  readonly bytes: number;
  /** The size to aim for. A larger subject stays whole, and goes alone. */
  readonly preferred: number;
}

/** Takes the next batch off the front of the queue. */
export function takeBatch(queue: Subject[], capacity: Capacity): Batch {
  let [entries, bytes] = [0, 0];
  for (const [i, subject] of queue.entries()) {
    if (i > 0 && entries + subject.length > capacity.preferred) return queue.splice(0, i);
    for (const [fitting, write] of subject.entries()) {
      entries += 1;
      bytes += write.bytes;
      if (entries === 1 || (entries <= capacity.entries && bytes <= capacity.bytes)) continue;
      if (i > 0) return queue.splice(0, i);
      queue[0] = subject.slice(fitting);
      return [subject.slice(0, fitting)];
    }
  }
  return queue.splice(0);
}

export function entriesIn(batch: Batch): number {
  return batch.reduce((sum, subject) => sum + subject.length, 0);
}

/** Two smaller batches. A subject is cut only once it is alone. */
export function halves(batch: Batch): [Batch, Batch] {
  const [only] = batch;
  if (only === undefined || batch.length > 1) return cutInTwo(batch);
  const [first, second] = cutInTwo(only);
  return [[first], [second]];
}

function cutInTwo<T>(items: readonly T[]): [T[], T[]] {
  const middle = Math.ceil(items.length / 2);
  return [items.slice(0, middle), items.slice(middle)];
}
