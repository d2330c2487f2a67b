import type { Config } from "../config/config.js";
import { Databases } from "../config/databases.js";
import { readEntries } from "../config/entries.js";
import { Problems, TOP } from "../config/problems.js";
import { configSchema } from "../config/schema.js";
import { Section } from "../config/section.js";
import { readSqlTypes } from "../config/sql-types.js";
import { parseYaml, type YamlPair } from "../config/yaml.js";

/** What data bindings leave unsaid: every query runs on the application's own PostgreSQL. */
const DB = "the application's";
const DB_NAME: YamlPair = { keyAt: TOP, node: { at: TOP, value: DB, spelling: DB } };
const CONNECTION: YamlPair = { keyAt: TOP, node: { at: TOP, value: "postgresql://" } };
const DBS = new Map([
  [DB, { keyAt: TOP, node: { at: TOP, value: {}, pairs: new Map([["connection_string", CONNECTION]]) } }],
]);

/** Reads the YAML that Oso's SDKs send: a sync config without `db` and `dbs`. Throws a `ConfigError`. */
export function readDataBindings(text: string): Pick<Config, "entries" | "sqlTypes"> {
  const problems = new Problems("data_bindings");
  const root = parseYaml(text.replace(/^\uFEFF/, ""), problems);
  const section = root && Section.open({ keyAt: root.at, node: root }, configSchema, "a bindings file", problems);
  if (section === undefined) throw problems.toError();
  section.get("version");
  if ((section.get("source") ?? "postgres") !== "postgres") section.report("source", "the SQL is for PostgreSQL only");

  const facts = new Map(
    [...(section.members("facts") ?? [])].map(([key, pair]) => [key, withKey(pair, "db", DB_NAME)]),
  );
  const databases = new Databases(DBS, "postgres", { variables: {}, unset: "error" }, problems);
  const entries = readEntries(facts, { databases, fallback: "postgres", problems });
  const sqlTypes = readSqlTypes(section.pair("sql_types")?.node, problems);
  if (problems.any) throw problems.toError();
  return { entries, sqlTypes };
}

/** What is no mapping stays as it is, to be reported. */
function withKey({ keyAt, node }: YamlPair, key: string, pair: YamlPair): YamlPair {
  return { keyAt, node: node.pairs ? { ...node, pairs: new Map([...node.pairs, [key, pair]]) } : node };
}
