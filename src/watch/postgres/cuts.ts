import pg from "pg";
import { decodeRow } from "../../facts/rows.js";
import type { Table } from "./catalog.js";
import type { Mention, Shape } from "./shape.js";
import { arrayOf } from "./sql.js";

/** The query with one mention of a table cut down to some rows. It yields at least all that depend on those rows. */
export interface Cut {
  readonly table: Table;
  /** The keys are row text. */
  sql(keys: Iterable<string>): string;
}

export function cutsOf(shape: Shape): Cut[] {
  return shape.mentions.map((mention) => cutAt(mention, shape));
}

/**
 * Each table and view that must differ is replaced by a `with` query, which the planner inlines.
 *
 * The other sides of a union are emptied, or all their rows would be candidates. Under `not exists`, the mention's focus
 * drops the `not`, which finds the rows that a changed row blocks; any other `not exists` is emptied, since it may
 * block them too.
 */
function cutAt(cut: Mention, { query, mentions, views, edits }: Shape): Cut {
  const emptied = mentions.filter(
    ({ branches, negation }) =>
      branches.some((branch) => cut.rivals.includes(branch)) || (cut.negation && negation && negation !== cut.negation),
  );
  const nameOf = (i: number): string => `factsync_${i}`;
  const all = [...edits, ...cut.focus, ...[cut, ...emptied, ...views].map(({ rename }, i) => rename(nameOf(i)))];
  const rowsOf = ({ table }: Mention, filter: string): string =>
    `select ${table.columns} from ${table.from} where ${filter}`;
  const others = [...emptied.map((mention) => rowsOf(mention, "false")), ...views.map(({ text }) => text.edited(all))];
  const body = query.edited(all);
  return {
    table: cut.table,
    sql(keys) {
      const parts = [rowsOf(cut, keyFilter(cut.table, keys)), ...others].map((sql, i) => `${nameOf(i)} as (${sql}\n)`);
      return `with ${parts.join(", ")} select * from (\n${body}\n) as cut`;
    },
  };
}

function keyFilter({ key }: Table, keys: Iterable<string>): string {
  // A partitioned table may have no partitions yet.
  if (key.length === 0) return "false";
  const rows = Array.from(keys, decodeRow);
  const arrays = key.map((_, i) => `${arrayOf(rows.map((row) => row[i] ?? ""))}::text[]`);
  const columns = key.map(({ name }) => pg.escapeIdentifier(name));
  const values = key.map(({ type }, i) => `k${i}::${type}`);
  const names = key.map((_, i) => `k${i}`);
  return `(${columns.join(", ")}) in (select ${values.join(", ")} from unnest(${arrays.join(", ")}) as keys (${names.join(", ")}))`;
}
