import type { Table } from "../catalog/catalog.js";

/** Past this many keys or candidate rows, reading the whole is about as quick. */
export const MAX_KEYS = 50_000;

/** The keys of one table that changed. */
export interface TableKeys {
  /** As row text. */
  readonly keys: Set<string>;
  /** False if each key was only inserted or only deleted, so that no row can be the same before and after. */
  mayBeUnchanged: boolean;
}

/** What changed in each table. `"all"` stands for too many keys, or for keys that are not known. */
export type ChangedKeys = Map<Table, TableKeys | "all">;

/** Adds a copy of one table's keys to `target`, which keeps at most `MAX_KEYS` for each table. */
export function addKeys(target: ChangedKeys, table: Table, added: TableKeys | "all"): void {
  const known = target.get(table) ?? { keys: new Set<string>(), mayBeUnchanged: false };
  if (known === "all" || added === "all") {
    target.set(table, "all");
    return;
  }
  known.mayBeUnchanged ||= added.mayBeUnchanged;
  for (const key of added.keys) {
    known.mayBeUnchanged ||= known.keys.has(key);
    known.keys.add(key);
  }
  target.set(table, known.keys.size > MAX_KEYS ? "all" : known);
}
