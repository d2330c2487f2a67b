import type { Database } from "../../config/config.js";

/**
 * When a snapshot was taken: after `begun` and before `ended`, which are numbers of the watcher's sequence. Reads that
 * share a snapshot share this object.
 */
export interface Moment {
  readonly begun: number;
  readonly ended: number;
}

/** When a family's sources were read. Its own `begun` and `ended` enclose the snapshots of all its databases. */
export interface Position extends Moment {
  readonly snapshots: ReadonlyMap<Database, Moment>;
  /** The read saw all that had been committed by this Unix time, in ms. */
  readonly unixMs: number;
}

/** A position that only the reads which begin from now on have reached. */
export function positionAt(sequence: number): Position {
  return { begun: sequence, ended: sequence, snapshots: new Map(), unixMs: 0 };
}

/** Whether a read is sure to have seen all that `other` saw, in the databases that they share. */
export function hasReached(read: Position, other: Position): boolean {
  let sharesDatabase = false;
  for (const [db, theirs] of other.snapshots) {
    const ours = read.snapshots.get(db);
    if (ours === undefined) continue;
    if (ours !== theirs && ours.begun < theirs.ended) return false;
    sharesDatabase = true;
  }
  return sharesDatabase || read.begun === other.begun || read.begun > other.ended;
}
