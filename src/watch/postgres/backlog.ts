import { TransientError } from "../../sources/driver.js";
import type { Table } from "./catalog.js";
import type { Visibility } from "./visibility.js";

/** Past this many keys or candidates, reading the whole is about as quick. */
export const MAX_KEYS = 50_000;
const MAX_TRANSACTIONS = 100_000;

/** The keys, as row text, that changed in each table. */
export type Changes = Map<Table, Set<string> | "all">;

/** The transactions that the stream has delivered and no tick has taken. Its size is bounded. */
export class Backlog {
  #open: Changes = new Map();
  readonly #committed = new Map<number, Changes>();
  /** Those that changed nothing of ours. Forgetting one costs only a mark. */
  readonly #idle = new Set<number>();
  #keys = 0;

  get isEmpty(): boolean {
    return this.#committed.size === 0;
  }

  /** Whether another key of the table would add nothing to the open transaction. */
  hasAll(table: Table): boolean {
    return this.#open.get(table) === "all";
  }

  /** Notes a change of the open transaction. Without a key, it may be to any row. */
  note(table: Table, key: string | undefined): void {
    const keys = this.#open.get(table) ?? new Set();
    if (keys === "all") return;
    this.#keys -= keys.size;
    const fits = key !== undefined && this.#keys + keys.size < MAX_KEYS;
    this.#open.set(table, fits ? keys.add(key) : "all");
    if (fits) this.#keys += keys.size;
  }

  /** Whether the transaction concerns us. */
  commit(xid: number): boolean {
    if (this.#open.size === 0) {
      if (this.#idle.size < MAX_TRANSACTIONS) this.#idle.add(xid);
      return false;
    }
    if (this.#committed.size >= MAX_TRANSACTIONS) throw new TransientError("we fell too far behind the stream");
    this.#committed.set(xid, this.#open);
    this.#open = new Map();
    return true;
  }

  hasEach(xids: Iterable<number>): boolean {
    for (const xid of xids) if (!this.#committed.has(xid) && !this.#idle.has(xid)) return false;
    return true;
  }

  /** Moves what the snapshot sees into `changes`. A commit is on the stream before it is visible; that one stays. */
  take(snapshot: Visibility, changes: Changes): void {
    for (const xid of this.#idle) if (snapshot.sees(xid)) this.#idle.delete(xid);
    for (const [xid, transaction] of this.#committed) {
      if (!snapshot.sees(xid)) continue;
      this.#committed.delete(xid);
      for (const [table, keys] of transaction) {
        const taken = changes.get(table);
        if (keys !== "all") this.#keys -= keys.size;
        if (keys === "all" || taken === undefined) changes.set(table, keys);
        else if (taken !== "all") for (const key of keys) taken.add(key);
      }
    }
  }
}
