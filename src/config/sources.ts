import type { MongoSource, Source, SqlSource } from "./config.js";
import { csvSource } from "./csv-source.js";
import { type Databases, KIND_NAMES, type UsedDatabases } from "./databases.js";
import { fieldsOf } from "./fields.js";
import { readMongoQuery } from "./mongo-query.js";
import type { Problems } from "./problems.js";
import { type anyEntrySchema, csvEntrySchema, mongoEntrySchema, mongoFieldSchema, sqlEntrySchema } from "./schema.js";
import { Section } from "./section.js";
import { refuseCutOperator, refuseSwallowedLines } from "./sql-query.js";
import type { YamlPair } from "./yaml.js";

export interface Context {
  readonly databases: Databases;
  /** The config's `source`, if it is valid. */
  readonly fallback: Source["kind"] | undefined;
  readonly problems: Problems;
}

/** An entry's source, unless it has problems, and the section that holds the keys that every kind shares. */
export interface SourceEntry {
  readonly source: Source | undefined;
  readonly section: Section<typeof anyEntrySchema.shape>;
}

/** Checks the keys that say where an entry's rows are. `variables` is unknown if the fact type did not parse. */
export function readSource(pair: YamlPair, variables: number | undefined, context: Context): SourceEntry | undefined {
  const { databases, fallback, problems } = context;
  const keys = pair.node.pairs ?? new Map<string, YamlPair>();
  const db = keys.has("path") ? undefined : keys.get("db");
  const used = db === undefined ? { dbs: [], kind: undefined } : databases.use(db.node);

  // An entry is checked as what it looks like, so that one wrong db does not make every key look wrong.
  const kind = apparentKind(keys, used.kind ?? fallback ?? "postgres");
  if (db !== undefined && used.kind !== undefined && used.kind !== kind) {
    const form = kind === "mongodb" ? "the keys of a MongoDB entry" : "a SQL query";
    problems.add(db.node.at, `this db is ${KIND_NAMES[used.kind]}, but the entry has ${form}`);
  }

  const what = `a ${KIND_NAMES[kind]} entry`;
  if (kind === "csv") {
    const section = Section.open(pair, csvEntrySchema, what, problems);
    return section && { section, source: csvSource(section, variables) };
  }
  if (kind === "mongodb") {
    const section = Section.open(pair, mongoEntrySchema, what, problems);
    return section && { section, source: mongoSource(section, used, variables) };
  }
  const section = Section.open(pair, sqlEntrySchema, what, problems);
  return section && { section, source: sqlSource(section, kind, used) };
}

function apparentKind(keys: ReadonlyMap<string, YamlPair>, expected: Source["kind"]): Source["kind"] {
  const query = keys.get("query")?.node;
  if (keys.has("path")) return "csv";
  if (keys.has("collection") || query?.pairs !== undefined) return "mongodb";
  if (typeof query?.value === "string") return expected === "mysql" ? "mysql" : "postgres";
  return keys.has("fields") && !keys.has("db") ? "csv" : expected;
}

function sqlSource(
  section: Section<typeof sqlEntrySchema.shape>,
  kind: SqlSource["kind"],
  { dbs }: UsedDatabases,
): SqlSource | undefined {
  const db = section.get("db");
  const query = section.get("query");
  refuseSwallowedLines(section.written("query"), kind, section.problems);
  refuseCutOperator(section.written("query"), kind, section.problems);
  return db === undefined || query === undefined ? undefined : { kind, dbs, query };
}

function mongoSource(
  section: Section<typeof mongoEntrySchema.shape>,
  { dbs }: UsedDatabases,
  variables: number | undefined,
): MongoSource | undefined {
  const { problems } = section;
  const db = section.get("db");
  const collection = section.get("collection");
  const queryPair = section.pair("query");
  const query = queryPair && readMongoQuery(queryPair, problems);

  let arrays = 0;
  const fields = fieldsOf(section, variables).flatMap((pair) => {
    const field = Section.open(pair, mongoFieldSchema, "a field", problems);
    const name = field?.get("name");
    const isArray = field?.get("is_array") ?? false;
    if (isArray && ++arrays > 1) field?.report("is_array", 'only one field may have "is_array"');
    return name === undefined ? [] : [{ name, isArray }];
  });
  if (db === undefined || collection === undefined || query === undefined) return undefined;
  return { kind: "mongodb", dbs, collection, fields, query };
}
