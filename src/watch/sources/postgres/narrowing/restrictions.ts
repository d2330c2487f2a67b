import pg from "pg";
import { decodeRow } from "../../../../facts/rows.js";
import type { Table } from "../catalog/catalog.js";
import { arrayOf } from "../sql/values.js";
import type { Mention, Shape } from "./shape.js";

/** The query with one mention of a table restricted to some rows. It yields at least all that depend on those rows. */
export interface Restriction {
  readonly table: Table;
  /** The keys are row text. */
  sql(keys: Iterable<string>): string;
}

export function restrictionsOf(shape: Shape): Restriction[] {
  return shape.mentions.map((mention) => restrictionAt(mention, shape));
}

/**
 * Each table and view that must differ is replaced by a `with` query, which the planner inlines.
 *
 * The other sides of a union are emptied, or all their rows would be candidates. Under `not exists`, the mention's focus
 * drops the `not`, which finds the rows that a changed row blocks; any other `not exists` is emptied, since it may
 * block them too.
 */
function restrictionAt(target: Mention, { query, mentions, views, edits }: Shape): Restriction {
  const emptied = mentions.filter(
    ({ branches, negation }) =>
      branches.some((branch) => target.rivals.includes(branch)) ||
      (target.negation && negation && negation !== target.negation),
  );
  const nameOf = (i: number): string => `factsync_${i}`;
  const all = [...edits, ...target.focus, ...[target, ...emptied, ...views].map(({ rename }, i) => rename(nameOf(i)))];
  const rowsOf = ({ table }: Mention, filter: string): string =>
    `select ${selectListOf(table)} from ${table.from} where ${filter}`;
  const others = [...emptied.map((mention) => rowsOf(mention, "false")), ...views.map(({ text }) => text.edited(all))];
  const body = query.edited(all);
  return {
    table: target.table,
    sql(keys) {
      const parts = [rowsOf(target, keyFilter(target.table, keys)), ...others].map(
        (sql, i) => `${nameOf(i)} as (${sql}\n)`,
      );
      return `with ${parts.join(", ")} select * from (\n${body}\n) as restricted`;
    },
  };
}

/** All of a table's columns, with a null for each that we may not read. */
function selectListOf({ columns }: Table): string {
  return columns
    .map(({ name, isReadable }) => `${isReadable ? "" : "null as "}${pg.escapeIdentifier(name)}`)
    .join(", ");
}

/** A condition for the rows with these keys, which are row text. */
export function keyFilter({ key }: Table, keys: Iterable<string>): string {
  // A partitioned table may have no partitions yet.
  if (key.length === 0) return "false";
  const rows = Array.from(keys, decodeRow);
  const arrays = key.map((_, i) => `${arrayOf(rows.map((row) => row[i] ?? ""))}::text[]`);
  const columns = key.map(({ name }) => pg.escapeIdentifier(name));
  const values = key.map(({ type }, i) => `k${i}::${type}`);
  const names = key.map((_, i) => `k${i}`);
  return `(${columns.join(", ")}) in (select ${values.join(", ")} from unnest(${arrays.join(", ")}) as keys (${names.join(", ")}))`;
}
