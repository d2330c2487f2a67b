import type { Row } from "./rows.js";

/** A cell of a rule, or a whole one, as psql, mysql, sqlcmd, SQL*Plus and sqlite3 draw it. */
const RULE_CELL = /^[-=+|:\s\u2500-\u257f]*$/;
const STROKE = /[-=\u2500-\u257f]{3}/;

/** The rest of the line, as long as it is one cell. */
const REST = String.raw`(?:, \d+ warning)?[^,;|\t]*`;
const ROWS = "(?:[Rr]ow|record|Zeile|ligne|fila|linha|registro|rig[ah]|rij|rad|wiersz|строк|行|개)";
const ROW_COUNTS = [
  // psql and sqlcmd, which translate it.
  String.raw`\((?<bracketed>\d[\d,]*) ?${ROWS}[\p{L} ()]*\)`,
  // mysql, SQL*Plus, Db2 and SnowSQL.
  String.raw`(?<bare>\d[\d,]*) (?:[Rr]ow|record)(?:s|\(s\))? (?:in set|selected|affected|returned|fetched|produced)\b${REST}`,
  String.raw`no rows selected|Empty set \(${REST}`,
];
const TIMINGS = [
  String.raw`Time: [\d.,]+ ?m?s\b${REST}`,
  String.raw`(?:Completion time|Elapsed|Run Time): (?:real )?\d[\d:.-]{4}${REST}`,
];
/** The end of psql's COPY, a prompt of SQL*Plus, Excel's `sep=` line, and Markdown's fence around pasted text. */
const MARKS = [String.raw`COPY \d+|\\\.`, `SQL>${REST}`, "sep=.", "```(?:csv)?"];
/** What psql, mysql, sqlcmd and SQL*Plus say of a script's other statements. */
const STATUSES = [
  String.raw`SELECT \d+|Query OK, \d+ rows? affected${REST}|Changed database context to '${REST}`,
  String.raw`PL/SQL procedure successfully completed\.|Session altered\.|mysql: \[Warning\] ${REST}`,
  String.raw`(?:psql:\S* )?(?:NOTICE|WARNING): {2}${REST}|Warning: Null value is eliminated ${REST}`,
  `Disconnected from Oracle ${REST}`,
];
/** psql's word that a statement ran. It could as well be an id, such as a privilege's. */
const COMMAND_TAG =
  /^(?:BEGIN|START TRANSACTION|COMMIT|ROLLBACK|(?:RE)?SET|(?:CREATE|ALTER|DROP) [A-Z ]+|(?:INSERT 0|UPDATE|DELETE) \d+)\s*$/;
/** How the same clients, and sqlite3, start to report an error. */
const FAILURE =
  /^(?:(?:psql:\S* )?(?:ERROR|FATAL): {2}|psql: error: |ERROR \d{4} \(\w{5}\)|Msg \d+, Level \d+, State |ORA-\d{5}: |(?:Parse|Runtime) error near line \d)/;
/** A spreadsheet pads such a line with delimiters. */
const FOOTER = new RegExp(
  String.raw`^\s*(?:${[...ROW_COUNTS, ...TIMINGS, ...STATUSES, ...MARKS].join("|")})[\s,;|]*$`,
  "u",
);

/** Lines which show that the rows around them are not the table that was meant. */
const FAULTS = [
  { pattern: FAILURE, message: "the line is a SQL client's error, so rows may be missing; export the file again" },
  {
    pattern: /^(?:-\[ RECORD \d+ \]|\*{9,} \d+\. row \*)/,
    message: "the line starts a record that a SQL client printed one column to a line; export the rows as CSV",
  },
  { pattern: /^(?:<{7}|>{7}) \S/, message: "the line marks a merge conflict; resolve it" },
];
const ANY_FAULT = new RegExp(FAULTS.map(({ pattern }) => pattern.source).join("|"));

/** Why a file with this line cannot be read. A whole row that only starts like such a line, as a title may, is data. */
export function faultOf({ cells, text }: Row, names: readonly string[]): string | undefined {
  if (!ANY_FAULT.test(text)) return undefined;
  const isProse = text.split(", ").length === cells.length;
  if (cells.length === names.length && cells.slice(1).some(Boolean) && !isProse) return undefined;
  return FAULTS.find(({ pattern }) => pattern.test(text))?.message;
}

export function isCommandTag(text: string): boolean {
  return COMMAND_TAG.test(text);
}

export function isRule({ cells, text }: Pick<Row, "cells" | "text">): boolean {
  return cells.every((cell) => RULE_CELL.test(cell)) && STROKE.test(text) && !text.includes('"');
}

/** Right under the header a rule is expected, so it may be in quotes, or as short as the names are. */
export function isUnderline({ cells, text }: Row, names: readonly string[]): boolean {
  if (!cells.every((cell) => RULE_CELL.test(cell))) return false;
  const isDrawn = (name: string, i: number): boolean =>
    names.length > 1 ? name === "" || Boolean(cells[i]) : cells[i]?.length === name.length;
  return STROKE.test(text) || names.every(isDrawn);
}

/** What a SQL client prints under its rows, with how many it says there were. In quotes, the same words are a value. */
export function footerOf(text: string): { readonly rows: number | undefined } | undefined {
  const found = FOOTER.exec(text);
  if (found === null) return undefined;
  const digits = found.groups?.bracketed ?? found.groups?.bare;
  return { rows: digits === undefined ? undefined : Number(digits.replaceAll(",", "")) };
}
