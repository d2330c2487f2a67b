import { NO_ROWS, type RowSet } from "../diff/row-set.js";
import type { Run } from "../run/run.js";
import { count } from "../support/words.js";
import { type EntryChanges, isRevocation } from "./direction.js";
import type { Changes } from "./look.js";
import { otherHalves } from "./role-changes.js";

/**
 * The items, in the same order, less every change that is the other half of a role change with one in `held`.
 *
 * A revocation that is left out in this way holds its other grants too, or they would be added beside the role that
 * they replace. The chain ends there, so that no revocation waits for a change that the guard has not objected to.
 */
export async function withoutOtherHalves<T extends EntryChanges>(
  run: Run,
  held: readonly Changes[],
  items: readonly T[],
): Promise<T[]> {
  const halves = await otherHalves(run, held, items);
  const unpaired = await subtractEach(run, items, halves);

  const heldRevocations = halves.map((half, i) => only("revocations", { ...half, entry: items[i]?.entry }));
  const grants = unpaired.map((item) => only("grants", item));
  return subtractEach(run, unpaired, await otherHalves(run, heldRevocations, grants));
}

/** The sentence that reports how many changes `withoutOtherHalves` has left out. */
export function describeOtherHalves(changes: number): string {
  return `${count(changes, "more change is", "more changes are")} held back, so that no role change is half done.`;
}

function only(kind: "revocations" | "grants", changes: EntryChanges): Changes {
  const addsRevoke = isRevocation({ op: "add", denies: changes.entry?.denies });
  const keepsAdds = kind === "revocations" ? addsRevoke : !addsRevoke;
  return keepsAdds ? { ...changes, remove: NO_ROWS } : { ...changes, add: NO_ROWS };
}

async function subtractEach<T extends Changes>(
  { sets }: Run,
  items: readonly T[],
  unwanted: readonly Changes[],
): Promise<T[]> {
  const subtract = async (rows: RowSet, less = NO_ROWS): Promise<RowSet> =>
    less.rows === 0 ? rows : sets.subtract(rows, less);
  const kept: T[] = [];
  for (const [i, item] of items.entries()) {
    const add = await subtract(item.add, unwanted[i]?.add);
    const remove = await subtract(item.remove, unwanted[i]?.remove);
    kept.push({ ...item, add, remove });
  }
  return kept;
}
