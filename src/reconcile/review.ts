import { firstRows, type RowSet } from "../diff/row-set.js";
import type { Sets } from "../diff/sets.js";
import { printFact } from "../facts/print.js";
import { factOf } from "../facts/rows.js";
import { count } from "../support/words.js";
import { isOpen, type Lane, reversed, sizeOf } from "../write/lane.js";
import type { Ledger } from "../write/ledger.js";
import type { RoundResult } from "../write/round.js";

const EXAMPLES = 10;

export interface Review {
  /** What is left to write: the pending changes that still hold, and the reverse of written ones that do not. */
  readonly lanes: readonly Lane[];
  /** The unanswered writes that the source still calls for. */
  readonly unanswered: readonly Lane[];
  /** Those that it contradicts. Should such a write land late, it undoes whatever set it right. */
  readonly overtaken: readonly Lane[];
  /** What the guard keeps from being written. */
  readonly held?: readonly Lane[];
}

/** The lane, less the changes that would not bring the store nearer to `desired`. */
export async function stillCalledFor(sets: Sets, lane: Lane, desired: RowSet): Promise<Lane> {
  const rows = await (lane.op === "add" ? sets.intersect(lane.rows, desired) : sets.subtract(lane.rows, desired));
  return { ...lane, rows };
}

/** Holds one fact type's lanes against what its source says now. */
export async function review(sets: Sets, last: RoundResult, desired: RowSet, ledger: Ledger): Promise<Review> {
  const calledFor = (lane: Lane): Promise<Lane> => stillCalledFor(sets, lane, desired);
  const keep = async (lane: Lane): Promise<Lane> => {
    const kept = await calledFor(lane);
    ledger.dropped(lane, lane.rows.rows - kept.rows.rows);
    return kept;
  };
  const turn = async (lane: Lane): Promise<Lane> => {
    const turned = await calledFor(reversed(lane));
    ledger.contradicted(lane, turned.rows.rows);
    return turned;
  };
  const open = async (lanes: readonly Promise<Lane>[]): Promise<Lane[]> => (await Promise.all(lanes)).filter(isOpen);
  const [lanes, unanswered, overtaken] = await Promise.all([
    open([...last.pending.map(keep), ...last.written.map(turn)]),
    open(last.unanswered.map(calledFor)),
    open(last.unanswered.map(async (lane) => ({ ...lane, rows: (await calledFor(reversed(lane))).rows }))),
  ]);
  return { lanes, unanswered, overtaken };
}

/** `3 writes: add p(User:ida), …`, with the first few in full. */
export async function nameWrites(lanes: readonly Lane[]): Promise<string> {
  const named: string[] = [];
  for (const { op, factType, rows } of lanes) {
    const first = named.length < EXAMPLES ? await firstRows(rows, EXAMPLES - named.length) : [];
    named.push(...first.map((row) => `${op} ${printFact(factOf(factType, row))}`));
  }
  return `${count(sizeOf(lanes), "write")} (${named.join("; ")}${sizeOf(lanes) > named.length ? "; …" : ""})`;
}
