import mysql from "mysql2";
import { DIALECTS, tokensOf } from "../../support/sql-dialects.js";
import type { Connection } from "./connect.js";

/** They choose no rows, and only the outermost SELECT may have them. */
const OUTER_ONLY = /^(?:sql_(?:no_cache|cache|buffer_result|calc_found_rows)|high_priority)$/i;

type Fields = readonly mysql.FieldPacket[];

/** A statement's columns, without running it. One that writes a file or a variable has none. */
export async function describe(connection: Connection, text: string): Promise<Fields> {
  const statement = await connection.call<{ close(): void; columns?: Fields }>((done) =>
    connection.client.prepare(text, done),
  );
  statement.close();
  return statement.columns ?? [];
}

/** MariaDB's JSON is text with a label. */
export function isJson({ columnType, extendedFormat }: mysql.FieldPacket): boolean {
  return columnType === mysql.Types.JSON || extendedFormat === "json";
}

/** Whether the query takes text out of JSON in the way that spells a JSON null as the word `null`. */
export function unquotesJson(query: string): boolean {
  const code = tokensOf(query, DIALECTS.mysql).map(([token]) => (/^['"`]/.test(token) ? " " : token));
  return /->>|json_unquote\(/i.test(code.join(""));
}

/**
 * The query, with its TIMESTAMP columns spelled in UTC whatever the session's zone. They go by way of their stored
 * seconds, since a local time stands for two moments when the clocks go back.
 */
export async function inUtc(connection: Connection, text: string, fields: Fields): Promise<string> {
  const isTimestamp = (field: mysql.FieldPacket): boolean => field.columnType === mysql.Types.TIMESTAMP;
  if (!fields.some(isTimestamp)) return text;
  const [session] = await connection.run("select if(@@time_zone = 'SYSTEM', @@system_time_zone, @@time_zone) as zone");
  if (["UTC", "+00:00"].includes(session?.zone)) return text;

  const { columns, select } = around(text, fields);
  const values = fields.map((field, i) => {
    const [column, seconds] = [columns[i], `unix_timestamp(${columns[i]})`];
    const type = `datetime(${Math.min(field.decimals, 6)})`;
    const utc = `cast(cast('1970-01-01' as datetime) + interval ${seconds} second as ${type})`;
    // The zero date and NULL are the same in every zone.
    const value = isTimestamp(field) ? `if(${seconds} > 0, concat(${utc}), concat(${column}))` : column;
    return `${value} as ${mysql.escapeId(field.name, true)}`;
  });
  return select(values.join(", "));
}

export function asSubquery(query: string): string {
  return tokensOf(query, DIALECTS.mysql)
    .filter(([word]) => OUTER_ONLY.test(word))
    .reduceRight((text, { 0: word, index }) => text.slice(0, index) + text.slice(index + word.length), query);
}

/** Selects from a query's rows. MySQL 5.7 has no WITH, so that is kept for columns that have no name of their own. */
export function around(query: string, fields: Fields): { columns: string[]; select(values: string): string } {
  const text = asSubquery(query);
  const names = new Set(fields.map(({ name }) => name.toLowerCase()).filter((name) => /^\w{1,64}$/.test(name)));
  if (names.size === fields.length) {
    const columns = fields.map(({ name }) => mysql.escapeId(name));
    return { columns, select: (values) => `select ${values} from (\n${text}\n) as factsync_source` };
  }
  const columns = fields.map((_, i) => `c${i}`);
  const source = `with factsync_source (${columns.join(", ")}) as (\n${text}\n)`;
  return { columns, select: (values) => `${source} select ${values} from factsync_source` };
}
