import { quote } from "../../facts/print.js";
import { CsvProblem } from "./problem.js";

/** How far a column's name is from a field, nearest first. */
export const [EXACT, OTHER_CASE, OTHER_SPACING, NO_MATCH] = [0, 1, 2, 3];

function loosely(name: string): string {
  return name.trim().normalize().toLowerCase();
}

/** The same for `user_id`, `User Id` and `userId`. What is at either end stays, since `_id` is not `id`. */
export function keyOf(name: string): string {
  return loosely(name).replace(/(?<=[^\s_.-])[\s_.-]+(?=[^\s_.-])/g, "");
}

export function distance(name: string, field: string): number {
  if (name === field) return EXACT;
  if (loosely(name) === loosely(field)) return OTHER_CASE;
  return keyOf(name) === keyOf(field) ? OTHER_SPACING : NO_MATCH;
}

/** The columns that are nearest to a field. One that only its spacing matches is not taken from another field. */
function nearestColumns(field: string, names: readonly string[], fields: readonly string[]): number[] {
  const distances = names.map((name) => {
    const own = distance(name, field);
    const isTaken = own === OTHER_SPACING && fields.some((other) => other !== field && distance(name, other) <= own);
    return isTaken ? NO_MATCH : own;
  });
  const least = distances.reduce((a, b) => Math.min(a, b), OTHER_SPACING);
  return distances.flatMap((found, i) => (found === least ? [i] : []));
}

/** The fields that no name matches. */
export function missing(names: readonly string[], fields: readonly string[]): string[] {
  return [...new Set(fields)].filter((field) => nearestColumns(field, names, fields).length === 0);
}

/** For each field, its index among names that lack none. */
export function columnsOf(names: readonly string[], fields: readonly string[], line: number): number[] {
  return fields.map((field) => {
    const [first = 0, second] = nearestColumns(field, names, fields);
    if (second === undefined) return first;
    throw new CsvProblem(
      `columns ${first + 1} and ${second + 1} both match the field ${quote(field)}; rename one`,
      line,
    );
  });
}
