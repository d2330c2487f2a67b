import { scan } from "../diff/engine.js";
import { NO_ROWS, type RowSet, union } from "../diff/row-set.js";
import { encodeCell } from "../facts/rows.js";
import { isRevocation } from "../plan/direction.js";
import type { Run } from "../run/run.js";
import type { Journal } from "./journal.js";
import { isOpen, type Lane, sizeOf } from "./lane.js";
import type { RoundResult } from "./round.js";

/** A batch of this size takes seconds, so a signal is not kept waiting, and a run that is stopped has got somewhere. */
const BATCH_ROWS = 2_000_000;
/** The store holds the removes of a batch in memory. */
const MOST_REMOVES = 200_000;

type Batch = Map<Lane, RowSet>;

export interface LoadOptions {
  readonly journal: Journal | undefined;
  readonly lengthMs: number;
  afterWrite(lane: Lane, changes: number): void;
}

/** Whether `load` can write these. A remove must keep its place in the order, and its other half, so removes need a single batch. */
export function isLoadable({ store }: Run, lanes: readonly Lane[]): boolean {
  const [size, removes] = [sizeOf(lanes), sizeOf(lanes.filter(({ op }) => op === "remove"))];
  const fits = removes === 0 || (removes <= MOST_REMOVES && size <= BATCH_ROWS);
  return store.load !== undefined && size > store.batchLimit.entries && fits;
}

/** A round for a store that reads row files itself: no change becomes an object, and a role change is still never cut. */
export async function load(
  run: Run,
  lanes: readonly Lane[],
  options: LoadOptions,
  batchRows = BATCH_ROWS,
): Promise<RoundResult> {
  const { store, clock, signal } = run;
  // Several batches hold only adds. New bans then get the first ones, so that no grant lands before them.
  const stages =
    sizeOf(lanes) <= batchRows ? [lanes] : [lanes.filter(isRevocation), lanes.filter((lane) => !isRevocation(lane))];
  const batches: Batch[] = [];
  for (const stage of stages) batches.push(...(await batchesOf(run, stage, batchRows)));

  const end = clock.now() + options.lengthMs;
  let done = 0;
  for (const batch of batches) {
    if (done > 0 && clock.now() >= end) break;
    signal.throwIfAborted();
    const parts = rowsIn([batch], lanes);
    await options.journal?.recordLanes(parts);
    signal.throwIfAborted();
    await store.load?.(parts.map(({ factType, op, rows }) => ({ factType, op, table: scan(rows.files) })));
    for (const lane of parts) options.afterWrite(lane, lane.rows.rows);
    done++;
  }
  const written = rowsIn(batches.slice(0, done), lanes);
  return { written, pending: rowsIn(batches.slice(done), lanes), unanswered: [] };
}

/** Parts the lanes so that the rows of one subject share a batch. */
async function batchesOf({ sets }: Run, lanes: readonly Lane[], batchRows: number): Promise<Batch[]> {
  const batches = Array.from({ length: Math.ceil(sizeOf(lanes) / batchRows) }, (): Batch => new Map());
  for (const lane of lanes) {
    const subject = lane.factType.args[0]?.id ?? undefined;
    const parts = await sets.partition(lane.rows, batches.length, subject && encodeCell(subject));
    for (const [i, rows] of parts.entries()) batches[i]?.set(lane, rows);
  }
  return batches;
}

/** The lanes, each with only those of its rows that are in these batches. */
function rowsIn(batches: readonly Batch[], lanes: readonly Lane[]): Lane[] {
  const rowsOf = (lane: Lane): RowSet => union(batches.map((batch) => batch.get(lane) ?? NO_ROWS));
  return lanes.map((lane) => ({ ...lane, rows: rowsOf(lane) })).filter(isOpen);
}
