import pRetry from "p-retry";
import type { Database } from "../config/config.js";
import { FactsyncError, messageOf } from "../facts/errors.js";
import { encodeBadRow } from "../facts/rows.js";
import { systemClock } from "../support/clock.js";
import { BadValue, type OnBadRow, ReadAgain } from "./bad-rows.js";
import { type OpenSnapshot, OutdatedSnapshot, type Snapshot, stoppable, TransientError, type Warn } from "./driver.js";
import { DEFAULT_LOCK_PATIENCE_SECONDS, LockPatience, TableLocked, TableLockedInSnapshot } from "./lock-patience.js";
import { type Part, readPart } from "./part.js";
import { Secrets } from "./secrets.js";
import type { ReadOptions, ReadRequest, RowChunks, WhenStale } from "./source.js";

const TRIES = 4;
/** A query that loses this many snapshots is left out of the last, so that it cannot fail the others with it. */
const TRIES_PER_QUERY = TRIES - 1;
const FIRST_PAUSE_MS = 200;

/** A request whose source is of the database's kind. */
export type Query<S, Kept> = ReadRequest<Kept> & { readonly source: S };

export interface DatabaseOptions extends Omit<ReadOptions, "maxAgeMs"> {
  readonly whenStale: WhenStale;
  readonly notBefore?: number;
}

/**
 * Reads all the queries of one database, and answers each. Those that succeed saw the same snapshot: when it is lost,
 * what it had already given is dropped and read again. Rejects only when aborted.
 */
export async function readDatabase<S, Kept>(
  db: Database,
  open: OpenSnapshot<S>,
  queries: readonly Query<S, Kept>[],
  signal: AbortSignal,
  { onAbortedNote, lockPatienceSeconds = DEFAULT_LOCK_PATIENCE_SECONDS, ...options }: DatabaseOptions,
): Promise<Map<ReadRequest<Kept>, Part<Kept>>> {
  const origin = `db ${db.name}`;
  const secrets = new Secrets(db.connectionString, db.secrets);
  const parts = new Map<ReadRequest<Kept>, Part<Kept>>();
  const losses = new Map<ReadRequest<Kept>, number>();
  let order = queries;
  const notes = new Set<string>();
  const lockPatience = new LockPatience(lockPatienceSeconds, signal);

  const label = (message: string): string => `${origin}: ${secrets.hide(message)}`;
  const failed = (cause: unknown, tries: number): Part<Kept> => {
    const message = label(messageOf(cause)) + (cause instanceof TransientError ? ` (tried ${tries} times)` : "");
    return { error: new FactsyncError(message, secrets.appearIn(cause) ? {} : { cause }), blame: "source" };
  };
  const unanswered = (): Query<S, Kept>[] => order.filter((query) => !parts.has(query));
  const warn = (message: string): void => void notes.add(label(message));

  function moveToFront(query: Query<S, Kept>): void {
    order = [query, ...order.filter((other) => other !== query)];
  }

  /** Leaves the query unanswered if it is to be tried again, and throws if that takes a new snapshot. */
  function record(query: Query<S, Kept>, part: Part<Kept>, startedAt: number): void {
    if ("kept" in part) {
      parts.set(query, { ...part, warnings: part.warnings.map(label) });
    } else if (part.blame === "keep") {
      parts.set(query, part);
    } else if (part.error instanceof TableLocked) {
      const final = lockPatience.countFailure(startedAt, part.error);
      if (final) parts.set(query, failed(final, 1));
      if (part.error instanceof TableLockedInSnapshot) {
        moveToFront(query);
        throw part.error;
      }
    } else if (part.error instanceof TransientError) {
      const lost = (losses.get(query) ?? 0) + 1;
      losses.set(query, lost);
      if (lost === TRIES_PER_QUERY) parts.set(query, failed(part.error, lost));
      if (part.error instanceof OutdatedSnapshot) moveToFront(query);
      throw part.error;
    } else {
      parts.set(query, failed(part.error, 1));
    }
  }

  async function answer(query: Query<S, Kept>, snapshot: Snapshot<S>): Promise<void> {
    const onBadRow: OnBadRow = (problem) => {
      if (!query.skipsBadRows) throw new BadValue(problem);
      return encodeBadRow(secrets.hide(problem));
    };
    const read = (warn: Warn): RowChunks => snapshot.read(query.source, query.columns, warn, onBadRow);
    for (;;) {
      signal.throwIfAborted();
      const startedAt = systemClock.now();
      const part = await readPart(query, origin, read, signal);
      if ("error" in part && part.error instanceof ReadAgain) continue;
      const { lagMs, isSnapshot } = snapshot;
      record(query, "kept" in part ? { ...part, lagMs, isSnapshot } : part, startedAt);
      if (parts.has(query)) return;
      await lockPatience.pause();
    }
  }

  async function readInOneSnapshot(): Promise<void> {
    for (const [query, part] of parts) if ("kept" in part) parts.delete(query);
    const sources = unanswered().map(({ source }) => source);
    const snapshot = await open(db, { ...options, warn, signal, lockPatience }, sources);
    let closing: Promise<void> | undefined;
    const close = (): Promise<void> => (closing ??= snapshot.close());
    await stoppable(signal, close, async () => {
      for (const query of unanswered()) await answer(query, snapshot);
    }).finally(close);
  }

  /** A snapshot that is closed to give way to a lock is not one of the `TRIES`. */
  async function attempt(): Promise<void> {
    while (unanswered().length > 0) {
      try {
        await readInOneSnapshot();
      } catch (error) {
        if (!(error instanceof TableLockedInSnapshot)) throw error;
        await lockPatience.pause();
      }
    }
  }

  try {
    await pRetry(attempt, {
      retries: TRIES - 1,
      minTimeout: FIRST_PAUSE_MS,
      signal,
      shouldRetry: ({ error }) => {
        if (signal.aborted || !(error instanceof TransientError) || unanswered().length === 0) return false;
        notes.add(label(`started again after a failure: ${error.message}`));
        return true;
      },
    });
  } catch (error) {
    if (signal.aborted) for (const note of notes) onAbortedNote?.(note);
    signal.throwIfAborted();
    const part = failed(error, TRIES);
    for (const query of unanswered()) parts.set(query, part);
  }

  return new Map([...parts].map(([query, part]) => [query, { ...part, notes: [...notes] }]));
}
