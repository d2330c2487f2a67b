import { isUtf8 } from "node:buffer";
import { readFile } from "node:fs/promises";
import { codeOf, messageOf } from "../facts/errors.js";
import { decode, detectEncoding, firstLinesByEncoding, LEGACY_ENCODING, LINE_BREAK } from "../support/encoding.js";
import { findNotWestern } from "../support/western.js";
import { type Position, type Problems, TOP } from "./problems.js";

const READ_FAILURES: Readonly<Record<string, string>> = {
  ENOENT: "there is no such file",
  EISDIR: "this is a folder, not a config file",
  EACCES: "permission to read the file was denied",
};

/** A config file's text, however an editor saved it, with LF line breaks. */
export async function readText(problems: Problems): Promise<string | undefined> {
  let bytes: Buffer;
  try {
    bytes = await readFile(problems.file);
  } catch (error) {
    return problems.add(TOP, READ_FAILURES[codeOf(error) ?? ""] ?? `the file cannot be read: ${messageOf(error)}`);
  }

  const encoding = detectEncoding(bytes);
  if (encoding === "utf-32") return problems.add(TOP, "the file is UTF-32; save it as UTF-8");
  const text = decode(bytes, encoding).replace(/\r\n?/g, "\n");

  // Only in valid UTF-8 is U+FFFD sure to be what was written, and not the decoder's mark for bytes that spell nothing.
  const damage = text.search(encoding === "utf-8" && isUtf8(bytes) ? /\0/ : /[\0\u0080-\u009f\ufffd]/);
  if (damage >= 0) return problems.add(positionIn(text, damage), "this byte is not text; save the file as UTF-8");
  if (encoding === LEGACY_ENCODING) {
    const { utf8, legacy = 0 } = firstLinesByEncoding(bytes);
    const at = { line: legacy + 1, column: 1 };
    if (utf8 !== undefined)
      return problems.add(at, `this line is not UTF-8, but line ${utf8 + 1} is; save the file as UTF-8`);
    const foreign = findNotWestern(bytes);
    if (foreign >= 0) {
      const place = positionIn(bytes.toString("latin1"), foreign);
      return problems.add(place, "this text is neither UTF-8 nor Windows-1252; save the file as UTF-8");
    }
    problems.warn(at, "this line is not UTF-8, so the file was read as Windows-1252");
  }
  return text;
}

/** Text pasted from a web page can hold no-break spaces, which look like the spaces that YAML needs but are not. */
export function explainNoBreakSpaces(text: string, problems: Problems): void {
  for (const [index, line] of text.split("\n").entries()) {
    const at = { line: index + 1, column: line.indexOf("\u00a0") + 1 };
    if (at.column > 0 && problems.onLine(at.line)) problems.add(at, "this is a no-break space; type a plain one");
  }
}

function positionIn(text: string, offset: number): Position {
  const lines = text.slice(0, offset).split(LINE_BREAK);
  return { line: lines.length, column: (lines.at(-1)?.length ?? 0) + 1 };
}
