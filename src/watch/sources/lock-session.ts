import type { Database } from "../../config/config.js";
import { bestEffort, stoppable } from "../../sources/driver.js";
import type { LockSession, NoLocks } from "./contract.js";
import { errorOfDb } from "./errors.js";

export const DECLARED_POOLED: NoLocks = { kind: "no locks", reason: "the db has `pooled: true`" };

/** What differs between the kinds of server that take their locks one by one. */
export interface LockConnection {
  readonly lost: AbortSignal;
  lock(name: string): Promise<boolean>;
  unlock(name: string): Promise<unknown>;
  ping(): Promise<unknown>;
  /** Says goodbye, so that the server logs no aborted connection. */
  end(): Promise<unknown>;
  destroy(): void;
}

/** Runs `work`. What it throws names the db and shows no password, unless the signal stopped it. */
export async function withLabelledErrors<T>(db: Database, signal: AbortSignal, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (cause) {
    signal.throwIfAborted();
    throw errorOfDb(db, cause);
  }
}

export function closePolitely({ end, destroy }: LockConnection): void {
  void bestEffort(end()).finally(destroy);
}

export function lockSessionOn(
  connection: LockConnection,
  server: string,
  db: Database,
  signal: AbortSignal,
): LockSession {
  /** The server counts how often a lock was taken, so a name is here once for each time. */
  const held: string[] = [];
  const lost = new AbortController();
  connection.lost.addEventListener("abort", () => lost.abort(errorOfDb(db, connection.lost.reason)));

  function run<T>(work: () => Promise<T>): Promise<T> {
    return withLabelledErrors(db, signal, () => stoppable(signal, connection.destroy, work));
  }

  async function unlockFrom(index: number): Promise<void> {
    for (const name of held.splice(index)) await connection.unlock(name);
  }

  async function lockAllOrNone(names: readonly string[]): Promise<boolean> {
    const heldBefore = held.length;
    for (const name of names) {
      const isTaken = await connection.lock(name);
      if (!isTaken) {
        await unlockFrom(heldBefore);
        return false;
      }
      held.push(name);
    }
    return true;
  }

  return {
    kind: "session",
    server,
    lost: lost.signal,
    tryLock: (names) => run(() => lockAllOrNone(names)),
    unlockAll: () => run(() => unlockFrom(0)),
    async ping(): Promise<void> {
      await run(connection.ping);
    },
    close: () => closePolitely(connection),
  };
}
