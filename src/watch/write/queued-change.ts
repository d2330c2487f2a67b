import type { Write } from "../../write/lane.js";
import type { Ledger } from "../../write/ledger.js";
import type { Position } from "../state/position.js";

/** What the changes that were queued together have in common. */
export interface ChangeSet {
  /** The read that found them. */
  readonly position: Position;
  /** When they were queued: on the clock, and as a number of the sequence. */
  readonly queuedAt: number;
  readonly sequence: number;
  /** The Unix time, in ms, as of which their family is in sync for as long as they wait. */
  readonly syncedUnixMs: number;
  /** Counts rejections, so that the grants of a fact type that the store will not take can be given up on. */
  readonly ledger: Ledger;
  /** Those of its grants that wait in memory. */
  readonly grants: Set<QueuedChange>;
}

/** The halves of a role change are kinds of their own, since they can go together where other changes cannot. */
export type Kind = "revocation" | "role revocation" | "role grant" | "grant";

/** One change that waits in memory. It stays queued until the store has answered for it. */
export interface QueuedChange {
  readonly write: Write;
  /** The same for all changes to one fact. */
  readonly key: string;
  readonly kind: Kind;
  readonly isRevocation: boolean;
  /** For a role grant, the key of its other half. */
  readonly otherHalfKey?: string;
  readonly changeSet: ChangeSet;
  /** Lower goes first. */
  readonly priority: number;
  /** As its change set's, or as that of an earlier change which it has replaced. */
  readonly syncedUnixMs: number;
  /** The first of the changes that it has replaced. That one tells the journal how the store stood before either. */
  readonly replaced?: Write;
  /** Set on the revocation of a grant that was held. The store needs it only if someone else has made that grant. */
  readonly isPrecaution?: boolean;
}

/** The priority of the changes that come off the disk. */
export const LOWEST_PRIORITY = 3;

/** Small change sets go first, so that a lone revocation does not wait behind thousands of others. */
export function priorityOf(changes: number): number {
  return Math.min(Math.floor(Math.log10(changes)), LOWEST_PRIORITY - 1);
}

/** `index` is that of the row's fact type among its family's selected ones. */
export function keyOf(index: number, row: string): string {
  return `${index}\t${row}`;
}
