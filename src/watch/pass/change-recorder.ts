import { type RowSet, RowWriter, readRows, union } from "../../diff/row-set.js";
import type { Workspace } from "../../diff/workspace.js";
import type { Changes } from "../../plan/look.js";
import { changedRows } from "../support/changes.js";

/** A set of up to this many rows is copied, so that thousands of small change sets do not stay thousands of files. */
const MOST_COPIED = 1000;

/** Collects, for each of a family's fact types, the rows that have changed in either direction. */
export class ChangeRecorder {
  #parts: { readonly small: RowWriter; readonly large: RowSet[] }[];

  constructor(
    private readonly workspace: Workspace,
    private readonly factTypeCount: number,
  ) {
    this.#parts = this.#emptyParts();
  }

  async record(changes: readonly Changes[]): Promise<void> {
    for (const [i, set] of changedRows(changes).entries()) {
      const part = this.#parts[i];
      if (set.rows > MOST_COPIED) part?.large.push(set);
      else for await (const rows of readRows(set)) await part?.small.write(`${rows.join("\n")}\n`);
    }
  }

  /** The rows that have been recorded since the last call. */
  async take(): Promise<RowSet[]> {
    const parts = this.#parts;
    this.#parts = this.#emptyParts();
    return Promise.all(parts.map(async ({ small, large }) => union([await small.finish(), ...large])));
  }

  #emptyParts(): { small: RowWriter; large: RowSet[] }[] {
    return Array.from({ length: this.factTypeCount }, () => ({ small: new RowWriter(this.workspace), large: [] }));
  }
}
