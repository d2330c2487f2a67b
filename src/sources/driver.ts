import type { Database } from "../config/config.js";
import { codeOf, FactsyncError, messageOf } from "../facts/errors.js";
import type { OnBadRow } from "./bad-rows.js";
import type { LockPatience } from "./lock-patience.js";
import type { RowChunks, WhenStale } from "./source.js";

export type Warn = (message: string) => void;

/** What one call of `readSources` asks of a database. `warn` is for what concerns all of its queries. */
export interface Reading {
  readonly warn: Warn;
  readonly signal: AbortSignal;
  readonly whenStale: WhenStale;
  readonly abandonedAfterSeconds?: number;
  readonly lockPatience: LockPatience;
  /** The moment, on `systemClock`, that a replica must have reached. */
  readonly notBefore?: number;
}

/**
 * What each kind of database exports. It gives up promptly when the signal aborts, and leaves nothing open when it
 * throws. Its messages need not name the database or avoid passwords: the caller sees to both. `sources` are those
 * that will be read.
 */
export type OpenSnapshot<S> = (db: Database, reading: Reading, sources: readonly S[]) => Promise<Snapshot<S>>;

/** A read-only view of one database at one moment. */
export interface Snapshot<S> {
  /** How far behind its primary the server was known to be, just before the snapshot was taken. */
  readonly lagMs: number;
  /** False where the server has no snapshots, so that each query sees a moment of its own. Default: true. */
  readonly isSnapshot?: boolean;
  /**
   * Yields every row or throws. Reads run one at a time. One that fails or is left early does not spoil the next,
   * unless it threw a `TransientError` or a `TableLockedInSnapshot`.
   */
  read(source: S, columns: number, warn: Warn, onBadRow: OnBadRow): RowChunks;
  /** Stops a read in flight, on the server too, and frees the sockets. Called once; never rejects or hangs. */
  close(): Promise<void>;
}

/** A failure that a fresh connection may not meet: the network broke, or the server withdrew the snapshot. */
export class TransientError extends FactsyncError {}

/** The snapshot was too old for one query by the time that its turn came. It goes first in the next. */
export class OutdatedSnapshot extends TransientError {}

export const CONNECT_TIMEOUT_MS = 10_000;
/** How long a connection may be silent before TCP starts to probe whether the server is still there. */
export const KEEPALIVE_MS = 30_000;
/** How much row text a driver gathers before it yields. */
export const CHUNK_SIZE = 64 * 1024;

const GOODBYE_MS = 2000;

const NETWORK_CODES = new Set([
  "EAI_AGAIN",
  "ECONNABORTED",
  "ECONNREFUSED",
  "ECONNRESET",
  "EHOSTUNREACH",
  "ENETDOWN",
  "ENETUNREACH",
  "EPIPE",
  "ETIMEDOUT",
]);

export function isNetworkError(error: unknown): boolean {
  return NETWORK_CODES.has(codeOf(error) ?? "");
}

export function toError(thrown: unknown): Error {
  return thrown instanceof Error ? thrown : new Error(messageOf(thrown));
}

/** Waits a moment for a courtesy to the server, such as a cancel or a goodbye, whose failure changes no result. */
export async function bestEffort(courtesy: Promise<unknown>): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  await new Promise((resolve) => {
    timer = setTimeout(resolve, GOODBYE_MS);
    courtesy.then(resolve, resolve);
  });
  clearTimeout(timer);
}

/** Runs `work`, and calls `stop` if the signal aborts meanwhile. `stop` must make `work` settle. */
export async function stoppable<T>(signal: AbortSignal, stop: () => unknown, work: () => Promise<T>): Promise<T> {
  signal.throwIfAborted();
  signal.addEventListener("abort", stop, { once: true });
  try {
    return await work();
  } finally {
    signal.removeEventListener("abort", stop);
  }
}
