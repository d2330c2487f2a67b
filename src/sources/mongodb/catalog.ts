import { isDeepStrictEqual } from "node:util";
import { type Db, type Document, MongoServerError } from "mongodb";
import type { MongoSource } from "../../config/config.js";
import { FactsyncError } from "../../facts/errors.js";
import { quote } from "../../facts/print.js";
import { didYouMean } from "../../facts/suggest.js";
import { OutdatedSnapshot } from "../driver.js";
import { isDocument } from "./extended-json.js";

const UNAUTHORIZED = 13;

/** A view's definition, if the user may see it. */
type Entry = "collection" | "hidden view" | { readonly viewOn: string; readonly pipeline: Document[] };

/** What a database has, by name. To MongoDB a collection that does not exist is an empty one, so we must look. */
export type Catalog = ReadonlyMap<string, Entry>;

export async function readCatalog(db: Db): Promise<Catalog> {
  // The one listing that takes no privilege of its own.
  const names = await db.listCollections({}, { nameOnly: true, authorizedCollections: true }).toArray();
  const views = names.some(({ type }) => type === "view") ? await definitions(db) : new Map<string, Entry>();
  return new Map(
    names.map(({ name, type }) => [name, type === "view" ? (views.get(name) ?? "hidden view") : "collection"]),
  );
}

async function definitions(db: Db): Promise<Catalog> {
  try {
    const views = await db.listCollections({ type: "view" }, { nameOnly: false }).toArray();
    return new Map(views.map(({ name, options }) => [name, { viewOn: options?.viewOn, pipeline: options?.pipeline }]));
  } catch (error) {
    if (error instanceof MongoServerError && error.code === UNAUTHORIZED) return new Map();
    throw error;
  }
}

/** All that a source reads, through joins and views too. Throws if any of it does not exist. */
export function usedBy({ collection, query }: MongoSource, catalog: Catalog, database: string): Catalog {
  const used = new Map<string, Entry>();
  function add(name: string, view?: string): void {
    if (used.has(name)) return;
    const entry = catalog.get(name);
    if (entry === undefined) {
      const reader = view === undefined ? " that this user can read" : `, which the view ${quote(view)} reads`;
      throw new FactsyncError(
        `the database ${quote(database)} has no collection ${quote(name)}${reader}${didYouMean(name, catalog.keys())}`,
      );
    }
    used.set(name, entry);
    if (typeof entry === "object") for (const inner of [entry.viewOn, ...joinedBy(entry.pipeline)]) add(inner, name);
  }
  for (const name of [collection, ...("aggregate" in query ? joinedBy(query.aggregate) : [])]) add(name);
  return used;
}

/** No snapshot covers a view's definition, and without a snapshot a collection can go before its turn comes. */
export function checkUnchanged(used: Catalog, now: Catalog): void {
  const [name] = [...used].find(([name, entry]) => !isDeepStrictEqual(entry, now.get(name))) ?? [];
  if (name === undefined) return;
  throw new OutdatedSnapshot(
    `${quote(name)} was dropped, renamed or redefined during the read, so rows could be missing`,
  );
}

/** The other collections that a pipeline reads, at any depth. */
function joinedBy(value: unknown): string[] {
  if (Array.isArray(value)) return value.flatMap(joinedBy);
  if (!isDocument(value)) return [];
  const join = value.$lookup ?? value.$graphLookup ?? value.$unionWith;
  const name = isDocument(join) ? (join.from ?? join.coll) : join;
  return [...(typeof name === "string" ? [name] : []), ...Object.values(value).flatMap(joinedBy)];
}
