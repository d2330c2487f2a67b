import type { CsvSource } from "../../config/config.js";
import { printable, quote } from "../../facts/print.js";
import { didYouMean } from "../../facts/suggest.js";
import { count } from "../../support/words.js";
import { footerOf, isCommandTag, isRule } from "./client-lines.js";
import { columnsOf, distance, missing, OTHER_CASE } from "./names.js";
import { CsvProblem, type Warn } from "./problem.js";
import { firstRow, type Syntax } from "./rows.js";

interface Line {
  readonly text: string;
  readonly line: number;
  readonly offset: number;
}

/** Its `Line` is the one where the row starts. */
export interface Header extends Syntax, Line {
  readonly names: readonly string[];
  /** For each configured field, its index in a row. */
  readonly columns: readonly number[];
}

type Candidate = Omit<Header, "columns">;

/** The header must start within this many lines. */
export const HEADER_LINES = 50;

export const DELIMITERS = [",", ";", "\t", "|"];
/** Excel's way for a first line to name the delimiter. */
const SEP_LINE = /^"?sep=(.)"?[,;\t ]*(?:[\r\n]|$)/i;
const SHOWN_NAMES = 30;

/** Finds the first row that holds every configured field, and with it the delimiter. `head` is the file's start. */
export function findHeader(head: string, source: CsvSource, warn: Warn): Header {
  const sep = SEP_LINE.exec(head)?.[1];
  const declared = source.delimiter ?? sep;
  const delimiters = declared === undefined ? DELIMITERS : [declared];
  const { fields } = source;
  const quotes = source.quote !== "none";
  const seen: Candidate[] = [];

  const read = ({ text, line, offset }: Line): Candidate[] =>
    delimiters
      .map((delimiter) => ({ delimiter, quotes }))
      .map((syntax) => ({ ...syntax, names: firstRow(head.slice(offset), syntax) ?? [], text, line, offset }))
      // Widest first: to any other delimiter, a tab at the end of "user\t" is just a space to trim.
      .sort((a, b) => b.names.length - a.names.length);

  const written = [...lines(head)].filter(({ text, line }) => text.trim() !== "" && (line > 1 || sep === undefined));
  for (const [i, one] of written.entries()) {
    const readings = read(one);
    const found = readings.find(({ names }) => missing(names, fields).length === 0);
    if (found !== undefined && !isLabel(found, written.slice(i + 1, i + 2).flatMap(read), fields)) {
      checkAbove(found, seen, fields, warn);
      return { ...found, columns: columnsOf(found.names, fields, found.line) };
    }
    seen.push(...readings);
  }
  throw notFound(seen, fields);
}

function* lines(head: string): Generator<Line> {
  let line = 1;
  for (const { 0: text, index: offset } of head.matchAll(/[^\r\n]*(?:\r\n?|\n|$)/g)) {
    if (line > HEADER_LINES) return;
    yield { text, line: line++, offset };
  }
}

function filled(names: readonly string[]): number {
  return names.filter((name) => name !== "").length;
}

/** A line of labels, such as `User Id`, gives way to the very names on the next line. */
function isLabel({ names }: Candidate, next: readonly Candidate[], fields: readonly string[]): boolean {
  const isNear = (row: readonly string[]): boolean =>
    fields.every((field) => row.some((name) => distance(name, field) <= OTHER_CASE));
  return !isNear(names) && next.some((reading) => isNear(reading.names));
}

/**
 * Lines above the header are skipped as a title. Full rows right above it may instead be data, as when a file was
 * sorted with its header; or the "header" may be data itself, such as a role that happens to be called "user".
 */
function checkAbove(header: Candidate, seen: readonly Candidate[], fields: readonly string[], warn: Warn): void {
  const width = filled(header.names);
  const full = seen
    .filter((row) => row.delimiter === header.delimiter && filled(row.names) >= width)
    .filter(({ names, text }) => !isRule({ cells: names, text }) && footerOf(text) === undefined && !isCommandTag(text))
    .map((row) => row.line);
  const nearest = full.at(-1);
  if (nearest === undefined) return;
  const adjoins = nearest === header.line - 1;
  // Two fields do not turn up in one row of data by chance; a single one can.
  const byChance = new Set(fields).size === 1 && width > 1;
  if (byChance ? adjoins || full.length > 1 : adjoins && full.at(-2) === nearest - 1) {
    const names = [...new Set(fields)].map(quote).join(", ");
    throw new CsvProblem(
      `this is the first row to hold ${names}, but the rows above it look like a table already; the header must come first`,
      header.line,
    );
  }
  if (adjoins || byChance || (width > 1 && full.length > 1))
    warn("the line was skipped as a title, though it is as wide as the header", nearest);
}

/** Describes the row most like a header: the one with the most fields, else the widest, else the first. */
function notFound(seen: readonly Candidate[], fields: readonly string[]): CsvProblem {
  const lacks = ({ names }: Candidate): string[] => missing(names, fields);
  const [best] = seen.toSorted((a, b) => lacks(a).length - lacks(b).length || filled(b.names) - filled(a.names));
  if (best === undefined) return new CsvProblem("the file is empty; even with no rows it needs a header");
  if (best.names.length === 0) {
    return new CsvProblem("the header has a quote that is misplaced or never closed", best.line);
  }

  const absent = lacks(best);
  const more = best.names.length - SHOWN_NAMES;
  const shown = best.names.slice(0, SHOWN_NAMES).map((name) => quote(name.slice(0, 80)));
  const columns = shown.join(", ") + (more > 0 ? ` and ${count(more, "other")}` : "");
  const hint = absent.length === 1 ? printable(didYouMean(absent[0] ?? "", best.names)) : "";
  return new CsvProblem(
    `no column is named ${absent.map(quote).join(" or ")}; the header has ${columns}${hint}`,
    best.line,
  );
}
