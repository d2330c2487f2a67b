import pLimit from "p-limit";
import type { Entry } from "../config/config.js";
import { mapRows, type RowSet, RowWriter, readRows } from "../diff/row-set.js";
import { FactsyncError } from "../facts/errors.js";
import type { FactType } from "../facts/fact.js";
import { printFact } from "../facts/print.js";
import { decodeCell } from "../facts/rows.js";
import type { Run } from "../run/run.js";
import { doubt } from "../run/warnings.js";
import { type StoredRows, StoreError } from "../stores/store.js";
import { toStoredRows } from "../stores/stored-rows.js";
import { count } from "../support/words.js";

const SPLITS_AT_ONCE = 4;

/** What was read of the store under a fact type. */
export interface StoredSet extends RowSet {
  /** False if the store may hold more: under other values of `split_by`, or with an id that no row can hold. */
  readonly isWhole: boolean;
}

/** Reads what the store holds under a fact type into the workspace. */
export async function readStored(
  run: Run,
  factType: FactType,
  onRows = (_rows: number): void => {},
): Promise<StoredSet> {
  return run.store
    .rows(factType, run.signal, (rows) => keep(run, factType, rows, onRows))
    .catch((error) => advise(error, "set split_by, or split the fact type by making an argument a constant"));
}

/** The same, with one request for each value that the desired rows have in the argument `splitBy`. */
export async function readStoredSplit(
  run: Run,
  { factType }: Entry,
  splitBy: number,
  desired: RowSet,
  onRows = (_rows: number): void => {},
): Promise<StoredSet> {
  run.warn(
    `${printFact(factType)}: with split_by, stored facts whose argument ${splitBy + 1} has a value that the source ` +
      "lacks cannot be seen, and are not removed",
  );
  const cell = factType.args.slice(0, splitBy).filter(({ id }) => id === null).length;
  const values = await run.sets.distinct(await mapRows(run.workspace, desired, (row) => row.split("\t")[cell]));

  // One value's facts are few enough for the store to list, so they can wait in memory until their read is whole.
  const readValue = (id: string): Promise<StoredRows[]> => {
    const args = factType.args.map((arg, i) => (i === splitBy ? { ...arg, id } : arg));
    return run.store.facts({ ...factType, args }, run.signal, async (batches) => {
      const rows: StoredRows[] = [];
      for await (const facts of batches) rows.push(toStoredRows(factType, facts));
      return rows;
    });
  };
  async function* everyValue(): AsyncGenerator<StoredRows> {
    const limit = pLimit(SPLITS_AT_ONCE);
    try {
      for await (const cells of readRows(values)) {
        for (let i = 0; i < cells.length; i += 16 * SPLITS_AT_ONCE) {
          yield* (await limit.map(cells.slice(i, i + 16 * SPLITS_AT_ONCE).map(decodeCell), readValue)).flat();
        }
      }
    } finally {
      limit.clearQueue();
    }
  }
  const rows = await keep(run, factType, everyValue(), onRows).catch((error) =>
    advise(error, "point split_by at an argument with more values"),
  );
  return { ...rows, isWhole: false };
}

async function keep(
  run: Run,
  factType: FactType,
  batches: AsyncIterable<StoredRows>,
  onRows: (rows: number) => void,
): Promise<StoredSet> {
  const writer = new RowWriter(run.workspace);
  let unaddressable = 0;
  for await (const batch of batches) {
    onRows(await writer.write(batch.lines));
    unaddressable += batch.unaddressable;
  }
  const left = `${count(unaddressable, "stored fact")} with an empty or otherwise unusable id left alone`;
  const failure = doubt(run, factType, unaddressable > 0 ? [`${left}: deleting one could act as a wildcard`] : []);
  if (failure !== undefined) throw failure;
  return { ...(await writer.finish()), isWhole: unaddressable === 0 };
}

function advise(error: unknown, advice: string): never {
  const maybeTooBig =
    error instanceof StoreError && (error.isTimeout || ["refused", "too-large"].includes(error.failure));
  if (!maybeTooBig) throw error;
  throw new FactsyncError(`${error.message}. If that is too many facts for one read, ${advice}.`, { cause: error });
}
