import { LINE_BREAK } from "../../support/encoding.js";
import { countLineBreaks } from "./block.js";
import type { Header } from "./header.js";
import { CsvProblem } from "./problem.js";
import type { Row } from "./rows.js";

export const SETTLE_QUOTES = `set quote: none if quotes are ordinary characters in this file, or quote: '"' if the cell is right`;

const OUTSIDE_PROSE: Readonly<Record<string, RegExp>> = { ",": /,(?! )/, ";": /;(?! )/ };

/**
 * Two stray quotes pair up into a well-formed cell, which holds the rows between them. Throws if a cell of several
 * lines reads as rows once its quotes are taken for ordinary characters. With a single column every line does, so there
 * it takes a whole line between the quotes; a cell of just two lines is only doubtful, and the result says so. So is one
 * where just the last line makes a row, as among rows that leave out their last cells, or where some rows are too wide.
 */
export function checkQuotes(row: Row, header: Header): "doubtful" | "sound" {
  const { cells, line, text } = row;
  const { delimiter, names, columns } = header;
  const isWhole = ({ length }: readonly string[]): boolean => length === names.length || length === cells.length;
  const isData = (parts: readonly string[]): boolean =>
    isWhole(parts) && columns.every((column) => parts[column]?.trim()) && parts.every(isBare);
  const separator = separatorOf(text, header);
  const split = (part: string): string[] => part.split(separator);

  let verdict: "doubtful" | "sound" = "sound";
  for (const [i, cell] of cells.entries()) {
    const hasSeparator = typeof separator === "string" ? cell.includes(separator) : separator.test(cell);
    if (names.length > 1 && cells.length === names.length && !hasSeparator) continue;
    const [first = [], ...between] = cell.split(LINE_BREAK).map(split);
    const last = between.pop();
    if (last === undefined) continue;
    const opening = [...cells.slice(0, i), ...first];
    const closing = [...last, ...cells.slice(i + 1)];
    const inner = between.filter((parts) => parts.join("").trim() !== "");
    const allAreRows =
      isWhole(opening) && isWhole(closing) && [first, last].flat().every(isBare) && inner.every(isData);
    if (names.length === 1 && inner.length === 0) {
      if (allAreRows) verdict = "doubtful";
    } else if (allAreRows || inner.some((parts) => isData(parts) && parts.filter(Boolean).length > 1)) {
      const end = line + countLineBreaks(cells.slice(0, i + 1).join(delimiter));
      const cause = `a quoted cell runs from this row to line ${end}, and holds what look like whole rows`;
      throw new CsvProblem(`${cause}; ${SETTLE_QUOTES}`, line);
    } else if (closing.length > 2 && last.length > 1 && isData(closing)) {
      verdict = "doubtful";
    } else if ([opening, ...inner, closing].every((parts) => parts.length >= names.length && parts.every(isBare))) {
      verdict = "doubtful";
    }
  }
  return verdict;
}

/** A quote among other characters was doubled in the file, which only a program that quotes cells would do. */
function isBare(part: string): boolean {
  return part.length < 2 || !part.includes('"');
}

/** A comma or a semicolon before a space is prose, as in an address, unless the file spaces its cells that way. */
function separatorOf(text: string, { delimiter, text: names }: Header): RegExp | string {
  const unquoted = [names, text.slice(0, text.indexOf('"')), text.slice(text.lastIndexOf('"'))];
  return (!unquoted.some((part) => part.includes(`${delimiter} `)) && OUTSIDE_PROSE[delimiter]) || delimiter;
}
