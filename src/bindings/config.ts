import type { Config, Database, Entry } from "../config/config.js";
import { KIND_NAMES } from "../config/databases.js";
import { FactsyncError, messageOf } from "../facts/errors.js";
import { printFact, quote } from "../facts/print.js";
import type { LocalData } from "../polar/sql/index.js";
import { toStatement } from "../sources/sql.js";
import { DIALECTS } from "../support/sql-dialects.js";

/**
 * A sync config's queries as bindings, for one piece of SQL. The fact types that the SQL reads must all be on one
 * PostgreSQL db, since it runs there. The others may be anywhere.
 */
export function bindingsOf({ entries, sqlTypes }: Pick<Config, "entries" | "sqlTypes">): LocalData {
  let first: { readonly entry: Entry; readonly db: Database } | undefined;
  const queryOf = (entry: Entry): string => {
    const { source } = entry;
    if (source.kind !== "postgres") throw misplaced(entry, `comes from ${KIND_NAMES[source.kind]}`);
    const [db, another] = source.dbs;
    if (db === undefined || another) throw misplaced(entry, "is spread over several dbs");
    first ??= { entry, db };
    if (db !== first.db) {
      const other = `${printFact(first.entry.factType)} is on ${quote(first.db.name)}`;
      throw misplaced(entry, `is on the db ${quote(db.name)}, while ${other}`);
    }
    try {
      return toStatement(source.query, DIALECTS.postgres).text.trim();
    } catch (cause) {
      throw new FactsyncError(`${entry.place}: ${messageOf(cause)}`, { cause });
    }
  };
  return { sqlTypes, bindings: entries.map((entry) => ({ factType: entry.factType, query: () => queryOf(entry) })) };
}

function misplaced({ place, factType }: Entry, where: string): FactsyncError {
  return new FactsyncError(
    `${place}: ${printFact(factType)} ${where}; every fact type that the SQL needs must be on one PostgreSQL db`,
  );
}
