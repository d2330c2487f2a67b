import type { Node, SelectStmt } from "libpg-query";
import type { Edit, Text } from "../sql/text.js";

/** Why one row of a table could change what a select makes of the others. */
export function banOf({
  limitCount,
  limitOffset,
  distinctClause = [],
  op,
  havingClause,
  groupClause = [],
}: SelectStmt): string | undefined {
  if (limitCount || limitOffset) return "`limit` or `offset`";
  if (distinctClause.some((node) => Object.keys(node).length > 0)) return "`distinct on`";
  if (op === "SETOP_EXCEPT") return "`except`; use `not exists`";
  return havingClause || groupClause.some((node) => "GroupingSet" in node) ? "`having` or grouping sets" : undefined;
}

/** Makes every operand of an `or` false but one. `and` binds tighter, so this needs no brackets. */
export function alone(operands: readonly Node[], kept: number, text: Text): Edit[] {
  return operands.slice(1).map((next, i) => {
    const or = text.before("or", startOf(next));
    return text.replace(or, or, i < kept ? "and false or" : "or false and");
  });
}

function startOf(tree: unknown): number {
  if (typeof tree !== "object" || tree === null) return Number.POSITIVE_INFINITY;
  const starts = Object.entries(tree).map(([key, part]) => (key === "location" && part >= 0 ? part : startOf(part)));
  return starts.reduce((least, start) => Math.min(least, start), Number.POSITIVE_INFINITY);
}

/** The parts of a dotted name. A `*` is given as undefined. */
export function namesOf(parts: readonly Node[] = []): (string | undefined)[] {
  return parts.map((part) => ("String" in part ? part.String.sval : undefined));
}

/** Every object in a tree, down to the selects in it. */
export function* nodesOf(tree: unknown): Generator<Node> {
  if (typeof tree !== "object" || tree === null) return;
  yield tree as Node;
  if (!("SelectStmt" in tree)) for (const part of Object.values(tree)) yield* nodesOf(part);
}
