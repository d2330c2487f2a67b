import { firstRows, type RowSet } from "../diff/row-set.js";
import type { Sets } from "../diff/sets.js";
import { type Change, compareIds, type Fact, type FactType } from "../facts/fact.js";
import { factOf } from "../facts/rows.js";
import { type Changes, type Failure, isFailure, succeeded } from "../plan/look.js";
import type { FactTypeFailure, FactTypePlan, Plan } from "./result.js";

/** Oso Sync lists this many changes, and counts them beyond. */
const MAX_LISTED = 1000;
const EXAMPLES = 5;

/** The plan as a plain value that outlives the workspace. */
export async function describe(sets: Sets, items: readonly (Changes | Failure)[]): Promise<Plan> {
  const total = (op: Change["op"]): number => succeeded(items).reduce((sum, changes) => sum + changes[op].rows, 0);
  const listed = total("add") + total("remove") <= MAX_LISTED;

  const shown = async (factType: FactType, rows: RowSet): Promise<Fact[]> => {
    const lowest = await firstRows(rows.rows > MAX_LISTED ? await sets.sort(rows, EXAMPLES) : rows, MAX_LISTED);
    const facts = lowest.map((row) => factOf(factType, row)).sort(compareIds);
    return listed ? facts : facts.slice(0, EXAMPLES);
  };
  const factTypes: (FactTypePlan | FactTypeFailure)[] = [];
  for (const item of items) {
    const { factType } = item;
    if (isFailure(item)) {
      factTypes.push({ factType, error: item.error.message });
      continue;
    }
    const [add, remove] = [await shown(factType, item.add), await shown(factType, item.remove)];
    factTypes.push({ factType, addCount: item.add.rows, removeCount: item.remove.rows, add, remove });
  }
  return { factTypes, addCount: total("add"), removeCount: total("remove"), listed };
}
