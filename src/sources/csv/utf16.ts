import { isUtf8 } from "node:buffer";
import { type Block, countLineBreaks, refuse } from "./block.js";
import { CsvProblem } from "./problem.js";

/*
 * `>>` in a shell adds UTF-8 or ASCII to a file that PowerShell or Excel wrote as UTF-16. Each two of those bytes are a
 * valid character, mostly a Chinese one, so the added rows turn into one long word with no error.
 */

const MESSAGE = "the file is UTF-16, but text in another encoding was added here; save it in one encoding";

/** An added LF is the high byte of a Gurmukhi or Gujarati character, which no real text puts right after Chinese. */
const ADDED_LINE_END = /[\u2c00-\ud7ff][\u0a00-\u0aff]|[\u0a00\u0a0d]/;
/** What two bytes of text make. */
const WIDE = /[\u0900-\uffff]/;
/** The bytes of a line that was added after a last one with no line break, and has none itself. */
const ADDED_LAST_LINE = /\n[ -~]{7,}$/;
/** A last line this long does not spell UTF-8 by chance. */
const LONG_LINE = 8;

/** Makes a check for each block of one UTF-16 file. */
export function addedTextCheck(encoding: string): (block: Block) => void {
  let hasWideText = false;
  return (block) => {
    const { text, line } = block;
    if (!WIDE.test(text)) return;
    refuse(block, ADDED_LINE_END, MESSAGE);

    const start = Math.max(text.lastIndexOf("\n"), text.lastIndexOf("\r")) + 1;
    hasWideText ||= WIDE.test(text.slice(0, start));
    const unended = Buffer.from(text.slice(start), "utf16le");
    if (encoding === "utf-16be") unended.swap16();
    const isText = unended.length > 0 && isUtf8(unended) && !/[^\P{Cc}\t\r\n]/u.test(unended.toString());
    const hasAddedLine = !hasWideText && ADDED_LAST_LINE.test(unended.toString("latin1"));
    if (hasAddedLine || (isText && (!hasWideText || text.length - start >= LONG_LINE))) {
      throw new CsvProblem(`${MESSAGE}. If the line is right, end it with a line break`, line + countLineBreaks(text));
    }
  };
}
