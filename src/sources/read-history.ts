import type { Database } from "../config/config.js";
import { systemClock } from "../support/clock.js";
import { DEFAULT_MAX_LAG } from "./freshness.js";

/** How long PostgreSQL and MySQL replicas take, by default, to notice that the link to their primary is broken. */
const BROKEN_LINK_MS = 60_000;

interface Entry<Position> {
  readonly position: Position;
  readonly recordedAt: number;
}

/** The history of one db, as one snapshot uses it. */
export interface EarlierReads<Position> {
  /** Whether a replica at this position has all that was read before this snapshot was asked for. */
  areIncludedIn(position: Position): boolean;
  /** Takes the server's position after the snapshot was taken, which includes all that the snapshot shows. */
  record(position: Position, server: "primary" | "replica"): void;
}

/**
 * How far the reads of each db have got in the primary's log, so that a read from a second replica is never older than
 * one from the first. A position is a GTID set, an LSN or a cluster time.
 *
 * Reads of one db may overlap and end in any order, and GTID sets are only partly ordered. So a list of positions is
 * kept, and a position leaves it in one of three ways:
 *
 * - A later position includes it.
 * - A primary is read. A primary is always believed, even if a restore or a failover has taken it back.
 * - It expires. A replica that passes the other checks is at most `max_lag` and one broken link behind. If it lacks a
 *   position that is older than that, it follows another history, and would be waited for for ever.
 */
export class ReadHistory<Position> {
  readonly #entries = new WeakMap<Database, readonly Entry<Position>[]>();
  readonly #includes: (later: Position, earlier: Position) => boolean;

  constructor(includes: (later: Position, earlier: Position) => boolean) {
    this.#includes = includes;
  }

  /** Call it before the server is first asked for its position. */
  before(db: Database): EarlierReads<Position> {
    const earlier = this.#entries.get(db) ?? [];
    const maxLag = typeof db.maxLag === "number" ? db.maxLag : DEFAULT_MAX_LAG;
    const isSettledBy = (position: Position, entry: Entry<Position>): boolean => {
      const hasExpired = systemClock.now() - entry.recordedAt > maxLag * 1000 + BROKEN_LINK_MS;
      return hasExpired || this.#includes(position, entry.position);
    };
    return {
      areIncludedIn: (position) => earlier.every((entry) => isSettledBy(position, entry)),
      record: (position, server) => {
        const overruled = server === "primary" ? earlier : [];
        const current = this.#entries.get(db) ?? [];
        const kept = current.filter((entry) => !overruled.includes(entry) && !isSettledBy(position, entry));
        this.#entries.set(db, [...kept, { position, recordedAt: systemClock.now() }]);
      },
    };
  }
}
