import { TransientError } from "../../../../sources/driver.js";
import type { Table } from "../catalog/catalog.js";
import { addKeys, type ChangedKeys, MAX_KEYS } from "./changed-keys.js";
import type { Visibility } from "./visibility.js";

const MAX_TRANSACTIONS = 100_000;

/** The transactions that the stream has delivered and no snapshot has taken. Its size is bounded. */
export class Backlog {
  #open: ChangedKeys = new Map();
  readonly #committed = new Map<number, ChangedKeys>();
  /** The transactions that changed no streamed table. Forgetting one costs only a wait for the stream. */
  readonly #unrelated = new Set<number>();
  /** How many keys the committed transactions hold. Each table has its own bound, so that it cannot crowd out another. */
  readonly #keyCounts = new Map<Table, number>();

  get isEmpty(): boolean {
    return this.#committed.size === 0;
  }

  /** Whether another key of the table would add nothing to the open transaction. */
  hasAll(table: Table): boolean {
    return this.#open.get(table) === "all";
  }

  /** Notes a change of the open transaction. Without a key, it may be to any row. */
  note(table: Table, key: string | undefined, isUpdate = false): void {
    addKeys(this.#open, table, key === undefined ? "all" : { keys: new Set([key]), mayBeUnchanged: isUpdate });
  }

  /** Ends the open transaction, and says whether it changed a streamed table. */
  commit(xid: number): boolean {
    if (this.#open.size === 0) {
      if (this.#unrelated.size < MAX_TRANSACTIONS) this.#unrelated.add(xid);
      return false;
    }
    if (this.#committed.size >= MAX_TRANSACTIONS) throw new TransientError("we fell too far behind the stream");
    for (const [table, changed] of this.#open) {
      if (changed === "all") continue;
      const count = (this.#keyCounts.get(table) ?? 0) + changed.keys.size;
      if (count > MAX_KEYS) this.#open.set(table, "all");
      else this.#keyCounts.set(table, count);
    }
    this.#committed.set(xid, this.#open);
    this.#open = new Map();
    return true;
  }

  hasEach(xids: Iterable<number>): boolean {
    for (const xid of xids) if (!this.#committed.has(xid) && !this.#unrelated.has(xid)) return false;
    return true;
  }

  /** Takes out what the snapshot sees. A commit is on the stream before it is visible, and stays here until it is. */
  take(snapshot: Visibility): ChangedKeys {
    const taken: ChangedKeys = new Map();
    for (const xid of this.#unrelated) if (snapshot.sees(xid)) this.#unrelated.delete(xid);
    for (const [xid, transaction] of this.#committed) {
      if (!snapshot.sees(xid)) continue;
      this.#committed.delete(xid);
      for (const [table, changed] of transaction) {
        if (changed !== "all") this.#keyCounts.set(table, (this.#keyCounts.get(table) ?? 0) - changed.keys.size);
        addKeys(taken, table, changed);
      }
    }
    return taken;
  }
}
