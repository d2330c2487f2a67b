import pg from "pg";
import { FactsyncError } from "../../facts/errors.js";
import { quote } from "../../facts/print.js";
import type { Warn } from "../driver.js";

/** The names that the server fills in for itself. */
const OWN_NAMES = ["$user", "pg_temp"];

interface Schema {
  readonly name: string;
  readonly usable: boolean;
}

export function schemasIn(path: string): string[] {
  return [...path.matchAll(/"((?:[^"]|"")*)"|[^\s,]+/g)].map(
    ([bare, quoted]) => quoted?.replaceAll('""', '"') ?? bare.toLowerCase(),
  );
}

/**
 * The server passes over a schema that is absent, or closed to the user, and reads a table of the same name from the
 * next in the path. An absent one is absent for the application too, so it only gets a warning. A closed one is not.
 */
export async function checkSearchPath(client: pg.Client, path: string | undefined, warn: Warn): Promise<void> {
  const names = schemasIn(path ?? "").filter((name) => !OWN_NAMES.includes(name));
  if (names.length < 2) return;
  const { rows } = await client.query<Schema>(
    `select nspname as name, has_schema_privilege(oid, 'usage') as usable from pg_namespace
      where nspname in (${literals(names)})`,
  );
  const schemas = names.map((name) => rows.find((row) => row.name === name));
  for (const [i, name] of names.entries()) {
    const later = schemas.slice(i + 1).flatMap((schema) => (schema?.usable ? schema.name : []));
    if (schemas[i]?.usable || later.length === 0) continue;
    if (schemas[i] === undefined) warn(`the search path's schema ${quote(name)} does not exist, and was passed over`);
    else await refuseStandIn(client, name, later);
  }
}

async function refuseStandIn(client: pg.Client, closed: string, later: readonly string[]): Promise<void> {
  const tables = (schemas: readonly string[]): string =>
    `select relname from pg_class join pg_namespace n on n.oid = relnamespace
      where relkind in ('r', 'p', 'v', 'm', 'f') and nspname in (${literals(schemas)})`;
  const { rows } = await client.query<{ relname: string }>(
    `${tables([closed])} intersect ${tables(later)} order by 1 limit 1`,
  );
  if (rows[0] === undefined) return;
  throw new FactsyncError(
    `the user may not use the search path's schema ${quote(closed)}, so ${quote(rows[0].relname)} would be read from ` +
      "a later one; grant USAGE on the schema, or take it out of the path",
  );
}

function literals(names: readonly string[]): string {
  return names.map((name) => pg.escapeLiteral(name)).join(", ");
}
