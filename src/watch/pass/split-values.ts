import type { Entry } from "../../config/config.js";
import { type RowSet, readRows, union } from "../../diff/row-set.js";
import { type Fact, matches } from "../../facts/fact.js";
import { factOf, rowOf } from "../../facts/rows.js";
import { readStoredSplit, type StoredSet } from "../../plan/stored.js";
import type { Run } from "../../run/run.js";
import { setOf } from "../support/changes.js";

/**
 * Under `split_by`, the store is asked only about the values that we name. These are the ones under which it is known to
 * hold facts, so that a full pass still finds those facts once the value has left the source.
 */
export class SplitValues {
  /** For each value, one row that has it. */
  #known = new Map<string | undefined, string>();

  constructor(
    private readonly entry: Entry,
    private readonly splitBy: number,
  ) {}

  /** For a fact that the store may now hold. */
  note(fact: Fact): void {
    const { factType } = this.entry;
    if (matches(factType, fact)) this.#known.set(fact.args[this.splitBy]?.id, rowOf(factType, fact));
  }

  /** What the store holds under the values of `desired`, and under the known ones. */
  async read(run: Run, desired: RowSet): Promise<StoredSet> {
    const earlier = this.#known;
    this.#known = new Map();
    try {
      const known = await setOf(run.workspace, earlier.values());
      const stored = await readStoredSplit(run, this.entry, this.splitBy, union([desired, known]));
      for await (const rows of readRows(stored)) for (const row of rows) this.note(factOf(this.entry.factType, row));
      return stored;
    } catch (error) {
      this.#known = new Map([...earlier, ...this.#known]);
      throw error;
    }
  }
}
