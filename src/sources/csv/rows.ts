import { CsvError, type Options, parse } from "csv-parse/sync";
import { LINE_BREAK } from "../../support/encoding.js";
import { type Block, countLineBreaks } from "./block.js";
import { CsvProblem, MAX_ROW_BYTES } from "./problem.js";

export interface Row {
  /** Unquoted ones are trimmed. */
  readonly cells: readonly string[];
  /** Where the row starts. */
  readonly line: number;
  /** As it is written, without the line break that ends it. */
  readonly text: string;
  /** Set if a quoted cell holds a line break. */
  readonly multiline?: boolean;
  /** Set on a last row that no line break ends. */
  readonly unended?: boolean;
}

/** How a file's rows are parted into cells. */
export interface Syntax {
  readonly delimiter: string;
  /** False if a quote is a character like any other. */
  readonly quotes: boolean;
}

/** Blank lines may or may not be among the rows. */
interface Parsed {
  readonly rows: Row[];
  /** The start of a last row that ends inside quotes. */
  readonly open?: Block;
}

const OR_NO_QUOTES = "If quotes are ordinary characters in this file, set quote: none";

/** All that comes between one row and the next. */
const BLANK_LINES = /^\s*[\r\n]/;

const OPTIONS: Options = {
  record_delimiter: ["\r\n", "\n", "\r"],
  trim: true,
  // Lets `5" disk` through. Together with `trim`, text after a closing quote is still an error.
  relax_quotes: true,
  relax_column_count: true,
  skip_empty_lines: true,
};

/** The rows of each block, in order. A row whose quoted cell runs on into the next block comes with that one. */
export async function* readRows(blocks: AsyncIterable<Block>, syntax: Syntax): AsyncGenerator<Row[]> {
  let open: Block | undefined;
  for await (const next of blocks) {
    const block = open === undefined ? next : { text: open.text + next.text, line: open.line };
    const parsed = splitSimple(block, syntax) ?? parseBlock(block, syntax.delimiter);
    open = parsed.open;
    if (open !== undefined && Buffer.byteLength(open.text) > MAX_ROW_BYTES) {
      throw new CsvProblem(`a quote opened in this row is still not closed after 1 MB. ${OR_NO_QUOTES}`, open.line);
    }
    const ended = open !== undefined || block.text.endsWith("\n") || block.text.endsWith("\r");
    yield ended ? parsed.rows : parsed.rows.map((row, i, { length }) => ({ ...row, unended: i === length - 1 }));
  }
  if (open !== undefined)
    throw new CsvProblem(`a quote opened in this row is never closed. ${OR_NO_QUOTES}`, open.line);
}

/** The cells of the row that the text starts with, if that is a well-formed one. */
export function firstRow(text: string, { delimiter, quotes }: Syntax): string[] | undefined {
  try {
    return parse(text, { ...OPTIONS, delimiter, quote: quotes, to: 1 })[0];
  } catch (error) {
    if (error instanceof CsvError) return undefined;
    throw error;
  }
}

/**
 * A shortcut that gives what `parseBlock` would, five times faster, for the blocks that most files are made of: those
 * where no quoted cell holds a delimiter, a line break or a quote. For any other block it gives nothing.
 */
export function splitSimple({ text, line }: Block, { delimiter, quotes }: Syntax): Parsed | undefined {
  const rows: Row[] = [];
  for (const row of text.split(text.includes("\r") ? LINE_BREAK : "\n")) {
    const cells: string[] = [];
    // Much faster than `split`, on text this short.
    for (let start = 0, end = 0; end >= 0; start = end + delimiter.length) {
      end = row.indexOf(delimiter, start);
      const padded = end < 0 ? row.slice(start) : row.slice(start, end);
      const cell = padded.trim();
      if (!quotes || !cell.startsWith('"')) cells.push(cell);
      else if (padded.endsWith('"') && cell.indexOf('"', 1) === cell.length - 1) cells.push(cell.slice(1, -1));
      else return undefined;
    }
    rows.push({ cells, line: line + rows.length, text: row });
  }
  return { rows };
}

export function parseBlock({ text, line }: Block, delimiter: string): Parsed {
  const bytes = Buffer.from(text);
  const rows: Row[] = [];
  // The parser's own line count takes a quoted CRLF for two lines.
  let filledLines = 0;
  let consumed = 0;
  try {
    parse(bytes, {
      ...OPTIONS,
      delimiter,
      on_record(cells, info) {
        const written = withoutBreaks(bytes.toString("utf8", consumed, info.bytes));
        const breaks = countLineBreaks(written);
        rows.push({ cells, line: line + filledLines + info.empty_lines, text: written, multiline: breaks > 0 });
        filledLines += breaks + 1;
        consumed = info.bytes;
        return null;
      },
    });
    return { rows };
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    const start = line + filledLines + Number(error.empty_lines);
    if (error.code === "CSV_QUOTE_NOT_CLOSED") {
      return { rows, open: { text: bytes.toString("utf8", consumed).replace(BLANK_LINES, ""), line: start } };
    }
    throw new CsvProblem(
      `text follows a closing quote; close each quoted cell, and write a quote inside one as "". ${OR_NO_QUOTES}`,
      start,
    );
  }
}

function withoutBreaks(text: string): string {
  const end = text.endsWith("\r\n") ? 2 : Number(text.endsWith("\n") || text.endsWith("\r"));
  return text.slice(0, text.length - end).replace(BLANK_LINES, "");
}
