import type { Table } from "../catalog/catalog.js";
import { addKeys, type ChangedKeys } from "../replication/changed-keys.js";

/**
 * Which keys changed between any two snapshots that have not been released.
 *
 * Invariant: each such snapshot has the keys that changed between it and the next such snapshot. Releasing one merges
 * its keys into those of the one before. So a caller that lags far behind costs no more memory than `MAX_KEYS` for
 * each table, however many snapshots come and go.
 */
export class KeyHistory<Snapshot> {
  /** Oldest first. */
  readonly #intervals: { readonly start: Snapshot; readonly changes: ChangedKeys }[] = [];

  /** Adds the newest snapshot, with the keys that changed since the one before it, released or not. */
  add(snapshot: Snapshot, changes: ChangedKeys): void {
    this.#mergeInto(this.#intervals.length - 1, changes);
    this.#intervals.push({ start: snapshot, changes: new Map() });
  }

  remove(snapshot: Snapshot): void {
    const index = this.#indexOf(snapshot);
    if (index === -1) return;
    const [removed] = this.#intervals.splice(index, 1);
    if (removed) this.#mergeInto(index - 1, removed.changes);
  }

  between(earlier: Snapshot, later: Snapshot, tables: Iterable<Table>): ChangedKeys {
    const first = this.#indexOf(earlier);
    const last = this.#indexOf(later);
    if (first === -1 || last < first) throw new RangeError("the snapshots are out of order, or one was released");
    const result: ChangedKeys = new Map();
    for (const table of tables) {
      for (const { changes } of this.#intervals.slice(first, last)) {
        const keys = changes.get(table);
        if (keys) addKeys(result, table, keys);
      }
    }
    return result;
  }

  #indexOf(snapshot: Snapshot): number {
    return this.#intervals.findIndex(({ start }) => start === snapshot);
  }

  #mergeInto(index: number, changes: ChangedKeys): void {
    const interval = this.#intervals[index];
    if (interval) for (const [table, keys] of changes) addKeys(interval.changes, table, keys);
  }
}
