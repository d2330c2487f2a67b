import pg from "pg";
import type { Session } from "../connection/session.js";
import { is, isName, type Token } from "../sql/tokens.js";
import { arrayOf } from "../sql/values.js";

const CLOCK_WORD = /^(?:current_(?:date|time|timestamp)|localtime|localtimestamp)$/;
const CLOCK_LITERAL = /^(?:e?'|\$\w*\$)[\s\d:.]*(?:now|today|tomorrow|yesterday)(?:['$]|[\s,]+(?:\d|allballs|utc))/i;
const CLOCK_FUNCTION = /^(?:now|age|timeofday|(?:clock|statement|transaction)_timestamp)$/;

/** Built-in functions that are not immutable only because they heed a setting, or take arguments of any type. */
const STEADY = `^(${[
  "concat|concat_ws|format|length|array_to_string|quote_literal|quote_nullable|convert_from|convert_to|numeric",
  "to_char|to_date|to_number|to_timestamp|date|time|timestamp|timestamptz|make_timestamptz|timezone|overlaps",
  "date_part|date_trunc|extract|generate_series|to_jsonb?|(row|array)_to_json|jsonb?_(build|populate|to|object)_.*",
  "jsonb?_agg",
].join("|")})$`;

export interface Calls {
  /** Why the result may change though no row does. */
  readonly opaque?: string;
  /** The name of an aggregate function. */
  readonly aggregate?: string;
}

/** What a text may call. It goes by names, so of several functions with one name the worst counts. */
export async function callsOf(session: Session, tokens: readonly Token[]): Promise<Calls> {
  const clock = tokens.find(
    ({ kind, value }) =>
      (kind === "word" && CLOCK_WORD.test(value)) || (kind === "literal" && CLOCK_LITERAL.test(value)),
  );
  if (clock) return { opaque: `it uses the clock (${clock.value})` };

  const names = (test: (i: number) => boolean): string =>
    `${arrayOf(tokens.filter((token, i) => isName(token) && test(i)).map(({ value }) => value))}::name[]`;
  const signs = tokens.map(({ kind, value }) => (kind === "sign" ? value : " ")).join("");
  const found = await session.read<{ name: string; steady: boolean; aggregate: boolean }>(`
    with called as (
      select p.oid from pg_proc p join pg_namespace n on n.oid = pronamespace
      where proname = any(${names(() => true)}) and (pg_function_is_visible(p.oid) or nspname = any(${names(() => true)}))
        and (proname = any(${names((i) => is(tokens[i + 1], "("))})
          -- row.name may call name(row).
          or proname = any(${names((i) => is(tokens[i - 1], "."))})
            and exists (select from pg_type t where t.oid = proargtypes[0] and typtype = 'c'))
      union
      select oprcode from pg_operator o join pg_proc p on p.oid = oprcode
      where o.oid >= 16384 and probin is null and strpos(${pg.escapeLiteral(signs)}, oprname) > 0
      union
      select castfunc from pg_cast c join pg_type t on t.oid = casttarget join pg_proc p on p.oid = castfunc
      where c.oid >= 16384 and provolatile <> 'i' and typname = any(${names(() => true)})
    )
    select proname as name, prokind = 'a' as aggregate,
      case when p.oid < 16384 then provolatile = 'i' or proname ~ '${STEADY}'
        else provolatile = 'i' and lanname in ('c', 'internal') end as steady
    from called join pg_proc p using (oid) join pg_language l on l.oid = prolang order by 1`);

  const name = found.find(({ steady }) => !steady)?.name;
  if (name === undefined) return { aggregate: found.find(({ aggregate }) => aggregate)?.name };
  if (CLOCK_FUNCTION.test(name)) return { opaque: `it uses the clock (${name}())` };
  return { opaque: `it calls ${name}(), whose result can change with no event` };
}
