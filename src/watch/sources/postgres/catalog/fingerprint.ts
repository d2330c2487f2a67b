import pg from "pg";
import { TransientError } from "../../../../sources/driver.js";
import { publicationOf } from "../connection/server.js";
import type { Session } from "../connection/session.js";
import type { SessionGroup } from "../connection/session-group.js";
import { arrayOf, only } from "../sql/values.js";
import type { Catalog, Table } from "./catalog.js";

/** Each relation's file, by its oid. A truncate or a rewrite gives a table a new one. */
export type TableFiles = Readonly<Record<string, number>>;

interface CatalogState {
  readonly digest: string;
  readonly files: TableFiles;
}

/** Whether the table was truncated or rewritten between two moments. A snapshot from before then finds it empty. */
export function wasRewritten({ parts }: Table, before: TableFiles, after: TableFiles): boolean {
  return parts.some(({ oid }) => before[oid] !== after[oid]);
}

/**
 * Notices what the stream has no event for: a change to the catalog, or a table that was written anew.
 *
 * A query is planned against today's catalog, whatever its snapshot. So a check vouches only for the queries that
 * ended before it began. Callers that arrive while one check runs therefore share the next, and not that one.
 */
export class Fingerprint {
  #running: Promise<unknown> = Promise.resolve();
  #next: Promise<TableFiles> | undefined;

  private constructor(
    private readonly group: SessionGroup,
    private readonly session: Session,
    private readonly digest: string,
    /** An expression for the `TableFiles` that the snapshot in which it runs sees. */
    readonly filesSql: string,
  ) {}

  /** The fingerprint of all that was looked up, in the snapshot in which it was. */
  static async take(group: SessionGroup, catalog: Catalog, version: number): Promise<Fingerprint> {
    const { session } = catalog;
    const filesSql = `(select coalesce(json_object_agg(oid, relfilenode::int8), '{}') from pg_class
      where oid = any(${arrayOf([...catalog.oids])}::oid[]))`;
    await session.read(`prepare fingerprint as ${fingerprintSql(catalog, version, filesSql)}`);
    const { digest } = only(await session.read<CatalogState>("execute fingerprint"));
    return new Fingerprint(group, session, digest, filesSql);
  }

  /** Gives the tables' files as they are now. If the catalog has changed, it breaks the stream and throws. */
  check(): Promise<TableFiles> {
    this.#next ??= this.#running.then(() => {
      this.#next = undefined;
      const check = this.#checkNow();
      this.#running = check.catch(() => {});
      return check;
    });
    return this.#next;
  }

  async #checkNow(): Promise<TableFiles> {
    try {
      const { digest, files } = only(await this.session.queryOnce<CatalogState>("execute fingerprint"));
      if (digest !== this.digest) throw new TransientError("a table, a view or the publication was altered");
      return files;
    } catch (error) {
      this.group.fail(error);
      throw error;
    }
  }
}

/** A row's `xmin` stands for it where a change that was undone since would still have cost us events. */
function fingerprintSql({ names, oids, session }: Catalog, version: number, filesSql: string): string {
  const ours = `any(${arrayOf([...oids])}::oid[])`;
  const name = pg.escapeLiteral(publicationOf(session.connection.db));
  const publication = `(select oid from pg_publication where pubname = ${name})`;
  const facts = [
    ["name, to_regclass(name)::oid", `unnest(${arrayOf([...names])}::text[]) as name`],
    ["oid, relname, relnamespace, relpersistence, relreplident, relrowsecurity", `pg_class where oid = ${ours}`],
    ["attrelid, attnum, attname, atttypid, atttypmod, attcollation", `pg_attribute where attrelid = ${ours}`],
    // Not the index's oid, which a rewrite or a concurrent reindex changes.
    [
      "indrelid, indkey, indisprimary, indisreplident, indimmediate",
      `pg_index where indrelid = ${ours} and (indisprimary or indisreplident)`,
    ],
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
    select md5(string_agg(line, '' order by line collate "C")) as digest, ${filesSql} as files
    from (${lines.join(" union all ")}) as facts (line)`;
}
