/** SQL as text. Nothing from a fact or a request gets into it but through these functions. */

import { FactsyncError } from "../../facts/errors.js";
import { quote } from "../../facts/print.js";

export const [TRUE, FALSE] = ["TRUE", "FALSE"];

const UNSAFE = /[^\w .,/+=-]/gu;

/**
 * Everything but plain characters is spelled as a code. So the text means the same whatever
 * `standard_conforming_strings` and `client_encoding` are, and a driver that fills in `?`, `$1`, `%s` or `:name`
 * without parsing the SQL finds none of them.
 */
export function stringLiteral(text: string): string {
  const escaped = text.replace(UNSAFE, (found) => {
    const code = found.codePointAt(0) ?? 0;
    const [mark, digits] = code < 0x80 ? ["x", 2] : code <= 0xffff ? ["u", 4] : ["U", 8];
    return `\\${mark}${code.toString(16).padStart(digits, "0")}`;
  });
  return escaped === text ? `'${text}'` : `E'${escaped}'`;
}

const NAME = /[\p{L}_][\p{L}\p{M}\p{N}_$]*|"(?:[^"\p{Cc}\p{Cs}]|"")+"/gu;
const PATH = new RegExp(String.raw`^(?:${NAME.source})(?:\.(?:${NAME.source})){0,3}$`, "u");
/** PostgreSQL cuts a longer name short. */
const MAX_NAME_BYTES = 63;

/** `id` or `users.id`, read as PostgreSQL reads it, and quoted so that a name such as `user` is no keyword. */
export function columnPath(path: string): string {
  if (path.length > 1000 || !PATH.test(path)) {
    throw new FactsyncError(`${quote(path.slice(0, 100))} is not a column; give a name such as id or users.id`);
  }
  return path.replace(NAME, (name) => (name[0] === '"' ? name : `"${name.replace(/[A-Z]/g, (c) => c.toLowerCase())}"`));
}

/** The name of a column in a result, with its case kept. */
export function columnName(name: string): string {
  if (Buffer.byteLength(name) > MAX_NAME_BYTES || name.match(NAME)?.[0] !== name) {
    throw new FactsyncError(`${quote(name.slice(0, 100))} cannot name a column; give a short name such as user_id`);
  }
  return name[0] === '"' ? name : `"${name}"`;
}

/** Not `::`, which some drivers take for the start of a parameter. */
export function cast(sql: string, type: string): string {
  return `CAST(${sql} AS ${type})`;
}

export function and(conditions: readonly string[]): string {
  return combine(conditions, "AND", TRUE, FALSE);
}

export function or(conditions: readonly string[]): string {
  return combine(conditions, "OR", FALSE, TRUE);
}

export function not(condition: string): string {
  if (condition === TRUE) return FALSE;
  return condition === FALSE ? TRUE : `NOT (${condition})`;
}

export function among(sql: string, literals: readonly string[]): string {
  if (literals.length === 0) return FALSE;
  return literals.length === 1 ? `${sql} = ${literals[0]}` : `${sql} IN (${literals.join(", ")})`;
}

function combine(conditions: readonly string[], word: string, neutral: string, decisive: string): string {
  if (conditions.includes(decisive)) return decisive;
  const parts = conditions.filter((each) => each !== neutral);
  return parts.length > 1 ? `(${parts.join(` ${word} `)})` : (parts[0] ?? neutral);
}
