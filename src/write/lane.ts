import { NO_ROWS, type RowSet } from "../diff/row-set.js";
import type { Change, FactType } from "../facts/fact.js";
import { type EntryChanges, isRevocation } from "../plan/direction.js";
import { isRoleChange } from "../plan/role-changes.js";

/** Changes of one fact type and direction that have come the same way. */
export interface Lane {
  readonly factType: FactType;
  readonly op: Change["op"];
  readonly rows: RowSet;
  /** How often these changes have turned round: 0 as planned, odd for a take-back, even for planned once more. */
  readonly reversals: number;
  /** Whether the fact type's facts take access away. Its adds are then the revocations. */
  readonly denies?: boolean;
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

export function lanesOf(plan: readonly EntryChanges[]): Lane[] {
  return plan
    .flatMap(({ factType, add, remove, entry }): Lane[] => [
      { factType, op: "remove", rows: remove, reversals: 0, denies: entry?.denies },
      { factType, op: "add", rows: add, reversals: 0, denies: entry?.denies },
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

/**
 * A subject less the writes that are not wanted, and less the other half of a role change that would do harm alone. A
 * revocation without its grant would lock someone out. A ban that is lifted without its replacement would let them in.
 */
export function sendable(subject: Subject, isWanted: (write: Write) => boolean): Subject {
  if (subject.every(isWanted)) return subject;
  const unsent = subject.filter((write) => !isWanted(write));
  const dependsOn = (write: Write, other: Write): boolean => {
    const wouldLockOut = isRevocation(write.lane) && !isRevocation(other.lane);
    const wouldLiftBan = write.op === "remove" && write.lane.denies === true;
    return (wouldLockOut || wouldLiftBan) && write.op !== other.op && isRoleChange(write.fact, other.fact);
  };
  const isLeftUndone = (write: Write): boolean =>
    write.lane.reversals === 0 && unsent.some((other) => dependsOn(write, other));
  return subject.filter((write) => isWanted(write) && !isLeftUndone(write));
}

/** A lane as the changes of its fact type. */
export function changesOf({ factType, op, rows, denies }: Lane): EntryChanges {
  return { factType, add: NO_ROWS, remove: NO_ROWS, [op]: rows, entry: { denies } };
}

export function sizeOf(lanes: readonly Lane[]): number {
  return lanes.reduce((sum, lane) => sum + lane.rows.rows, 0);
}
