import pg from "pg";
import { publicationOf } from "../connection/server.js";
import type { Session } from "../connection/session.js";

/** Thrown with the reason why a query is polled: a clause, with the way out where there is one. */
export class Unstreamable extends Error {}

export interface Column {
  readonly name: string;
  readonly type: string;
}

export interface Attribute {
  readonly name: string;
  readonly isReadable: boolean;
  readonly typeOid: number;
  /** The type with its modifier, such as `numeric(10,0)`. */
  readonly type: string;
  readonly hasNondeterministicCollation: boolean;
}

/** A table as a query names it, with the partitions or children that it then reads. */
export interface Table {
  /** For a `from` clause. */
  readonly from: string;
  readonly columns: readonly Attribute[];
  /** What identifies a row in every part's events. */
  readonly key: readonly Column[];
  /** The tables that hold its rows. */
  readonly parts: readonly Relation[];
  /** The names to add to a publication. */
  readonly toPublish: readonly string[];
}

export interface Relation {
  readonly oid: number;
  /** Quoted, and with its schema. */
  readonly name: string;
  readonly kind: string;
  readonly isLogged: boolean;
  readonly hasPolicies: boolean;
  readonly view: string | null;
  readonly columns: readonly Attribute[];
  /** Its replica identity, if PostgreSQL can publish updates and deletes with it. */
  readonly key: readonly Column[] | null;
  readonly hasPrimaryKey: boolean;
  /** The table under whose name the publication sends its events: itself, or a parent. */
  readonly publishedAs: number | null;
  /** Whether the publication has a row filter or a column list for it. */
  readonly isFiltered: boolean;
}

const KINDS: Readonly<Record<string, string>> = { f: "a foreign table", m: "a materialized view", S: "a sequence" };

/** Looks up what queries name, and remembers it for the fingerprint. */
export class Catalog {
  /** Each name as it was asked for. */
  readonly names = new Set<string>();
  readonly oids = new Set<number>();
  readonly #found = new Map<string, Table | string>();

  constructor(readonly session: Session) {}

  /** A table, or the definition of a view. */
  async find(name: string, withChildren: boolean): Promise<Table | string> {
    const id = `${withChildren} ${name}`;
    const found = this.#found.get(id) ?? (await this.#lookUp(name, withChildren));
    this.#found.set(id, found);
    return found;
  }

  async #lookUp(name: string, withChildren: boolean): Promise<Table | string> {
    const { db } = this.session.connection;
    const tree = await this.session.read<Relation>(treeSql(name, withChildren, publicationOf(db)));
    const [root] = tree;
    if (!root) throw new Unstreamable(`${name} does not exist`);
    this.names.add(name);
    for (const { oid } of tree) this.oids.add(oid);
    if (root.view !== null) return root.view;
    if (root.hasPolicies && db.rowSecurity) throw new Unstreamable(`${root.name} has row security`);

    const parts = tree.filter(({ kind }) => kind !== "p");
    const key = parts[0]?.key ?? [];
    for (const part of parts) {
      const problem = problemOf(part);
      if (problem) throw new Unstreamable(`${part.name} ${problem}`);
      if (JSON.stringify(part.key) !== JSON.stringify(key)) {
        throw new Unstreamable(`the parts of ${root.name} have different primary keys`);
      }
    }
    // Publishing a partitioned table publishes its future partitions, which is safe only if they inherit a key.
    const isWhole = root.kind === "p" && root.hasPrimaryKey && root.key !== null;
    const toPublish = (isWhole ? [root] : parts).map((relation) => relation.name);
    return { from: `${withChildren ? "" : "only "}${root.name}`, columns: root.columns, key, parts, toPublish };
  }
}

function problemOf({ kind, isLogged, key, hasPrimaryKey }: Relation): string | undefined {
  if (kind !== "r") return `is ${KINDS[kind] ?? "not a table"}, which changes with no event`;
  if (!isLogged) return "is an unlogged or system table, which changes with no event";
  if (key !== null) return undefined;
  return hasPrimaryKey
    ? "has no usable replica identity: it is set to nothing, or holds a generated column"
    : "has no primary key that is not deferrable; add one";
}

/** The relation first, then its descendants. PostgreSQL 14 has no `prqual` or `prattrs`, hence the JSON. */
function treeSql(name: string, withChildren: boolean, publicationName: string): string {
  const publication = pg.escapeLiteral(publicationName);
  return `
    with recursive tree (oid, depth) as (
      select to_regclass(${pg.escapeLiteral(name)})::oid, 0
      union
      select inhrelid, 1 from pg_inherits join tree on inhparent = tree.oid where ${withChildren}
    ), published as materialized (
      select c.oid from pg_publication_tables join pg_namespace n on nspname = schemaname
        join pg_class c on relnamespace = n.oid and relname = tablename
      where pubname = ${publication}
    )
    select c.oid, format('%I.%I', nspname, relname) as name, relkind as kind,
      relpersistence = 'p' and c.oid >= 16384 as "isLogged", relrowsecurity as "hasPolicies",
      case relkind when 'v' then pg_get_viewdef(c.oid) end as view,
      (select coalesce(json_agg(json_build_object('name', attname, 'typeOid', atttypid::int8,
            'type', format_type(atttypid, atttypmod), 'isReadable', has_column_privilege(c.oid, attnum, 'select'),
            'hasNondeterministicCollation',
            exists (select from pg_collation l where l.oid = attcollation and not collisdeterministic))
          order by attnum), '[]')
        from pg_attribute where attrelid = c.oid and attnum > 0 and not attisdropped) as columns,
      (select json_agg(json_build_object('name', attname, 'type', format_type(atttypid, atttypmod)) order by attname)
          filter (where is_key)
        from pg_index join pg_attribute on attrelid = indrelid and attnum > 0 and not attisdropped,
          lateral (select attnum = any((indkey::int2[])[0:indnkeyatts - 1])) as k (is_key)
        where indrelid = c.oid and indisvalid and indimmediate
          and case relreplident when 'i' then indisreplident when 'n' then false else indisprimary end
        having not bool_or(attgenerated <> '' and (is_key or relreplident = 'f'))) as key,
      exists (select from pg_index where indrelid = c.oid and indisprimary and indimmediate) as "hasPrimaryKey",
      (select oid from published where oid = any(line) limit 1) as "publishedAs",
      exists (select from pg_publication_rel r join pg_publication p on p.oid = prpubid
        where pubname = ${publication} and prrelid = any(line)
          and coalesce(to_jsonb(r) ->> 'prqual', to_jsonb(r) ->> 'prattrs') is not null) as "isFiltered"
    from tree join pg_class c using (oid) join pg_namespace n on n.oid = relnamespace,
      lateral (select c.oid || array(select relid::oid from pg_partition_ancestors(c.oid))) as ancestors (line)
    order by depth, name`;
}
