import type { FactType } from "../facts/fact.js";

/** A config that has passed every check: variables expanded, paths absolute, names resolved. */
export interface Config {
  /** The path that it was loaded from, as given. */
  readonly file: string;
  /** In the file's order. */
  readonly entries: readonly Entry[];
  /** What is doubtful but not wrong, each as `file:line:column: message`. */
  readonly warnings: readonly string[];
  /** @internal The SQL type of each Polar type's ids, for the types that `sql_types` names. */
  readonly sqlTypes: ReadonlyMap<string, string>;
}

/** One key of `facts`. */
export interface Entry {
  readonly factType: FactType;
  /** @internal */
  readonly source: Source;
  /** @internal */
  readonly maxRemove?: Limit;
  /** @internal */
  readonly maxAdd?: Limit;
  /** @internal The argument, counted from 0, whose source values the store is read by. Always a variable. */
  readonly splitBy?: number;
  /** @internal Whether its facts take access away, as bans do. Its adds are then the revocations. */
  readonly denies?: boolean;
  /** @internal Those of the config's warnings that are about this entry. */
  readonly doubts?: readonly string[];
  /** `file:line:column` of the key. */
  readonly place: string;
}

/** A number of facts, or a percentage of those stored. */
export type Limit = { readonly count: number } | { readonly percent: number };

export type Source = SqlSource | MongoSource | CsvSource;

export interface SqlSource {
  readonly kind: "postgres" | "mysql";
  /** One or more, whose rows are put together. Entries that name the same db share the same object. */
  readonly dbs: readonly Database[];
  readonly query: string;
}

export interface MongoSource {
  readonly kind: "mongodb";
  readonly dbs: readonly Database[];
  readonly collection: string;
  readonly fields: readonly { readonly name: string; readonly isArray: boolean }[];
  readonly query: { readonly find: MongoDocument } | { readonly aggregate: readonly MongoDocument[] };
}

/** Extended JSON as the config spelled it, in its key order. Every YAML integer is a bigint, so none was rounded. */
export type MongoDocument = Readonly<Record<string, unknown>>;

export interface CsvSource {
  readonly kind: "csv";
  readonly path: string;
  readonly fields: readonly string[];
  readonly delimiter?: string;
  /** A label that `TextDecoder` knows. */
  readonly encoding?: string;
  /** When absent it is `"`, and a quoted cell that seems to hold rows fails the read. */
  readonly quote?: '"' | "none";
  /** Cells that mean no value. */
  readonly nullValues?: readonly string[];
}

export interface Database {
  readonly name: string;
  readonly connectionString: string;
  /** What variables put into the connection string, and no message may show. */
  readonly secrets?: readonly string[];
  /** Oso Sync's `ssl` block, where the config has one. */
  readonly ssl?: { readonly mode?: "require" | "prefer"; readonly caFile?: string; readonly useSystemCerts?: boolean };
  readonly rowSecurity: boolean;
  /** In seconds. */
  readonly maxLag?: number | "ignore";
  readonly timeZone?: string;
  readonly publication?: string;
  /** In bytes: how much WAL the watcher's replication slot may keep. */
  readonly maxSlotWal?: number;
  /** Whether connections go through a pooler. Where this is absent, that is detected. */
  readonly pooled?: boolean;
}
