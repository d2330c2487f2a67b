import pg from "pg";

const { INT2, INT4, INT8, NUMERIC, TEXT, TIMESTAMPTZ, UUID, VARCHAR } = pg.types.builtins;
/** The server writes these as their cast to text would, and sooner. Others differ: `t` for `true`, padded `char`. */
const NEEDS_NO_CAST = new Set<number>([INT2, INT4, INT8, NUMERIC, TEXT, UUID, VARCHAR]);
/** The built-in types that can hold a `timestamptz`: its array, range and multirange, their arrays, and records. */
const MAY_HOLD_TIME = new Set([1185, 3910, 3911, 4534, 6153, 2249, 2287]);
const FIRST_UNFIXED_OID = 10_000;

/** A result's column. The server describes a domain as the type under it. */
export interface Field extends pg.FieldDef {
  /** Whether it is of a user-defined type whose text is the same in every time zone. */
  readonly isZoneless?: boolean;
}

/** Finds out which user-defined types, such as enums and `citext`, can be spelled the quick way. */
export async function classify(client: pg.Client, fields: readonly pg.FieldDef[]): Promise<readonly Field[]> {
  const types = fields.map((field) => field.dataTypeID).filter((oid) => oid >= FIRST_UNFIXED_OID);
  if (types.length === 0) return fields;
  const { rows } = await client.query<{ oid: number }>(
    `select oid from pg_type where oid in (${types.join(", ")}) and typtype in ('b', 'e') and typcategory <> 'A'`,
  );
  return fields.map((field) => ({ ...field, isZoneless: rows.some(({ oid }) => oid === field.dataTypeID) }));
}

/**
 * The expression that the server writes out as a column's id, in a transaction that `beginning` started: what
 * `column::text` gives in UTC, whatever the session's zone. `field` is from `describe`. The expression's type may be
 * the column's own: cast it to compare it with text.
 */
export function spell({ dataTypeID, isZoneless }: Field, column: string): string {
  if (NEEDS_NO_CAST.has(dataTypeID)) return column;
  if (dataTypeID === TIMESTAMPTZ) {
    const text = `((${column}) at time zone 'UTC')::text`;
    return `case when not isfinite(${column}) then ${text} when (${column}) >= '0001-01-01 00:00+00' then ${text} || '+00'
      else replace(${text}, ' BC', '+00 BC') end`;
  }
  if (isZoneless || (dataTypeID < FIRST_UNFIXED_OID && !MAY_HOLD_TIME.has(dataTypeID))) return `(${column})::text`;
  // Only the type itself can spell the times inside it, so the zone is UTC for just as long as that takes.
  // `offset 0` has the value worked out first, in the session's zone.
  return `(select (array[set_config('timezone', 'UTC', true), own.value::text, set_config('timezone', own.zone, true)])[2]
    from (select ${column} as value, current_setting('timezone') as zone offset 0) as own)`;
}
