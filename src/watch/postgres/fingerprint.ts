import pg from "pg";
import { TransientError } from "../../sources/driver.js";
import type { Catalog } from "./catalog.js";
import { publicationOf } from "./server.js";
import type { Session } from "./session.js";
import { arrayOf, only } from "./sql.js";

interface Print {
  readonly shape: string;
  /** Each relation's file, by its oid. */
  readonly files: Readonly<Record<string, number>> | null;
}

/** Notices what the stream has no event for: a change to the catalog, or a table that was written anew. */
export class Fingerprint {
  private constructor(
    private readonly session: Session,
    private last: Print,
  ) {}

  /** Of all that was looked up, in the snapshot in which it was. */
  static async take(catalog: Catalog, version: number): Promise<Fingerprint> {
    const { session } = catalog;
    await session.read(`prepare fingerprint as ${fingerprintSql(catalog, version)}`);
    return new Fingerprint(session, only(await session.read<Print>("execute fingerprint")));
  }

  /**
   * Looks at the catalog as it is now, so it vouches for the reads before it. Throws if the shape has changed. Gives the
   * tables that were rewritten since the last call: an older snapshot finds those empty.
   */
  async check(): Promise<number[]> {
    const [before, now] = [this.last, only(await this.session.glance<Print>("execute fingerprint"))];
    if (now.shape !== before.shape) throw new TransientError("a table, a view or the publication was altered");
    this.last = now;
    return Object.entries(now.files ?? {}).flatMap(([oid, file]) => (file === before.files?.[oid] ? [] : Number(oid)));
  }
}

/** A row's `xmin` stands for it where a change that was undone since would still have cost us events. */
function fingerprintSql({ names, oids, session }: Catalog, version: number): string {
  const ours = `any(${arrayOf([...oids])}::oid[])`;
  const name = pg.escapeLiteral(publicationOf(session.connection.db));
  const publication = `(select oid from pg_publication where pubname = ${name})`;
  const facts = [
    ["name, to_regclass(name)::oid", `unnest(${arrayOf([...names])}::text[]) as name`],
    ["oid, relname, relnamespace, relpersistence, relreplident, relrowsecurity", `pg_class where oid = ${ours}`],
    ["attrelid, attnum, attname, atttypid, atttypmod, attcollation", `pg_attribute where attrelid = ${ours}`],
    ["indexrelid, indisreplident", `pg_index where indrelid = ${ours} and (indisprimary or indisreplident)`],
    ["oid, xmin", `pg_rewrite where ev_class = ${ours}`],
    ["inhrelid, inhparent, xmin", `pg_inherits where inhparent = ${ours} or inhrelid = ${ours}`],
    ["oid, enumlabel", "pg_enum where enumtypid in (select oid from types)"],
    ["oid, xmin", `pg_publication where pubname = ${name}`],
    ["oid, xmin", `pg_publication_rel where prpubid = ${publication}`],
    ...(version >= 15 ? [["oid, xmin", `pg_publication_namespace where pnpubid = ${publication}`]] : []),
    ["current_setting('synchronous_standby_names'), current_setting('timezone')", "(select) as settings"],
  ];
  const lines = facts.map(([columns, from], i) => `select row(${i}, ${columns})::text from ${from}`);
  return `
    with recursive types (oid) as (
      select atttypid from pg_attribute where attrelid = ${ours} and atttypid >= 16384
      union
      select (select greatest(typelem, typbasetype) from pg_type t where t.oid = types.oid) from types
    )
    select md5(string_agg(line, '' order by line collate "C")) as shape,
      (select json_object_agg(oid, relfilenode::int8) from pg_class where oid = ${ours}) as files
    from (${lines.join(" union all ")}) as facts (line)`;
}
