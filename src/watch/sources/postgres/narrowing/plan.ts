import pg from "pg";
import type { Entry } from "../../../../config/config.js";
import { FactsyncError, messageOf } from "../../../../facts/errors.js";
import { variableTypes } from "../../../../facts/fact.js";
import { TransientError } from "../../../../sources/driver.js";
import { describe } from "../../../../sources/postgres/copy.js";
import { DIALECT } from "../../../../sources/postgres/session.js";
import { checkColumns, toStatement } from "../../../../sources/sql.js";
import { type Catalog, type Table, Unstreamable } from "../catalog/catalog.js";
import type { Session } from "../connection/session.js";
import { arrayOf, only } from "../sql/values.js";
import { type Output, outputOf, type SqlType } from "./output.js";
import { Query } from "./query.js";
import { restrictionsOf } from "./restrictions.js";
import { checkSpelling } from "./spelling.js";
import { usedColumnsOf } from "./used-columns.js";

/** Errors in the query itself: a feature, a value, a schema, a name or a privilege. */
const LASTING_STATES = /^(?:0A|22|3F|42)/;

/** How to stream an entry if its tables are published, or else why it is polled. Needs a snapshot. */
export async function planEntry(entry: Entry, catalog: Catalog): Promise<Query | string> {
  if (entry.source.kind !== "postgres") throw new RangeError("only PostgreSQL streams");
  const { session } = catalog;
  const { shapeOf } = await import("./shape.js");
  let failure = "its query fails";
  try {
    const { text } = toStatement(entry.source.query, DIALECT);
    const outputs = await outputsOf(session, text, variableTypes(entry.factType));
    const shape = await shapeOf(text, catalog);
    await checkSpelling(shape, session);
    const restrictions = restrictionsOf(shape);
    // Planning also checks our privileges on the tables under a view.
    failure = "it cannot be narrowed to changed rows";
    for (const restriction of restrictions) await session.read(`explain ${restriction.sql([])}`);
    return new Query(entry, text, outputs, restrictions, usedColumnsOf(shape));
  } catch (error) {
    if (error instanceof Unstreamable) return error.message;
    const isLasting =
      error instanceof pg.DatabaseError
        ? LASTING_STATES.test(error.code ?? "")
        : error instanceof FactsyncError && !(error instanceof TransientError);
    if (!isLasting) throw error;
    return `${failure} (${messageOf(error)})`;
  }
}

async function outputsOf(session: Session, text: string, types: readonly string[]): Promise<Output[]> {
  const fields = await session.use((client) => describe(client, text));
  checkColumns(
    fields.map(({ name }) => name),
    types.length,
  );
  const sqlTypes = await session.read<SqlType & { oid: number }>(`
    select oid, typname as name, format_type(oid, -1) as sql from pg_type
    where oid = any(${arrayOf(fields.map(({ dataTypeID }) => dataTypeID))}::oid[])`);
  return fields.map((field, i) =>
    outputOf(field, only(sqlTypes.filter(({ oid }) => oid === field.dataTypeID)), types[i] ?? "", `c${i}`),
  );
}

/** Why the publication would keep some change of these tables from us, of the kind that `--setup` cannot mend. */
export function whyFiltered(tables: Iterable<Table>): string | undefined {
  const part = [...tables].flatMap(({ parts }) => parts).find(({ isFiltered }) => isFiltered);
  return part && `the publication has a row filter or a column list for ${part.name}; publish it whole`;
}

export function whyUnpublished(tables: Iterable<Table>): string | undefined {
  const part = [...tables].flatMap(({ parts }) => parts).find(({ publishedAs }) => publishedAs === null);
  return part && `${part.name} is not in the publication; see watch --setup`;
}
