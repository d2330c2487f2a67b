/**
 * Row text: how ids travel between sources, stores and the diff. It is what PostgreSQL's `COPY … TO STDOUT` writes,
 * so that those bytes need no decoding: UTF-8, one row a line, cells parted by tabs, `\N` for NULL, and a backslash
 * escape for each of `\ \b \f \n \r \t \v`. An id has exactly one spelling, so equal rows are equal bytes.
 */

import { type Fact, type FactType, fill } from "./fact.js";

const ESCAPES: Readonly<Record<string, string>> = {
  "\\": "\\\\",
  "\b": "\\b",
  "\f": "\\f",
  "\n": "\\n",
  "\r": "\\r",
  "\t": "\\t",
  "\v": "\\v",
};
const UNESCAPES: Readonly<Record<string, string>> = Object.fromEntries(
  Object.entries(ESCAPES).map(([character, escaped]) => [escaped, character]),
);
const SPECIAL = /[\\\b\f\n\r\t\v]/g;

/** Whole lines of row text: a string, or bytes that come with their count. */
export type Lines = string | { readonly bytes: Uint8Array; readonly rows: number };

export const NULL_CELL = "\\N";

/** Starts a line that stands for a row which a driver could not spell. No cell starts so, since this is no escape. */
const BAD_ROW = "\\!";

/** The line, with its break, that a driver yields in place of a row with a bad value. It never gets past `RowChecker`. */
export function encodeBadRow(problem: string): string {
  return `${BAD_ROW}${encodeCell(problem)}\n`;
}

/** The problem in a line from `encodeBadRow`, given without its break. Undefined for an ordinary line. */
export function decodeBadRow(line: string): string | undefined {
  return line.startsWith(BAD_ROW) ? decodeCell(line.slice(BAD_ROW.length)) : undefined;
}

export function encodeCell(text: string | null): string {
  return text === null ? NULL_CELL : text.replace(SPECIAL, (character) => ESCAPES[character] ?? character);
}

/** A NULL comes back as the empty string: neither is an id. */
export function decodeCell(cell: string): string {
  if (!cell.includes("\\")) return cell;
  return cell === NULL_CELL ? "" : cell.replace(/\\./g, (escaped) => UNESCAPES[escaped] ?? escaped);
}

/** One row, with its line break. */
export function encodeRow(cells: readonly (string | null)[]): string {
  return `${cells.map(encodeCell).join("\t")}\n`;
}

/** The cells of one line, given without its line break. */
export function decodeRow(line: string): string[] {
  return line.split("\t").map(decodeCell);
}

/** The line, without its break, that holds the ids in the places of the fact type's variables. */
export function rowOf(factType: FactType, fact: Fact): string {
  return fact.args
    .filter((_, i) => factType.args[i]?.id === null)
    .map(({ id }) => encodeCell(id))
    .join("\t");
}

export function factOf(factType: FactType, row: string): Fact {
  return fill(factType, decodeRow(row));
}
