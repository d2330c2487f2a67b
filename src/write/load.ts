import { scan } from "../diff/engine.js";
import { NO_ROWS, type RowSet, union } from "../diff/row-set.js";
import { encodeCell } from "../facts/rows.js";
import type { Run } from "../run/run.js";
import type { Journal } from "./journal.js";
import { isOpen, type Lane, sizeOf } from "./lane.js";
import type { RoundResult } from "./round.js";

/** A batch of this size takes seconds, so a signal is not kept waiting, and a run that is stopped has got somewhere. */
const BATCH_ROWS = 2_000_000;
/** The store holds the removes of a batch in memory. */
const MOST_REMOVES = 200_000;

export interface LoadOptions {
  readonly journal: Journal | undefined;
  readonly lengthMs: number;
  afterWrite(lane: Lane, changes: number): void;
}

/** Whether `load` can write these. Removes must go before the adds of other subjects, so they need a single batch. */
export function isLoadable({ store }: Run, lanes: readonly Lane[]): boolean {
  const [size, removes] = [sizeOf(lanes), sizeOf(lanes.filter(({ op }) => op === "remove"))];
  const fits = removes === 0 || (removes <= MOST_REMOVES && size <= BATCH_ROWS);
  return store.load !== undefined && size > store.batchLimit.entries && fits;
}

/** A round for a store that reads row files itself: no change becomes an object, and a subject is still never cut. */
export async function load(
  run: Run,
  lanes: readonly Lane[],
  options: LoadOptions,
  batchRows = BATCH_ROWS,
): Promise<RoundResult> {
  const { store, sets, clock, signal } = run;
  const batches = Math.ceil(sizeOf(lanes) / batchRows);
  const parted: { lane: Lane; parts: RowSet[] }[] = [];
  for (const lane of lanes) {
    const subject = lane.factType.args[0]?.id ?? undefined;
    parted.push({ lane, parts: await sets.partition(lane.rows, batches, subject && encodeCell(subject)) });
  }

  const end = clock.now() + options.lengthMs;
  let done = 0;
  for (; done < batches && (done === 0 || clock.now() < end); done++) {
    signal.throwIfAborted();
    const batch = parted.map(({ lane, parts }) => ({ ...lane, rows: parts[done] ?? NO_ROWS })).filter(isOpen);
    await options.journal?.recordLanes(batch);
    signal.throwIfAborted();
    await store.load?.(batch.map(({ factType, op, rows }) => ({ factType, op, table: scan(rows.files) })));
    for (const lane of batch) options.afterWrite(lane, lane.rows.rows);
  }
  const between = (start: number, stop: number): Lane[] =>
    parted.map(({ lane, parts }) => ({ ...lane, rows: union(parts.slice(start, stop)) })).filter(isOpen);
  return { written: between(0, done), pending: between(done, batches), unanswered: [] };
}
