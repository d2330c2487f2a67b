import { type RowSet, readRows } from "../diff/row-set.js";
import type { Change } from "../facts/fact.js";
import { factOf } from "../facts/rows.js";
import type { Changes } from "./look.js";

/** Every change, in batches: by fact type, removes before adds. `arrange` may put each set of rows in order first. */
export async function* everyChange(
  items: readonly Changes[],
  arrange = async (rows: RowSet): Promise<RowSet> => rows,
): AsyncGenerator<Change[]> {
  for (const { factType, ...rows } of items) {
    for (const op of ["remove", "add"] as const) {
      for await (const batch of readRows(await arrange(rows[op]))) {
        yield batch.map((row) => ({ op, fact: factOf(factType, row) }));
      }
    }
  }
}
