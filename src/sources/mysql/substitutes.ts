/**
 * Some character sets, such as ascii and cp1250, have bytes with no meaning. The server sends `?` or U+FFFD in their
 * place, without a warning, so only another query can tell such a substitute from a character that was really stored.
 */

import mysql from "mysql2";
import { quote } from "../../facts/print.js";
import type { OnBadRow } from "../bad-rows.js";
import { around, describe } from "./columns.js";
import type { Connection } from "./connect.js";
import { streamRows } from "./rows.js";

/** The encodings, in mysql2's words, that lose nothing on their way to UTF-8, or that the decoder checks. */
const LOSSLESS = /^(?:utf|ucs|cesu|gb18030|latin1|binary)/;

/** A query in whose rows the server made substitutes, split in two. */
export interface Substitutes {
  /** What is wrong with one of the bad rows. */
  readonly problem: string;
  /** Selects the rows that have no substitute. */
  readonly goodRowsSql: string;
  /** Selects one cell for each other row: the index of its bad column, a colon, and that value's first bytes in hex. */
  readonly badRowsSql: string;
  readonly columnNames: readonly string[];
}

/** Whether rows have a character that the server uses as a substitute. */
export function mayHoldSubstitute(rows: Buffer): boolean {
  return rows.includes("?") || rows.includes("\uFFFD");
}

/** Undefined if the server made no substitute. The query runs again only if a column's character set can need one. */
export async function findSubstitutes(connection: Connection, text: string): Promise<Substitutes | undefined> {
  // So that each column is described with its own character set.
  await connection.run("set character_set_results = null");
  const fields = await describe(connection, text).finally(() => connection.run("set character_set_results = utf8mb4"));
  const { columns, select } = around(text, fields);
  const marks = (bytes: string): string => `length(${bytes}) - length(replace(${bytes}, '?', ''))`;
  const cases = fields.flatMap(({ characterSet = 0 }, i) => {
    if (LOSSLESS.test(mysql.CharsetToEncoding[characterSet] ?? "binary")) return [];
    const stored = `cast(${columns[i]} as binary)`;
    const sent = `cast(convert(${columns[i]} using utf8mb4) as binary)`;
    const isLossy = `instr(${sent}, x'EFBFBD') > 0 or ${marks(sent)} > ${marks(stored)}`;
    return `when ${isLossy} then concat('${i}:', hex(left(${stored}, 32)))`;
  });
  if (cases.length === 0) return undefined;

  const fault = `case ${cases.join(" ")} end`;
  const badRowsSql = `${select(`${fault} as fault`)} where ${fault} is not null`;
  const [row] = await connection.run(`${badRowsSql} limit 1`);
  if (row === undefined) return undefined;
  const columnNames = fields.map(({ name }) => name);
  const goodRowsSql = `${select(columns.join(", "))} where ${fault} is null`;
  return { problem: describeFault(String(row.fault), columnNames), goodRowsSql, badRowsSql, columnNames };
}

/** The row text that stands for the rows which `goodRowsSql` leaves out. */
export async function* streamBadRows(
  connection: Connection,
  { badRowsSql, columnNames }: Substitutes,
  onBadRow: OnBadRow,
): AsyncGenerator<string> {
  for await (const chunk of streamRows(connection, badRowsSql, onBadRow)) {
    const faults = chunk.toString().split("\n").slice(0, -1);
    yield faults.map((fault) => onBadRow(describeFault(fault, columnNames))).join("");
  }
}

function describeFault(fault: string, columnNames: readonly string[]): string {
  const [index, hex = ""] = fault.split(":");
  const name = columnNames[Number(index)] ?? "";
  return (
    `column ${quote(name)} holds bytes that are not text in its character set ` +
    `(0x${hex.toLowerCase()}); mend the row, or leave it out in the query`
  );
}
