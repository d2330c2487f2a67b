import { toId } from "../../../../facts/ids.js";
import { type Field, spell } from "../../../../sources/postgres/spelling.js";
import { arrayOf } from "../sql/values.js";

/** One column of a query, as `c0`, `c1` and so on. */
export interface Output {
  /** Its text, as a plain read gets it. */
  readonly text: string;
  /** The id that the row rules make of that text. */
  readonly id: string;
  /** A condition that an index can serve, and that holds for at least the rows with one of these ids. */
  among(ids: readonly string[]): string;
}

export interface SqlType {
  /** As `pg_type` has it. */
  readonly name: string;
  /** For a cast. */
  readonly sql: string;
}

const isInteger =
  (bits: number) =>
  (id: string): boolean =>
    /^-?\d{1,19}$/.test(id) && BigInt.asIntN(bits, BigInt(id)) === BigInt(id);

/** The types that an id can be cast to without an error, each with the test for the ids that it could ever spell. */
const NUMBERS = new Map<string, (id: string) => boolean>([
  ["int2", isInteger(16)],
  ["int4", isInteger(32)],
  ["int8", isInteger(64)],
  ["numeric", (id) => /^(?:-?\d+(?:\.\d+)?|NaN|-?Infinity)$/.test(id)],
]);
const CASTS = new Map<string, (id: string) => boolean>([
  ...NUMBERS,
  ["uuid", (id) => /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/.test(id)],
  ...["text", "varchar", "bpchar", "citext"].map((name) => [name, () => true] as const),
]);

const BOOLEANS = ["true", "t", "yes", "y", "1", "false", "f", "no", "n", "0"];

/** `type` is the variable's. Under Integer and Boolean many texts make one id, so a text column cannot go by its index. */
export function outputOf(field: Field, sqlType: SqlType, type: string, column: string): Output {
  const text = `(${spell(field, column)})::text collate "C"`;
  const id = idOf(text, type);
  const isValid = (type === "Boolean" ? undefined : type === "Integer" ? NUMBERS : CASTS)?.get(sqlType.name);
  return {
    text,
    id,
    among: (ids) =>
      isValid
        ? `${column} = any(${arrayOf(ids.filter(isValid))}::${sqlType.sql}[])`
        : `${id} = any(${arrayOf(ids)}::text[])`,
  };
}

/** `toId` in SQL. Its result passes through the real one all the same. */
function idOf(text: string, type: string): string {
  if (type === "Integer") {
    return `(case when ${text} ~ '^[+-]?[0-9]+([.]0*)?$' then trunc((${text})::numeric)::text end)`;
  }
  if (type !== "Boolean") return text;
  const cases = BOOLEANS.map((word) => {
    const result = toId(type, word);
    return "id" in result ? `when '${word}' then '${result.id}'` : "";
  });
  return `(case lower(${text}) ${cases.join(" ")} end)`;
}
