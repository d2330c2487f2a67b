import type { Reader } from "../connection/session.js";
import { arrayOf } from "../sql/values.js";

/** The types in which two equal values always have the same text. Enums do too, and arrays and domains of these. */
const ONE_SPELLING = [
  ...["bool", "int2", "int4", "int8", "oid", "money", "uuid", "bytea", "bit", "varbit", "inet", "cidr", "macaddr"],
  ...["text", "varchar", "bpchar", "name", "char", "ltree", "date", "time", "timestamp", "timestamptz"],
];

export interface TypeEquality {
  readonly oid: number;
  readonly name: string;
  /** Whether two equal values always have the same text, as far as the type decides that. */
  readonly hasOneSpelling: boolean;
  /** Whether it stands for the type of an argument, as `anyelement` does. */
  readonly isPolymorphic: boolean;
  /** Whether it is a domain with a nondeterministic collation. */
  readonly hasNondeterministicCollation: boolean;
  /** Those of the functions that were asked about which can return it. */
  readonly returnedBy: readonly string[];
}

export interface Equalities {
  readonly types: readonly TypeEquality[];
  readonly nondeterministicCollations: ReadonlySet<string>;
}

/** Looks up how equality works in some types, and in every type, function and collation that has one of these names. */
export async function equalitiesOf(
  reader: Reader,
  typeOids: readonly number[],
  names: readonly string[],
): Promise<Equalities> {
  const named = `any(${arrayOf(names)}::name[])`;
  const types = await reader.read<TypeEquality>(`
    with recursive layers (root, oid) as (
      select oid, oid from pg_type
      where oid = any(${arrayOf(typeOids)}::oid[]) or typname = ${named}
        or oid in (select prorettype from pg_proc where proname = ${named})
      union
      select root, case typtype when 'd' then typbasetype else typelem end
      from layers join pg_type using (oid) where typtype = 'd' or typcategory = 'A'
    )
    select r.oid, r.typname as name, r.typtype = 'p' and r.typname like 'any%' as "isPolymorphic",
      exists (select from layers join pg_type t using (oid)
        where root = r.oid and (t.typtype = 'e' or t.typname = any(${arrayOf(ONE_SPELLING)}::name[]))) as "hasOneSpelling",
      exists (select from pg_collation c where c.oid = r.typcollation and not collisdeterministic)
        as "hasNondeterministicCollation",
      array(select proname::text from pg_proc where proname = ${named} and prorettype = r.oid) as "returnedBy"
    from pg_type r where r.oid in (select root from layers)`);
  const collations = await reader.read<{ name: string }>(
    `select collname as name from pg_collation where collname = ${named} and not collisdeterministic`,
  );
  return { types, nondeterministicCollations: new Set(collations.map(({ name }) => name)) };
}
