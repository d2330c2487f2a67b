// The simplest sources: the fact type `admins(User:_)` is the names in the table `admins`.
import { folder } from "../support/cli.js";

type Entries = Record<string, object>;

export const fact = (table: string, name: string) => `${table}(User:${name})`;

/** SQL, for PostgreSQL or MySQL, that makes each table with these names in it. */
export function createTables(tables: Record<string, string[]>): string {
  const statements = Object.entries(tables).flatMap(([table, names]) => [
    `create table ${table} (id serial primary key, name text)`,
    ...names.map((name) => `insert into ${table} (name) values ('${name}')`),
  ]);
  return statements.join("; ");
}

/** A folder whose c.yaml has a fact type for each table. Each entry, and the db, can be given further keys. */
export function configFor(url: string, entries: Entries, db: object = {}) {
  const facts = Object.entries(entries).map(([table, entry]) => [
    fact(table, "_"),
    { db: "app", query: `select name from ${table}`, ...entry },
  ]);
  return folder({ "c.yaml": { facts: Object.fromEntries(facts), dbs: { app: { connection_string: url, ...db } } } });
}
