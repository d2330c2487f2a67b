/**
 * What the watcher asks of each kind of database, beyond the plain read that `sources/` gives. Every part is optional:
 * a kind with no stream is polled, a kind with no versions is read at every poll, and a kind with no lock has none.
 *
 * Errors are `FactsyncError`s that name the db and show no password. A row is row text (see facts/rows.ts) whose ids
 * have passed the row rules, without its line break.
 */

import type { Database, Entry } from "../../config/config.js";
import type { Warn } from "../../sources/driver.js";
import type { RowChunks } from "../../sources/source.js";

/** A server frees the locks and snapshots of a watcher that has been silent this long, as a frozen one would be. */
export const ABANDONED_AFTER_SECONDS = 30;
/** How long one of the watcher's queries keeps trying while a table that it reads is locked. */
export const LOCK_PATIENCE_SECONDS = 10;

export interface Connector {
  /**
   * Starts to follow these entries. If none can be streamed for a lasting reason, the stream lists them all as polled
   * and holds nothing open. Throws for trouble that may pass.
   */
  openStream?(db: Database, entries: readonly Entry[], options: StreamOptions): Promise<ChangeStream>;

  /**
   * A version of each entry's rows, asked of the server that a new connection reaches. Two versions are equal only if
   * the rows cannot have changed between them. An entry is left out where that cannot be known, and after any failure.
   */
  versionsOf?(db: Database, entries: readonly Entry[], signal: AbortSignal): Promise<ReadonlyMap<Entry, string>>;

  /** Opens a new connection on which locks can be held. */
  openLocks?(db: Database, signal: AbortSignal): Promise<LockSession | NoLocks>;
}

export interface StreamOptions {
  /** Ends the opening, and then the stream. */
  readonly signal: AbortSignal;
  readonly warn: Warn;
  /** If true, a changed row that a whole read would warn of makes `changesSince` ask for a whole read. */
  readonly strict: boolean;
}

/**
 * Follows one database as a series of snapshots. What the server sends is only a hint at which rows to look at: every
 * change that is reported comes from running the unchanged query in two snapshots.
 */
export interface ChangeStream {
  /** The entries that are not streamed, each with the reason. */
  readonly polled: ReadonlyMap<Entry, string>;
  /** Aborts, with the cause, once the stream has broken or been closed. Its snapshots are then of no use. */
  readonly ended: AbortSignal;
  /** The bytes of log that the server keeps for this stream, when last asked. */
  readonly retainedBytes: number;

  /**
   * Resolves when a new snapshot is worth taking: a commit has changed a streamed table, or some seconds have passed.
   * It also resolves, and never rejects, when the signal aborts or the stream ends.
   */
  waitForCommit(signal: AbortSignal): Promise<void>;

  /**
   * Takes a snapshot that sees all that was committed before this call. One call runs at a time. It never waits for a
   * query in another snapshot. If it throws, the stream has ended.
   */
  takeSnapshot(): Promise<StreamSnapshot>;

  /** Never rejects or hangs. */
  close(): Promise<void>;
}

/**
 * The database at one moment. Several snapshots may be open at once, and questions may be asked of them side by side.
 * A question that is slow, or that waits for a locked table, holds up no other for more than a moment.
 */
export interface StreamSnapshot {
  /**
   * How the entry's rows differ from those in an earlier snapshot of the same stream, which has not been released.
   * It runs no query if none of the entry's tables has changed. Throws only once the stream has ended.
   */
  changesSince(earlier: StreamSnapshot, entry: Entry): Promise<RowChanges | ReadWhole>;

  /** Which of these rows, of any text at all, the entry's query yields. */
  rowsAmong(entry: Entry, rows: readonly string[]): Promise<ReadonlySet<string>>;

  /** Whether the entry's query yields any row that has no NULL or empty value. */
  hasRows(entry: Entry): Promise<boolean>;

  /** Hands `keep` all of the entry's raw rows, as a plain read gets them. A fresh try calls `keep` again. */
  read<T>(entry: Entry, keep: (rows: RowChunks) => Promise<T>): Promise<T>;

  /** Lets the server forget the snapshot. It is called once, when no question is under way. */
  release(): void;
}

export interface RowChanges {
  readonly kind: "rows";
  readonly added: readonly string[];
  readonly removed: readonly string[];
}

/** The changes cannot be found row by row, so the entry must be read whole. */
export interface ReadWhole {
  readonly kind: "read whole";
  /**
   * Set if a query that should have found them failed. It is absent for the ordinary causes: too many rows, a
   * truncated table, or a changed row that can make no fact.
   */
  readonly failure?: string;
}

/** One connection, and the locks that end with it. */
export interface LockSession {
  readonly kind: "session";
  /** Equal for two sessions only if they reached the same server, in the same role of primary or replica. */
  readonly server: string;
  /** Aborts once the connection is lost. */
  readonly lost: AbortSignal;
  /** Takes all of these locks, or none. A name is 32 hex digits. */
  tryLock(names: readonly string[]): Promise<boolean>;
  unlockAll(): Promise<void>;
  /** Throws if the connection is lost. It also keeps the server from taking the session for abandoned. */
  ping(): Promise<void>;
  /** Never throws or hangs. */
  close(): void;
}

/** This database can hold no lock, for a lasting reason. */
export interface NoLocks {
  readonly kind: "no locks";
  /** A clause, such as "the connection goes through a pooler or proxy". */
  readonly reason: string;
}
