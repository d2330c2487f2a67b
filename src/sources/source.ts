import type { Source } from "../config/config.js";

/** Row text (see facts/rows.ts), cut anywhere. */
export type RowChunks = AsyncIterable<Uint8Array | string>;

/** One fact type to read. `Kept` is whatever the caller makes of its rows. */
export interface ReadRequest<Kept> {
  readonly source: Source;
  /** The fact type's variable count. A source with any other number of columns fails. */
  readonly columns: number;
  /** If true, a value that a driver cannot spell does not fail the read: its row comes as a line from `encodeBadRow`. */
  readonly skipsBadRows?: boolean;
  /**
   * Drains the rows of one file or database, named by `origin`. A fresh try calls it again; what an earlier call returned
   * is then dropped. The iteration throws unless it yielded every row. An error of its own fails the fact type.
   */
  keep(rows: RowChunks, origin: string): Promise<Kept>;
}

/** Whole or not at all: one `Kept` per part, or an error whose message names the place and the cause. */
export type ReadOutcome<Kept> = (
  | {
      readonly parts: readonly Kept[];
      readonly warnings: readonly string[];
      /** How far behind its primary a replica was known to be. Of several databases, it is the most. Absent if none. */
      readonly lagMs?: number;
      /** False if a database has no snapshots, so that each of its queries saw a moment of its own. */
      readonly isSnapshot?: boolean;
    }
  | { readonly error: Error }
) & {
  /** Warnings about a whole database. Every request that uses it has them, even one that failed. */
  readonly notes: readonly string[];
};

/** What to do about a replica that is behind: wait for it and then fail, or, where nothing is written, only warn. */
export type WhenStale = "wait" | "warn";

export interface ReadOptions {
  /** Default: "wait". */
  readonly whenStale?: WhenStale;
  /** An aborted read has no outcomes to carry its notes, which may say what took so long. This is given them. */
  readonly onAbortedNote?: (note: string) => void;
  /** A SQL server frees the snapshot and the locks of a reader that has been silent this long. Default: never. */
  readonly abandonedAfterSeconds?: number;
  /** How long a db's queries, all together, keep trying while tables that they read are locked. Default: 60. */
  readonly lockPatienceSeconds?: number;
  /** A replica must have reached the moment this long before the call, as far as the server tells. */
  readonly maxAgeMs?: number;
}

/**
 * Reads each request, in one snapshot per database, and answers in the same order. Rejects only when aborted. A read of
 * a database is never older than one of the same `Database` object that ended before it began: see `ReadHistory` for how
 * a restore is got over. A replica that is behind is read all the same under `whenStale: "warn"` and `max_lag: ignore`.
 */
export type ReadSources = <Kept>(
  requests: readonly ReadRequest<Kept>[],
  signal: AbortSignal,
  options?: ReadOptions,
) => Promise<ReadOutcome<Kept>[]>;
