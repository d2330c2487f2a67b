import type { ReadWhole, RowChanges } from "../../contract.js";
import type { Table } from "../catalog/catalog.js";
import type { Reader } from "../connection/session.js";
import { type ChangedKeys, MAX_KEYS } from "../replication/changed-keys.js";
import type { Query } from "./query.js";

export interface Readers {
  readonly before: Reader;
  readonly after: Reader;
}

/** A comparison with no more candidates than this costs about as much as a lookup of rows. */
const FEW_CANDIDATES = 100;

/**
 * Finds the rows that a query gained and lost between two snapshots. Each step asks both snapshots side by side:
 *
 * 1. It looks up the rows that were updated, and drops the keys of those that are the same in every used column.
 * 2. It finds the candidates: the rows of the query that may depend on the remaining keys.
 * 3. It runs the unchanged query, filtered to the candidates.
 *
 * Invariant: the keys only nominate rows, and step 3 alone decides. So a needless key or candidate does no harm, and
 * step 1 can be left out to save a round trip. It is left out for a table whose last lookup dropped nothing, for as long
 * as the candidates stay few. It is never left out before an answer of "read whole".
 */
export class Comparer {
  readonly #skipsLookup = new Set<Table>();

  constructor(
    readonly query: Query,
    private readonly strict: boolean,
  ) {}

  async compare(changes: ChangedKeys, readers: Readers): Promise<RowChanges | ReadWhole> {
    const tables = [...changes].flatMap(([table, changed]) => (changed === "all" ? [] : { table, ...changed }));
    if (tables.length < changes.size) return { kind: "read whole" };

    const keys = new Map<Table, ReadonlySet<string>>();
    const skipped: Table[] = [];
    for (const { table, keys: changed, mayBeUnchanged } of tables) {
      const isSkipped = mayBeUnchanged && this.#skipsLookup.has(table);
      if (isSkipped) skipped.push(table);
      const remaining = mayBeUnchanged && !isSkipped ? await this.#lookUp(table, changed, readers) : changed;
      if (remaining.size > 0) keys.set(table, remaining);
    }
    if (keys.size === 0) return { kind: "rows", added: [], removed: [] };

    const candidates = await this.#candidates(keys, readers);
    const areFew = candidates !== undefined && candidates.length <= FEW_CANDIDATES;
    if (!areFew && skipped.length > 0) {
      for (const table of skipped) this.#skipsLookup.delete(table);
      if (candidates === undefined) return this.compare(changes, readers);
    }
    if (candidates === undefined) return { kind: "read whole" };

    const { before, after } = await askBoth(readers, (reader) => this.query.rowsAmong(reader, candidates));
    const added = [...after].filter((row) => !before.has(row));
    const removed = [...before].filter((row) => !after.has(row));
    return { kind: "rows", added, removed };
  }

  /** Gives those of the keys whose rows differ in a used column. */
  async #lookUp(table: Table, keys: ReadonlySet<string>, readers: Readers): Promise<ReadonlySet<string>> {
    const { before, after } = await askBoth(readers, (reader) => this.query.rowImages(reader, table, keys));
    const differing = new Set<string>();
    for (const [image, key] of before) if (!after.has(image)) differing.add(key);
    for (const [image, key] of after) if (!before.has(image)) differing.add(key);
    if (differing.size >= keys.size) this.#skipsLookup.add(table);
    return differing;
  }

  async #candidates(keys: ReadonlyMap<Table, ReadonlySet<string>>, readers: Readers): Promise<string[] | undefined> {
    const { before, after } = await askBoth(readers, (reader) => this.query.candidates(reader, keys, this.strict));
    if (before === undefined || after === undefined) return undefined;
    const candidates = [...new Set([...before, ...after])];
    return candidates.length > MAX_KEYS ? undefined : candidates;
  }
}

async function askBoth<T>(readers: Readers, ask: (reader: Reader) => Promise<T>): Promise<{ before: T; after: T }> {
  const before = ask(readers.before);
  const after = ask(readers.after);
  // When one fails, the other must not still be reading, since the caller may then release its snapshot.
  await Promise.allSettled([before, after]);
  return { before: await before, after: await after };
}
