import type { Database, Entry, Source } from "../../config/config.js";

export function databasesOf(entries: readonly Entry[]): Database[] {
  return [...new Set(entries.flatMap(({ source }) => (source.kind === "csv" ? [] : source.dbs)))];
}

export function filesOf(entries: readonly Entry[]): string[] {
  return [...new Set(entries.flatMap(({ source }) => (source.kind === "csv" ? source.path : [])))];
}

/** Those of the entries that read this database. */
export function entriesOn(db: Database, entries: readonly Entry[]): Entry[] {
  return entries.filter(({ source }) => source.kind !== "csv" && source.dbs.includes(db));
}

/** The kind of a database that one of these entries reads. */
export function kindOf(db: Database, entries: readonly Entry[]): Source["kind"] {
  const [entry] = entriesOn(db, entries);
  if (entry === undefined) throw new RangeError(`no entry reads db ${db.name}`);
  return entry.source.kind;
}
