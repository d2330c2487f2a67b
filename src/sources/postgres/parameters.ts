import pg from "pg";
import { FactsyncError } from "../../facts/errors.js";
import { urlZone } from "../settings.js";
import { schemasIn } from "./search-path.js";
import type { PostgresSettings } from "./table.js";

/** The server's parameters that the user chose, by their names there. */
export type Parameters = Readonly<Record<"search_path" | "timezone" | "datestyle", string | undefined>>;

/** `$TENANT`, `${TENANT}` or `$(TENANT)`. The server would pass over such a schema, and read the next in the path. */
const UNFILLED = /\$[A-Z{(]/;
const PATH_IN_OPTIONS = /search[_-]path=((?:\\.|\S)*)/gi;

/** `timeZone` is the db's own, which overrides the string's. */
export function parametersOf(settings: PostgresSettings, timeZone: string | undefined): Parameters {
  const get = (name: "timezone" | "datestyle"): string | undefined =>
    settings.get(name)?.toLowerCase() === "default" ? undefined : settings.get(name);
  // PGTZ is libpq's, and goes to the server as it is.
  const [ofUrl, ofVariable] = settings.isGiven("timezone") ? [urlZone(get("timezone"))] : [undefined, get("timezone")];
  const zone = timeZone ?? ofUrl;
  return {
    search_path: searchPathOf(settings),
    timezone: zone === undefined ? ofVariable : fromIsoOffset(zone),
    datestyle: get("datestyle"),
  };
}

/**
 * Prisma's `schema` is one name, in its exact case. The others are a search path as SQL would write it. Where a string
 * has several, the fullest is meant, and each of the others must be how that one starts.
 */
function searchPathOf(settings: PostgresSettings): string | undefined {
  const schema = settings.get("schema");
  const options = settings.isGiven("options") ? (settings.get("options") ?? "") : "";
  const inOptions = [...options.matchAll(PATH_IN_OPTIONS)].at(-1)?.[1]?.replace(/\\(.)/g, "$1");
  const [fullest, ...others] = [
    { name: "schema", path: schema === undefined || /[",]/.test(schema) ? schema : pg.escapeIdentifier(schema) },
    { name: settings.spelling("search_path"), path: settings.get("search_path") },
    { name: "options", path: inOptions },
  ]
    .flatMap(({ name, path }) => (path === undefined ? [] : { name, path, schemas: schemasIn(path) }))
    .sort((a, b) => b.schemas.length - a.schemas.length);
  if (fullest === undefined) return undefined;

  const other = others.find(({ schemas }) => schemas.some((name, i) => name !== fullest.schemas[i]));
  if (other) throw new FactsyncError(`the connection string's ${fullest.name} and ${other.name} disagree; remove one`);
  if (UNFILLED.test(fullest.path)) {
    throw new FactsyncError(
      `the connection string's ${fullest.name} holds a variable that was not filled in; write \${NAME} in the config`,
    );
  }
  // The server takes `options` as the session starts.
  return fullest.name === "options" && others.length === 0 ? undefined : fullest.path;
}

/** To PostgreSQL the zone `+09:00` is west of Greenwich, as in POSIX. To MySQL, and to most people, it is east. */
function fromIsoOffset(zone: string): string {
  if (/^(?:UTC|GMT) ?[ +-] ?0*[1-9]/i.test(zone)) {
    throw new FactsyncError(
      "a time zone such as UTC+9 is west of Greenwich to PostgreSQL, and east to most others; " +
        "write +09:00 for east, -09:00 for west, or a name such as Asia/Tokyo",
    );
  }
  const [, sign, offset] = /^([+-])(\d\d?:\d\d)$/.exec(zone) ?? [];
  return sign ? `<${sign}${offset?.replace(":", "")}>${sign === "+" ? "-" : "+"}${offset}` : zone;
}
