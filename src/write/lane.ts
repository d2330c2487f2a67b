import type { RowSet } from "../diff/row-set.js";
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

/** A subject less the writes that are not wanted, and less any revocation that such a grant was to make up for. */
export function sendable(subject: Subject, isWanted: (write: Write) => boolean): Subject {
  if (subject.every(isWanted)) return subject;
  const unsentGrants = subject.filter((write) => !isRevocation(write.lane) && !isWanted(write));
  const wouldLockOut = ({ lane, op, fact }: Write): boolean =>
    isRevocation(lane) &&
    lane.reversals === 0 &&
    unsentGrants.some((grant) => grant.op !== op && isRoleChange(grant.fact, fact));
  return subject.filter((write) => isWanted(write) && !wouldLockOut(write));
}

export function sizeOf(lanes: readonly Lane[]): number {
  return lanes.reduce((sum, lane) => sum + lane.rows.rows, 0);
}
