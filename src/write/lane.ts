import type { RowSet } from "../diff/row-set.js";
import { type Change, type FactType, matchesValue } from "../facts/fact.js";
import type { Changes } from "../plan/look.js";

/** Changes of one fact type and direction that have come the same way. */
export interface Lane {
  readonly factType: FactType;
  readonly op: Change["op"];
  readonly rows: RowSet;
  /** How often these changes have turned round: 0 as planned, odd for a take-back, even for planned once more. */
  readonly reversals: number;
}

/** One change on its way to the store. */
export interface Write extends Change {
  readonly lane: Lane;
  readonly row: string;
  /** Its size in a request, with the comma after it. */
  readonly bytes: number;
  /** Set once, however often it is sent. */
  isJournaled: boolean;
  /** Whether some try at it went unanswered. That try may land at any time, even after a later one. */
  wasUnanswered?: boolean;
}

/** The writes that share a first argument. They go in one atomic batch where they fit. */
export type Subject = readonly Write[];

export function lanesOf(plan: readonly Changes[]): Lane[] {
  return plan
    .flatMap(({ factType, add, remove }): Lane[] => [
      { factType, op: "remove", rows: remove, reversals: 0 },
      { factType, op: "add", rows: add, reversals: 0 },
    ])
    .filter(isOpen);
}

export function isOpen(lane: Lane): boolean {
  return lane.rows.rows > 0;
}

export function isTakeBack(lane: Lane): boolean {
  return lane.reversals % 2 === 1;
}

export function reversed(lane: Lane): Lane {
  return { ...lane, op: lane.op === "add" ? "remove" : "add", reversals: lane.reversals + 1 };
}

/** A subject less the writes that are not wanted, and less any remove that such an add was to make up for. */
export function sendable(subject: Subject, isWanted: (write: Write) => boolean): Subject {
  if (subject.every(isWanted)) return subject;
  const unsent = subject.filter((write) => write.op === "add" && !isWanted(write));
  const wouldLockOut = (write: Write): boolean =>
    write.op === "remove" && write.lane.reversals === 0 && unsent.some((add) => replaces(add, write));
  return subject.filter((write) => isWanted(write) && !wouldLockOut(write));
}

/** Whether two writes of one subject are the halves of a role change: one fact, with one argument replaced. */
function replaces({ fact: add }: Write, { fact: remove }: Write): boolean {
  if (add.predicate !== remove.predicate || add.args.length !== remove.args.length) return false;
  return add.args.filter((arg, i) => !matchesValue(arg, remove.args[i])).length === 1;
}

export function sizeOf(lanes: readonly Lane[]): number {
  return lanes.reduce((sum, lane) => sum + lane.rows.rows, 0);
}
