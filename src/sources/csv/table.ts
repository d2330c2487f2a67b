import type { CsvSource } from "../../config/config.js";
import { quote } from "../../facts/print.js";
import { count, number } from "../../support/words.js";
import { faultOf, footerOf, isCommandTag, isRule, isUnderline } from "./client-lines.js";
import { Doubts } from "./doubts.js";
import type { Header } from "./header.js";
import { LaterHeaders } from "./later-header.js";
import { CsvProblem, type Warn } from "./problem.js";
import type { Row } from "./rows.js";
import { checkQuotes, SETTLE_QUOTES } from "./stray-quotes.js";
import { Values } from "./values.js";
import { Widths } from "./widths.js";

/** A header, and what is known of the rows under it. */
interface Section {
  readonly header: Header;
  readonly later: LaterHeaders;
  readonly widths: Widths;
  /** The rows of data so far. */
  rows: number;
}

/** Tells the rows of data from the other lines below a header, and picks the configured fields out of them. */
export class Table {
  readonly #doubts = new Doubts();
  readonly #values: Values;
  #section: Section;
  /** Since the last row count. A client that prints pages repeats the header, and counts them all. */
  #uncounted = 0;
  /** Whether a row count has ended the table, and no header has come since. */
  #isClosed = false;

  constructor(
    header: Header,
    private readonly source: CsvSource,
  ) {
    this.#values = new Values(source.nullValues, this.#doubts);
    this.#section = this.#open(header);
  }

  /** Row text for those of these rows that are data. */
  encode(rows: readonly Row[]): string {
    let text = "";
    for (const row of rows) {
      if (row.multiline && this.source.quote === undefined) this.#checkQuotes(row);
      if (row.line === this.#section.header.line || row.cells.every((cell) => cell === "")) continue;
      if (this.#isDecoration(row) || this.#isHeader(row)) continue;
      this.#section.widths.check(row);
      this.#section.rows++;
      this.#uncounted++;
      let separator = "";
      for (const column of this.#section.header.columns) {
        text += separator + this.#values.encode(row.cells[column] ?? "", row.line);
        separator = "\t";
      }
      text += "\n";
    }
    return text;
  }

  /** To be called after the last row. Gives one warning for each kind of doubt. */
  finish(warn: Warn): void {
    this.#section.widths.finish(this.#section.rows);
    this.#doubts.report(warn);
  }

  #open(header: Header): Section {
    const { fields } = this.source;
    return {
      header,
      later: new LaterHeaders(header, fields),
      widths: new Widths(header, fields, this.#doubts),
      rows: 0,
    };
  }

  #checkQuotes(row: Row): void {
    if (checkQuotes(row, this.#section.header) === "sound") return;
    const doubt =
      this.#section.header.names.length === 1
        ? "two lines in quotes were taken as one id"
        : "a quoted cell of several lines ends in what looks like a row";
    this.#doubts.add("quotes", `${doubt}; ${SETTLE_QUOTES}`, row.line);
  }

  #isDecoration(row: Row): boolean {
    const { header, rows } = this.#section;
    if (isRule(row) || (rows === 0 && isUnderline(row, header.names))) {
      this.#doubts.add("client", "the line is a rule, as SQL clients draw them, and was skipped", row.line);
      return true;
    }
    const fault = faultOf(row, header.names);
    if (fault !== undefined) throw new CsvProblem(fault, row.line);
    const footer = footerOf(row.text);
    if (footer === undefined && !this.#isCommandTag(row)) return false;
    this.#doubts.add(
      "client",
      `${quote(row.text.trim())} is what a program prints around rows, and was skipped`,
      row.line,
    );
    if (footer?.rows !== undefined) this.#checkCount(footer.rows, row.line);
    return true;
  }

  /** Among the rows of a single column it may be an id. */
  #isCommandTag({ cells, line, text }: Row): boolean {
    if (cells.length > 1 || !isCommandTag(text)) return false;
    if (this.#section.header.names.length > 1 || this.#isClosed) return true;
    if (/^(?:COMMIT|ROLLBACK)/.test(text)) {
      this.#doubts.add("tag", `${quote(text)} may be what psql prints after the rows, but was taken as an id`, line);
    }
    return false;
  }

  #checkCount(rows: number, line: number): void {
    // The line too many is that table's header.
    if (this.#isClosed && this.#uncounted === rows + 1) {
      throw new CsvProblem("the line ends a second table, with other columns; give each table a file of its own", line);
    }
    if (rows !== this.#uncounted) {
      const counts = `the line counts ${count(rows, "row")}, but the table above it has ${number(this.#uncounted)}`;
      this.#doubts.add("count", `${counts}; look for a value that holds a line break or a quote`, line);
    }
    this.#uncounted = 0;
    this.#isClosed = true;
  }

  #isHeader(row: Row): boolean {
    const { header, later } = this.#section;
    const found = later.read(row);
    if (found === undefined) return false;
    if (found === "doubtful") {
      this.#doubts.add("like a header", "the row is much like the header, but was taken as data", row.line);
      return false;
    }
    // With a single column the name could as well be a real id, unless there are signs that files were joined.
    if (header.names.length === 1 && !this.#doubts.has("client") && !row.text.startsWith("\ufeff")) {
      this.#doubts.add("name", "the row repeats the header, and was taken as an id", row.line);
      return false;
    }
    if (later.isSame(row.cells)) {
      this.#doubts.add("repeat", "the row repeats the header, and was skipped", row.line);
    } else {
      this.#doubts.add("header", "the row is a header with its own columns; the rows below were read by it", row.line);
    }
    this.#section.widths.finish(this.#section.rows);
    this.#section = this.#open(found);
    this.#isClosed = false;
    return true;
  }
}
