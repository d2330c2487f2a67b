import type { Entry } from "../../config/config.js";
import { desiredOf, project, type SourceRows } from "../../desired/read.js";
import { type RowSet, readRows, union } from "../../diff/row-set.js";
import { type Changes, succeeded } from "../../plan/look.js";
import { listOnce } from "../../plan/narrow.js";
import type { Run } from "../../run/run.js";
import type { Context } from "../context.js";
import type { Family } from "../state/family.js";
import { OPS, setOf } from "../support/changes.js";

/** For each selected fact type, all that the store should hold under it. Rows may repeat. */
export type DesiredRows = readonly RowSet[];

/** A whole read. It gives undefined if it failed. */
export type Reread = (run: Run) => Promise<DesiredRows | undefined>;

/** For each selected fact type, whether each row that has changed is now there. */
type Overlay = readonly Map<string, boolean>[];

/**
 * What a family's sources held at its last read. Any whole read can be compared with this, so a change that is too
 * large to follow row by row is found without reading the store.
 *
 * It is kept as sets on disk, and an overlay in memory of the rows that a stream has changed since. The two are merged
 * in the background, so noting a change never waits.
 */
export class LastRead {
  #base: Promise<DesiredRows>;
  #overlay: Overlay;
  /** The sets that `#base` has given or may yet be made from. */
  #pinned: DesiredRows;

  constructor(
    private readonly context: Context,
    private readonly family: Family,
    rows: DesiredRows,
  ) {
    this.#base = Promise.resolve(rows);
    this.#pinned = rows;
    this.#overlay = this.#emptyOverlay();
  }

  get sets(): DesiredRows {
    return this.#pinned;
  }

  /** The rows as they are now. Changes that are noted later do not show in the answer. */
  rows(): Promise<DesiredRows> {
    if (this.#overlay.some(({ size }) => size > 0)) this.#rebase(async () => undefined);
    return this.#base;
  }

  /** Takes the rows of a whole read of this very moment in place of its own, unless that read gives none. */
  replaceWith(read: Reread): void {
    this.#rebase(read);
  }

  async note({ workspace }: Run, changes: readonly Changes[]): Promise<void> {
    for (const [i, { factType }] of this.family.entries.entries()) {
      for (const item of changes) {
        for (const op of OPS) {
          for await (const rows of readRows(await project(workspace, item[op], item.factType, factType))) {
            for (const row of rows) this.#overlay[i]?.set(row, op === "add");
          }
        }
      }
    }
    if (this.#overlay.some(({ size }) => size > this.context.memory.overlay)) void this.rows();
  }

  /** How a later whole read differs from this one. */
  async changesUntil(run: Run, later: DesiredRows): Promise<Changes[]> {
    const earlier = await this.rows();
    const changes: Changes[] = [];
    for (const [i, { factType }] of this.family.entries.entries()) {
      const { onlyLeft: add, onlyRight: remove } = await run.sets.difference(at(later, i), at(earlier, i));
      changes.push({ factType, add, remove });
    }
    return succeeded(await listOnce(run, changes));
  }

  #rebase(read: Reread): void {
    const { files, run, spawn } = this.context;
    const earlierBase = this.#base;
    const overlay = this.#overlay;
    this.#overlay = this.#emptyOverlay();
    const base = files.step(run.signal, async (step) => {
      const replacement = await read(step);
      const earlier = await earlierBase;
      this.#pinned = replacement ?? (await merge(step, earlier, overlay));
      return this.#pinned;
    });
    this.#base = base;
    spawn(() => base);
  }

  #emptyOverlay(): Overlay {
    return this.family.entries.map(() => new Map());
  }
}

/** What the family's selected fact types should hold, by a read in which none of its sources failed. */
export async function desiredRowsOf({ workspace }: Run, family: Family, sources: SourceRows): Promise<DesiredRows> {
  const desired: RowSet[] = [];
  for (const entry of family.entries) {
    const rows = await desiredOf(workspace, entry, family.members, sources);
    if (rows instanceof Error) throw rows;
    desired.push(rows);
  }
  return desired;
}

export function byEntry(entries: readonly Entry[], rows: DesiredRows): Map<Entry, RowSet> {
  return new Map(entries.map((entry, i) => [entry, at(rows, i)]));
}

async function merge({ workspace, sets }: Run, base: DesiredRows, overlay: Overlay): Promise<DesiredRows> {
  const merged: RowSet[] = [];
  for (const [i, changed] of overlay.entries()) {
    const present = [...changed].filter(([, isThere]) => isThere).map(([row]) => row);
    const unchanged =
      changed.size === 0 ? at(base, i) : await sets.subtract(at(base, i), await setOf(workspace, changed.keys()));
    merged.push(union([unchanged, await setOf(workspace, present)]));
  }
  return merged;
}

function at(rows: DesiredRows, index: number): RowSet {
  const set = rows[index];
  if (set === undefined) throw new RangeError("a read lacks one of its family's fact types");
  return set;
}
