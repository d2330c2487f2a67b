import { compareBytes } from "../facts/fact.js";
import { printable, quote } from "../facts/print.js";
import { printLines } from "./terminal.js";

/** Keeps one write's text far below the longest string that Node can hold. */
const LINES_AT_ONCE = 10_000;

/** In the order of `LC_ALL=C sort`, so that `comm` and `diff` can compare two answers. */
export function printSorted(lines: readonly string[]): Promise<void> {
  return printInOrder(lines.toSorted(compareBytes));
}

export async function printInOrder(lines: readonly string[]): Promise<void> {
  for (let at = 0; at < lines.length; at += LINES_AT_ONCE) await printLines(lines.slice(at, at + LINES_AT_ONCE));
}

/** Alone on its line an id needs no quotes, unless it would upset a terminal or could pass for a quoted one. */
export async function printIds(ids: Promise<readonly string[]>): Promise<void> {
  return printSorted(
    (await ids).map((id) => (id === "" || id.startsWith('"') || printable(id) !== id ? quote(id) : id)),
  );
}
