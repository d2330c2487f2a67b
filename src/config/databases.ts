import { quote } from "../facts/print.js";
import { didYouMean } from "../facts/suggest.js";
import type { Database, Source } from "./config.js";
import { type DatabaseKind, expand, type Fault, KNOWN_SCHEMES, kindOf, unfolded } from "./connection-string.js";
import { resolvePath } from "./paths.js";
import type { Position, Problems } from "./problems.js";
import { databaseSchema, sslSchema } from "./schema.js";
import { list, Section } from "./section.js";
import { parseMaxSlotWal } from "./slot-wal.js";
import type { YamlNode, YamlPair } from "./yaml.js";

export interface Environment {
  readonly variables: Readonly<Record<string, string | undefined>>;
  /** What it is when a db in use names a variable that is unset or empty. */
  readonly unset: "error" | "warning";
}

/** The databases that an entry names. The kind is unknown where a problem or an unset variable hides it. */
export interface UsedDatabases {
  readonly dbs: readonly Database[];
  readonly kind: DatabaseKind | undefined;
}

interface Declared {
  readonly database: Database;
  readonly kind: DatabaseKind | undefined;
  /** What is wrong only if some entry uses the db. */
  readonly unusable?: { readonly at: Position; readonly message: string; readonly level: "error" | "warning" };
}

export const KIND_NAMES = { postgres: "PostgreSQL", mysql: "MySQL", mongodb: "MongoDB", csv: "CSV" } as const;

/** The `dbs` of a config. */
export class Databases {
  /** A db that is too broken to use keeps its name here, so that entries that name it are not blamed. */
  readonly #declared = new Map<string, Declared | undefined>();

  constructor(
    members: ReadonlyMap<string, YamlPair>,
    /** The config's `source`, if it is valid. */
    private readonly fallback: Source["kind"] | undefined,
    private readonly environment: Environment,
    private readonly problems: Problems,
  ) {
    for (const [name, pair] of members) this.#declared.set(name, this.#declare(name, pair));
  }

  /** Looks up an entry's `db`: one name or a list. */
  use(node: YamlNode): UsedDatabases {
    const dbs: Database[] = [];
    let first: { name: string; kind: DatabaseKind } | undefined;
    for (const { at, spelling: name } of node.items ?? [node]) {
      // The entry's own check reports whatever is not a name.
      if (node.value === null || !name?.trim()) continue;
      const { database, kind } = this.#find(name, at) ?? {};
      if (database === undefined) continue;
      if (dbs.includes(database)) this.problems.add(at, `db ${quote(name)} is listed twice`);
      dbs.push(database);
      if (kind === undefined) continue;
      first ??= { name, kind };
      if (kind !== first.kind) {
        const other = `${quote(first.name)} is ${KIND_NAMES[first.kind]}`;
        this.problems.add(
          at,
          `db ${quote(name)} is ${KIND_NAMES[kind]}, but ${other}; the dbs of a list must be of one kind`,
        );
      }
    }
    return { dbs, kind: first?.kind };
  }

  #find(name: string, at: Position): Declared | undefined {
    if (!this.#declared.has(name)) {
      const names = [...this.#declared.keys()];
      const known = names.length === 0 ? '; declare it under "dbs"' : `; "dbs" has ${list(names.map(quote), "and")}`;
      return this.problems.add(at, `unknown db ${quote(name)}${didYouMean(name, names) || known}`);
    }
    const declared = this.#declared.get(name);
    if (declared?.unusable !== undefined) {
      const { at, message, level } = declared.unusable;
      if (level === "error") this.problems.add(at, message);
      else this.problems.warn(at, message);
    }
    return declared;
  }

  #declare(name: string, pair: YamlPair): Declared | undefined {
    const section = Section.open(pair, databaseSchema, "a db", this.problems);
    if (section === undefined) return undefined;
    const ssl = this.#ssl(section.pair("ssl"));
    const settings = {
      rowSecurity: section.get("row_security") ?? false,
      maxLag: section.get("max_lag"),
      timeZone: section.get("time_zone"),
      publication: section.get("publication"),
      maxSlotWal: this.#maxSlotWal(section),
      pooled: section.get("pooled"),
    };
    const text = section.get("connection_string");
    if (text === undefined) return undefined;
    const written = unfolded(text, section.written("connection_string")?.folds).trim();

    const at = section.positionOf("connection_string");
    const expanded = expand(written, this.environment.variables);
    const database: Database = {
      name,
      connectionString: "text" in expanded ? expanded.text : written,
      ...("text" in expanded && expanded.secrets.length > 0 && { secrets: expanded.secrets }),
      ...settings,
      ...(ssl && { ssl }),
    };
    const found = "text" in expanded ? (kindOf(expanded.text) ?? this.fallback) : expanded;
    if (found !== "csv" && typeof found !== "object") return { database, kind: found };
    const { message, isUnset }: Fault = found === "csv" ? { message: KNOWN_SCHEMES } : found;
    return { database, kind: undefined, unusable: { at, message, level: isUnset ? this.environment.unset : "error" } };
  }

  #maxSlotWal(section: Section<typeof databaseSchema.shape>): number | undefined {
    const size = section.get("max_slot_wal");
    if (size === undefined) return undefined;
    return this.problems.attempt(section.positionOf("max_slot_wal"), () => parseMaxSlotWal(String(size)));
  }

  #ssl(pair: YamlPair | undefined): Database["ssl"] {
    const section = pair && Section.open(pair, sslSchema, '"ssl"', this.problems);
    if (section === undefined) return undefined;
    const caFile = section.get("ca_file");
    return {
      mode: section.get("ssl_mode"),
      caFile: caFile && resolvePath(this.problems.file, caFile),
      useSystemCerts: section.get("use_system_certs"),
    };
  }
}
