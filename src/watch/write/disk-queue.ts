import { mapRows, type RowSet, readRows } from "../../diff/row-set.js";
import type { Changes } from "../../plan/look.js";
import type { Run } from "../../run/run.js";
import type { Family } from "../state/family.js";
import { mapChanges } from "../support/changes.js";
import { keyOf } from "./queued-change.js";
import { NO_CHANGES, PARTS, type Part, type SortedChanges, unsortChanges } from "./sorted-changes.js";

interface Cursor {
  /** That of its fact type among the family's selected ones. */
  readonly index: number;
  readonly part: Part;
  readonly lines: RowSet;
  readonly batches: AsyncGenerator<string[]>;
  taken: number;
}

/**
 * Changes that wait on disk, and are taken off it a few at a time. Its sets are never edited: a change that a later one
 * has superseded is noted in memory, and skipped when its turn comes. Its methods must not run side by side.
 */
export class DiskQueue {
  #cursors: Cursor[] = [];
  #superseded = new Set<string>();

  constructor(private readonly family: Family) {}

  get sets(): RowSet[] {
    return this.#cursors.map(({ lines }) => lines);
  }

  get supersededCount(): number {
    return this.#superseded.size;
  }

  get isEmpty(): boolean {
    return this.#cursors.every(({ lines, taken }) => taken === lines.rows);
  }

  /** How many lines of this part are left, superseded or not. */
  count(part: Part): number {
    return this.#cursors.reduce(
      (sum, cursor) => sum + (cursor.part === part ? cursor.lines.rows - cursor.taken : 0),
      0,
    );
  }

  supersede(key: string): void {
    if (!this.isEmpty) this.#superseded.add(key);
  }

  isSuperseded(key: string): boolean {
    return this.#superseded.has(key);
  }

  /** Hands the next few lines of a part to `use`. They count as taken in the same turn of the event loop. */
  async take(part: Part, use: (index: number, lines: string[]) => void): Promise<void> {
    const cursor = this.#cursors.find((each) => each.part === part && each.taken < each.lines.rows);
    if (cursor === undefined) return;
    const batch = await cursor.batches.next();
    if (batch.done) throw new RangeError("a set has fewer rows than it says");
    cursor.taken += batch.value.length;
    use(cursor.index, batch.value);
    if (this.isEmpty) await this.replace([]);
  }

  /** The changes that have been neither taken nor superseded. */
  async remaining(run: Run): Promise<Changes[]> {
    const untaken = this.family.entries.map((): Record<Part, RowSet> => ({ ...NO_CHANGES }));
    for (const cursor of this.#cursors) {
      const item = untaken[cursor.index];
      if (item !== undefined) item[cursor.part] = await linesLeft(run, cursor);
    }
    const changes = await unsortChanges(run, untaken, this.family);
    if (this.#superseded.size === 0) return changes;
    return mapChanges(changes, (rows, index) =>
      mapRows(run.workspace, rows, (row) => (this.#superseded.has(keyOf(index, row)) ? undefined : row)),
    );
  }

  /** Takes effect at once. The promise is for closing the files that were being read. */
  async replace(sorted: readonly SortedChanges[]): Promise<void> {
    const old = this.#cursors;
    const cursors = sorted.flatMap((item, index) => PARTS.map((part) => ({ index, part, lines: item[part] })));
    this.#superseded = new Set();
    this.#cursors = cursors
      .filter(({ lines }) => lines.rows > 0)
      .map((cursor) => ({ ...cursor, batches: readRows(cursor.lines), taken: 0 }));
    for (const { batches } of old) await batches.return(undefined);
  }
}

async function linesLeft({ workspace }: Run, { lines, taken }: Cursor): Promise<RowSet> {
  if (taken === 0) return lines;
  let seen = 0;
  return mapRows(workspace, lines, (line) => {
    seen++;
    return seen > taken ? line : undefined;
  });
}
