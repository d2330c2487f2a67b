import { firstRows, mapRows, type RowSet } from "../diff/row-set.js";
import type { Fact } from "../facts/fact.js";
import { fold, printBeside } from "../facts/lookalikes.js";
import { factOf } from "../facts/rows.js";
import type { Run } from "../run/run.js";
import { count } from "../support/words.js";
import type { Changes } from "./look.js";

/** Few enough rows to hold in memory, where a look-up is cheaper than a query. */
const FEW = 1000;

/** A warning, if some adds and removes are one fact spelled two ways: the source and the application disagree on an id. */
export async function nearMisses(run: Run, { factType, add, remove }: Changes): Promise<string[]> {
  if (add.rows === 0 || remove.rows === 0) return [];
  const { pairs, example } = await (add.rows + remove.rows <= FEW ? inMemory(add, remove) : onDisk(run, add, remove));
  if (pairs === 0) return [];
  const spelling = async (rows: RowSet): Promise<Fact> => {
    const [row = ""] = await firstRows(rows, 1, (candidate) => fold(candidate) === example);
    return factOf(factType, row);
  };
  const [added, stored] = [await spelling(add), await spelling(remove)];
  return [
    `${count(pairs, "add differs", "adds differ")} from a remove only in letter case or outer ` +
      "spaces or punctuation, or in what cannot be seen, " +
      `such as ${printBeside(added, stored)} for the stored ${printBeside(stored, added)}. ` +
      "Check that the source spells ids as the application does.",
  ];
}

interface Found {
  readonly pairs: number;
  readonly example: string | undefined;
}

async function inMemory(add: RowSet, remove: RowSet): Promise<Found> {
  const removed = new Set((await firstRows(remove, FEW)).map(fold));
  const shared = new Set((await firstRows(add, FEW)).map(fold).filter((row) => removed.has(row)));
  return { pairs: shared.size, example: [...shared].sort()[0] };
}

async function onDisk({ workspace, sets }: Run, add: RowSet, remove: RowSet): Promise<Found> {
  const shared = await sets.intersect(await mapRows(workspace, add, fold), await mapRows(workspace, remove, fold));
  return { pairs: shared.rows, example: (await firstRows(shared, 1))[0] };
}
