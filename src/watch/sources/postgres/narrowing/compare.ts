import type { ReadWhole, RowChanges } from "../../contract.js";
import type { Table } from "../catalog/catalog.js";
import type { Reader } from "../connection/session.js";
import { type ChangedKeys, MAX_KEYS } from "../replication/changed-keys.js";
import type { Query } from "./query.js";

export interface Readers {
  readonly before: Reader;
  readonly after: Reader;
}

/**
 * Finds the rows that a query gained and lost between two snapshots. Each step asks both snapshots side by side:
 *
 * 1. It drops the keys whose rows are the same in every column that the query uses.
 * 2. It finds the candidates: the rows of the query that may depend on the remaining keys.
 * 3. It runs the unchanged query, filtered to the candidates.
 *
 * Invariant: the keys only nominate rows, and step 3 alone decides. So a needless key or candidate does no harm.
 */
export async function compareSnapshots(
  query: Query,
  changes: ChangedKeys,
  readers: Readers,
  strict: boolean,
): Promise<RowChanges | ReadWhole> {
  const keys = new Map<Table, ReadonlySet<string>>();
  if ([...changes.values()].includes("all")) return { kind: "read whole" };
  for (const [table, changed] of changes) {
    if (changed === "all") continue;
    const differing = changed.mayBeUnchanged ? await keysThatDiffer(query, table, changed.keys, readers) : changed.keys;
    if (differing.size > 0) keys.set(table, differing);
  }
  if (keys.size === 0) return { kind: "rows", added: [], removed: [] };

  const found = await askBoth(readers, (reader) => query.candidates(reader, keys, strict));
  if (found.before === undefined || found.after === undefined) return { kind: "read whole" };
  const candidates = [...new Set([...found.before, ...found.after])];
  if (candidates.length > MAX_KEYS) return { kind: "read whole" };

  const { before, after } = await askBoth(readers, (reader) => query.rowsAmong(reader, candidates));
  const added = [...after].filter((row) => !before.has(row));
  const removed = [...before].filter((row) => !after.has(row));
  return { kind: "rows", added, removed };
}

async function keysThatDiffer(
  query: Query,
  table: Table,
  keys: ReadonlySet<string>,
  readers: Readers,
): Promise<ReadonlySet<string>> {
  const { before, after } = await askBoth(readers, (reader) => query.rowImages(reader, table, keys));
  const differing = new Set<string>();
  for (const [image, key] of before) if (!after.has(image)) differing.add(key);
  for (const [image, key] of after) if (!before.has(image)) differing.add(key);
  return differing;
}

async function askBoth<T>(readers: Readers, ask: (reader: Reader) => Promise<T>): Promise<{ before: T; after: T }> {
  const before = ask(readers.before);
  const after = ask(readers.after);
  // When one fails, the other must not still be reading, since the caller may then release its snapshot.
  await Promise.allSettled([before, after]);
  return { before: await before, after: await after };
}
