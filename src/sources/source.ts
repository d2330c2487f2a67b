import type { Source } from "../config/config.js";

/** Row text (see facts/rows.ts), cut anywhere. */
export type RowChunks = AsyncIterable<Uint8Array | string>;

/** One fact type to read. `Kept` is whatever the caller makes of its rows. */
export interface ReadRequest<Kept> {
  readonly source: Source;
  /** The fact type's variable count. A source with any other number of columns fails. */
  readonly columns: number;
  /**
   * Drains the rows of one file or database, named by `origin`. A fresh try calls it again; what an earlier call returned
   * is then dropped. The iteration throws unless it yielded every row. An error of its own fails the fact type.
   */
  keep(rows: RowChunks, origin: string): Promise<Kept>;
}

/** Whole or not at all: one `Kept` per part, or an error whose message names the place and the cause. */
export type ReadOutcome<Kept> = (
  | { readonly parts: readonly Kept[]; readonly warnings: readonly string[] }
  | { readonly error: Error }
) & {
  /** Warnings about a whole database. Every request that uses it has them, even one that failed. */
  readonly notes: readonly string[];
};

/** What to do about a replica that is behind: wait for it and then fail, or, where nothing is written, only warn. */
export type WhenStale = "wait" | "warn";

/**
 * Reads each request, in one snapshot per database, and answers in the same order. Rejects only when aborted. There are
 * then no outcomes to carry the notes, which may say what took so long, so `onAbortedNote` is given them. With
 * `abandonedAfterSeconds`, a SQL server frees the snapshot and the locks of a reader that is silent for that long,
 * and a PostgreSQL query holds no table while it waits for another.
 */
export type ReadSources = <Kept>(
  requests: readonly ReadRequest<Kept>[],
  signal: AbortSignal,
  whenStale?: WhenStale,
  onAbortedNote?: (note: string) => void,
  abandonedAfterSeconds?: number,
) => Promise<ReadOutcome<Kept>[]>;
