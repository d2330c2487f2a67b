import type { FactPattern, ValuePattern } from "./fact.js";

/** Characters that move the cursor, reorder the line or show as nothing. Joiners stay: emoji and scripts need them. */
const INVISIBLE = /(?![\u200c\u200d])[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}]/gu;
const NEEDS_QUOTES = /^$|^_$|^[\s:]|\s$|[,()"]/;

/** The text with each invisible character spelled as an escape, so that it is safe on a terminal. */
export function printable(text: string): string {
  return text.replace(INVISIBLE, escaped);
}

/** Every character of the text as a JSON escape. */
export function escaped(text: string): string {
  return text.replace(/./gs, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/** The text as a JSON string that is safe on a terminal. */
export function quote(text: string): string {
  return printable(JSON.stringify(text));
}

/** An id as it is, or in quotes where it could otherwise be misread. */
export function printId(id: string): string {
  return NEEDS_QUOTES.test(id) || printable(id) !== id ? quote(id) : id;
}

/** `User:ida`, `User:_` or `_`. `parseValuePattern` reads it back. */
export function printValue({ type, id }: ValuePattern): string {
  const text = id === null ? "_" : printId(id);
  return type === null ? text : `${printable(type)}:${text}`;
}

/** A fact, fact type or pattern: `has_role(User:ida, String:admin, Org:_)`. */
export function printFact({ predicate, args }: FactPattern): string {
  return `${printable(predicate)}(${args.map(printValue).join(", ")})`;
}
