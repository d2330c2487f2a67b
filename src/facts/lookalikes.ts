import type { Fact } from "./fact.js";
import { escaped, printable, printValue, quote } from "./print.js";
import { decodeRow, encodeCell } from "./rows.js";

/** A cell of plain ASCII, with a letter or a digit at each end, has only its case to fold. This finds any other. */
const UNUSUAL = /[^\t -~]|\\|(?:^|\t)[^\da-z]|[^\da-z](?:\t|$)/i;
const INVISIBLE = /[\p{Cc}\p{Cf}\p{Default_Ignorable_Code_Point}]/gu;
/** Spaces, quotes and punctuation, and the `=` of a spreadsheet's `="007"`. A number's sign is part of the id. */
const AT_EITHER_END = /^(?:(?!-\d)[\s\p{P}`<=])+|[\s\p{P}`>]+$/gu;

/** A line that is the same for rows whose ids a person would take for the same. It is never empty. */
export function fold(row: string): string {
  return `=${UNUSUAL.test(row) ? decodeRow(row).map(foldId).map(encodeCell).join("\t") : row.toLowerCase()}`;
}

function foldId(id: string): string {
  // Unicode's own normal form would make a space and an accent of ´, which stands for a quote here.
  const visible = id.replace(INVISIBLE, "").replaceAll("´", "'").normalize("NFKC").toLowerCase();
  return visible.replace(AT_EITHER_END, "") || visible.trim();
}

/** `printFact`, with escapes for what sets the fact apart from its lookalike and might not show. */
export function printBeside({ predicate, args }: Fact, other: Fact): string {
  const printed = args.map(({ type, id }, i) => {
    const revealed = reveal(id, other.args[i]?.id ?? id);
    return revealed === quote(id) ? printValue({ type, id }) : `${printable(type)}:${revealed}`;
  });
  return `${printable(predicate)}(${printed.join(", ")})`;
}

/** The id in quotes. A character outside ASCII is escaped unless the other id has as many of it, in either case. */
function reveal(id: string, other: string): string {
  const times = (text: string, character: string): number => text.toLowerCase().split(character.toLowerCase()).length;
  return quote(id).replace(/[^ -~]/gu, (found) => (times(id, found) === times(other, found) ? found : escaped(found)));
}
