import type pg from "pg";
import { printable } from "../../facts/print.js";
import { OutdatedSnapshot } from "../driver.js";

/**
 * A query plans against today's catalog, yet sees only the snapshot's rows. So a table that has since been truncated,
 * rewritten, made anew, renamed into place, given a column or relieved of a partition can look empty, with no error.
 *
 * The relations that the transaction has locked are those it used, through views, partitions and functions too. One
 * has changed if the snapshot cannot see it, or sees a row about it in the catalog that a commit has since replaced.
 * `xmax` holds only the low 32 bits of that commit's number.
 */
const CHANGED = `
  with used as (
    select distinct relation as id from pg_locks
    where pid = pg_backend_pid() and locktype = 'relation' and relation >= 16384
      and pg_index_has_property(relation, 'index_scan') is null
  ), described (id, xmax) as (
    select id, c.xmax from used join pg_class c on c.oid = id
    union all select id, n.xmax from used join pg_class c on c.oid = id join pg_namespace n on n.oid = relnamespace
    union all select id, a.xmax from used join pg_attribute a on attrelid = id
    union all select id, i.xmax from used join pg_inherits i on inhparent = id
    union all select id, r.xmax from used join pg_rewrite r on ev_class = id
  )
  select id::regclass::text as name from used where not exists (select from pg_class where oid = id)
  union
  select id::regclass::text
  from described, txid_snapshot_xmin(txid_current_snapshot()) as oldest,
    lateral (select (xmax::text::int8 - oldest) & 4294967295 as later) as since
  where case when xmax <> '0' and later < 2147483648 then txid_status(oldest + later) = 'committed' end
  order by name`;

/** Throws if the query that just ended used a table that the snapshot no longer shows truly. */
export async function checkForRewrites(client: pg.Client): Promise<void> {
  const [changed] = (await client.query<{ name: string }>(CHANGED)).rows;
  if (changed === undefined) return;
  throw new OutdatedSnapshot(
    `${printable(changed.name)} was truncated, altered or replaced after the snapshot began, so rows could be missing`,
  );
}
