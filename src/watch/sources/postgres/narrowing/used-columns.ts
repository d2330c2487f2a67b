import type { Node } from "libpg-query";
import type { Table } from "../catalog/catalog.js";
import { isName } from "../sql/tokens.js";
import type { Mention, Shape } from "./shape.js";
import { namesOf, nodesOf } from "./tree.js";

/**
 * The columns of each table that a query may use. A row in which these have not changed cannot change the result.
 *
 * Invariant: it never leaves out a column that is used. It does not resolve names, so a column counts as used if its
 * name is any word of the query or view that mentions the table. All columns count if that text could reach one without
 * naming it. A query that uses a system column is never streamed.
 */
export function usedColumnsOf({ mentions, selects }: Shape): Map<Table, Set<string>> {
  const used = new Map<Table, Set<string>>();
  for (const mention of mentions) {
    const { table, text } = mention;
    const nodes = selects.filter((select) => select.text === text).flatMap(({ node }) => [...nodesOf(node)]);
    const isRenamed = mention.node.alias?.colnames !== undefined;
    const usesAll = isRenamed || nodes.some((node) => mayReachUnnamedColumns(node, mention));
    const words = text.tokens.filter(isName).map(({ value }) => value);
    // The parser also reads the names that the tokens miss: those with Unicode escapes, and those that it shortens.
    const names = new Set([...words, ...nodes.map((node) => ("String" in node ? node.String.sval : undefined))]);
    const columns = used.get(table) ?? new Set<string>();
    for (const { name, isReadable } of table.columns) {
      if (isReadable && (usesAll || names.has(name))) columns.add(name);
    }
    used.set(table, columns);
  }
  return used;
}

function mayReachUnnamedColumns(node: Node, { table, node: { alias, relname } }: Mention): boolean {
  // A join with an alias can rename its columns, or be used as a whole row.
  if ("JoinExpr" in node) return node.JoinExpr.isNatural === true || node.JoinExpr.alias !== undefined;
  if (!("ColumnRef" in node)) return false;
  const names = namesOf(node.ColumnRef.fields);
  const last = names.at(-1);
  const tableName = alias?.aliasname ?? relname;
  const isBareStar = names.length === 1 && last === undefined;
  const isWholeRow = last === tableName;
  // Both `t.*` and `t.to_jsonb`, which calls a function on the whole row, name something that is not a column.
  const isOtherMember = names.at(-2) === tableName && !table.columns.some(({ name }) => name === last);
  return isBareStar || isWholeRow || isOtherMember;
}
