import { scan } from "./engine.js";

/** Where a row stands when two sets are compared. */
export const ONLY_LEFT = 0;
export const ONLY_RIGHT = 1;
export const BOTH = 2;
export type Side = typeof ONLY_LEFT | typeof ONLY_RIGHT | typeof BOTH;

/** Two lists of row files, and the sides whose rows are wanted. */
export interface Pair {
  readonly left: readonly string[];
  readonly right: readonly string[];
  readonly sides: readonly Side[];
}

/** SQL that compares the pair, and gives its distinct rows with their side as `part`. DuckDB keeps `held` in memory. */
export function compareQuery({ left, right, sides }: Pair, held: "left" | "right"): string {
  const tables = [`${scan(left)} l`, `${scan(right)} r`];
  if (held === "left") tables.reverse();
  const side = `CASE WHEN r.line IS NULL THEN ${ONLY_LEFT} WHEN l.line IS NULL THEN ${ONLY_RIGHT} ELSE ${BOTH} END`;
  return `
    SELECT DISTINCT coalesce(l.line, r.line) AS line, ${side} AS part
    FROM ${tables.join(" FULL JOIN ")} ON l.line = r.line
    WHERE list_contains([${sides}], part)`;
}
