import type { Database } from "../../config/config.js";

/** A server frees the locks of a watcher that has been silent this long, as a frozen one would be. */
export const ABANDONED_AFTER_SECONDS = 30;

/** One connection, and the locks that end with it. */
export interface Locker {
  /** Takes all of these locks, or none. */
  tryLock(names: readonly string[]): Promise<boolean>;
  ping(): Promise<void>;
  /** Aborts once the connection is lost. */
  readonly lost: AbortSignal;
  close(): void;
}

/** Gives the reason in place of a locker where this database cannot hold a lock. */
export type OpenLocker = (db: Database, signal: AbortSignal) => Promise<Locker | string>;

/** For a server that takes its locks one by one. */
export async function allOrNone(
  names: readonly string[],
  lock: (name: string) => Promise<boolean>,
  unlock: (name: string) => Promise<unknown>,
): Promise<boolean> {
  for (const [i, name] of names.entries()) {
    if (await lock(name)) continue;
    for (const taken of names.slice(0, i)) await unlock(taken);
    return false;
  }
  return true;
}
