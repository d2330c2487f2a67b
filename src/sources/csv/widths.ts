import { quote } from "../../facts/print.js";
import { count } from "../../support/words.js";
import type { Doubts } from "./doubts.js";
import { DELIMITERS, type Header } from "./header.js";
import { missing } from "./names.js";
import { CsvProblem } from "./problem.js";
import type { Row } from "./rows.js";

/**
 * Holds the rows under one header to its width. Some programs leave out a row's last cells when they are empty, and some
 * end every row with a delimiter. A cell too many in only some rows is a value that holds the delimiter.
 */
export class Widths {
  #first: Row | undefined;
  #expected: number;

  constructor(
    private readonly header: Header,
    private readonly fields: readonly string[],
    private readonly doubts: Doubts,
  ) {
    this.#expected = header.names.length;
  }

  check(row: Row): void {
    const { cells, line } = row;
    const { length } = this.header.names;
    if (this.#first === undefined) {
      this.#first = row;
      if (cells.length > length && this.#endsInDelimiter(row)) this.#expected = cells.length;
    }
    if (cells.length === length && this.#expected === length) return;
    if (cells.length === this.#expected && cells.findLastIndex(Boolean) < length) return;
    if (cells.length > length) throw this.#tooWide(row);
    if (row.unended && !this.doubts.has("short")) {
      const cut = cells.length < length ? this.#describe(row) : "the row lacks the delimiter that ends the others";
      throw new CsvProblem(`the file looks cut off: ${cut}. If it is whole, end it with a line break`, line);
    }
    if (this.#expected > length) throw this.#tooWide(this.#first);
    this.#refuseOtherDelimiter(row);
    this.doubts.add("short", `${this.#describe(row)}; the last ones were taken as empty`, line);
  }

  /** To be called after the last row. A single row cannot show that its last delimiter is a habit of the file. */
  finish(rows: number): void {
    if (rows !== 1 || this.#first === undefined || this.#expected === this.header.names.length) return;
    const message = `${this.#describe(this.#first)}; its last delimiter was ignored`;
    this.doubts.add("ended", message, this.#first.line);
  }

  /** Not where the header ends in one too, and not in `Doe, Jo,admin,`, whose space shows which comma is too many. */
  #endsInDelimiter({ text }: Row): boolean {
    const { names, delimiter } = this.header;
    const isSpaced = this.header.text.includes(`${delimiter} `);
    const [, ...later] = text.replace(/"[^"]*"/g, "x").split(delimiter);
    return names.at(-1) !== "" && later.every((cell) => cell.trim() === "" || cell.startsWith(" ") === isSpaced);
  }

  #refuseOtherDelimiter({ cells: [cell = "", ...others], line }: Row): void {
    const isHeader = (names: string[]): boolean => names.length > 1 && missing(names, this.fields).length === 0;
    if (others.length > 0 || !DELIMITERS.some((delimiter) => isHeader(cell.split(delimiter)))) return;
    throw new CsvProblem("the row is a second header, with another delimiter; give each table a file of its own", line);
  }

  #tooWide(row: Row): CsvProblem {
    const advice = `put quotes around a value that holds ${quote(this.header.delimiter)}`;
    return new CsvProblem(`${this.#describe(row)}; ${advice}`, row.line);
  }

  #describe({ cells }: Row): string {
    return `the row has ${count(cells.length, "cell")}, but the header has ${this.header.names.length}`;
  }
}
