import type { Entry } from "../../config/config.js";
import { project } from "../../desired/read.js";
import { type RowSet, union } from "../../diff/row-set.js";
import type { Fact } from "../../facts/fact.js";
import type { Limits } from "../../plan/guard.js";
import { readStored, type StoredSet } from "../../plan/stored.js";
import { countStored, type StoredCount } from "../../plan/tally.js";
import type { Run } from "../../run/run.js";
import type { Family } from "../state/family.js";
import { SplitValues } from "./split-values.js";

export interface Listing {
  /** For each selected entry. */
  readonly stored: ReadonlyMap<Entry, StoredSet>;
  /** For every entry of the family, as the guard counts them. */
  readonly counts: ReadonlyMap<Entry, StoredCount>;
}

/** Reads what the store holds of one family. */
export class StoreLister {
  readonly #splits = new Map<Entry, SplitValues>();

  constructor(
    private readonly family: Family,
    private readonly limits: Limits,
  ) {
    for (const entry of family.entries) {
      if (entry.splitBy !== undefined) this.#splits.set(entry, new SplitValues(entry, entry.splitBy));
    }
  }

  /** For a fact that has been sent to the store as an add. */
  noteAdded(fact: Fact): void {
    for (const split of this.#splits.values()) split.note(fact);
  }

  /** `desiredOf` gives an entry's desired rows, which only `split_by` needs. */
  async list(run: Run, desiredOf: (entry: Entry) => Promise<RowSet>): Promise<Listing> {
    const stored = new Map<Entry, StoredSet>();
    for (const entry of this.family.entries) {
      const split = this.#splits.get(entry);
      stored.set(entry, await (split ? split.read(run, await desiredOf(entry)) : readStored(run, entry.factType)));
    }
    const counts = new Map<Entry, StoredCount>();
    for (const entry of this.family.members) counts.set(entry, await countStored(run, entry, stored, this.limits));

    // A change is listed under the first fact type that it matches, so that one must see what the others have seen.
    for (const entry of stored.size > 1 ? this.#splits.keys() : []) {
      const seen: RowSet[] = [];
      for (const [other, rows] of stored) seen.push(await project(run.workspace, rows, other.factType, entry.factType));
      stored.set(entry, { ...union(seen), isWhole: false });
    }
    return { stored, counts };
  }
}
