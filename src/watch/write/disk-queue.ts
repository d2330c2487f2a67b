import { mapRows, type RowSet, readRows } from "../../diff/row-set.js";
import { type Changes, sizeOfPlan } from "../../plan/look.js";
import type { Run } from "../../run/run.js";
import { countOf, mapChanges, OPS, type Op } from "../support/changes.js";
import { keyOf } from "./queued-change.js";

interface Cursor {
  readonly index: number;
  readonly op: Op;
  readonly rows: RowSet;
  readonly batches: AsyncGenerator<string[]>;
  taken: number;
}

/**
 * Changes that wait on disk, and are taken off it a few at a time. Its sets are never edited: a change that a later one
 * has superseded is noted in memory, and skipped when its turn comes. Its methods must not run side by side.
 */
export class DiskQueue {
  #changes: readonly Changes[] = [];
  #cursors: Cursor[] = [];
  #superseded = new Set<string>();

  get sets(): RowSet[] {
    return this.#cursors.map(({ rows }) => rows);
  }

  get supersededCount(): number {
    return this.#superseded.size;
  }

  get isEmpty(): boolean {
    return this.#cursors.every(({ rows, taken }) => taken === rows.rows);
  }

  /** Whether any change of this direction is left, superseded or not. */
  has(op: Op): boolean {
    return this.#nextCursor(op) !== undefined;
  }

  supersede(key: string): void {
    if (!this.isEmpty) this.#superseded.add(key);
  }

  /** Hands the next few rows of a direction to `use`. They count as taken in the same turn of the event loop. */
  async take(op: Op, use: (index: number, rows: string[]) => void): Promise<void> {
    const cursor = this.#nextCursor(op);
    if (cursor === undefined) return;
    const batch = await cursor.batches.next();
    if (batch.done) throw new RangeError("a set has fewer rows than it says");
    cursor.taken += batch.value.length;
    use(
      cursor.index,
      batch.value.filter((row) => !this.#superseded.has(keyOf(cursor.index, row))),
    );
    if (this.isEmpty) await this.replace([]);
  }

  /** The changes that have been neither taken nor superseded. */
  remaining(run: Run): Promise<Changes[]> {
    return mapChanges(this.#changes, (rows, index, op) => {
      const taken = this.#cursors.find((cursor) => cursor.index === index && cursor.op === op)?.taken ?? 0;
      if (taken === 0 && this.#superseded.size === 0) return rows;
      let seen = 0;
      return mapRows(run.workspace, rows, (row) => {
        seen++;
        return seen > taken && !this.#superseded.has(keyOf(index, row)) ? row : undefined;
      });
    });
  }

  /** Takes effect at once. The promise is for closing the files that were being read. */
  async replace(changes: readonly Changes[]): Promise<void> {
    const old = this.#cursors;
    this.#changes = sizeOfPlan(changes) === 0 ? [] : changes;
    this.#superseded = new Set();
    this.#cursors = OPS.filter((op) => countOf(changes, op) > 0).flatMap((op) =>
      changes.map((item, index) => ({ index, op, rows: item[op], batches: readRows(item[op]), taken: 0 })),
    );
    for (const { batches } of old) await batches.return(undefined);
  }

  #nextCursor(op: Op): Cursor | undefined {
    return this.#cursors.find((cursor) => cursor.op === op && cursor.taken < cursor.rows.rows);
  }
}
