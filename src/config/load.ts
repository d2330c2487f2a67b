import type { Config } from "./config.js";
import { Databases, type Environment } from "./databases.js";
import { readEntries } from "./entries.js";
import { Problems } from "./problems.js";
import { configSchema } from "./schema.js";
import { Section } from "./section.js";
import { readSqlTypes } from "./sql-types.js";
import { explainNoBreakSpaces, readText } from "./text.js";
import { parseYaml, type YamlNode } from "./yaml.js";

export { ConfigError, type ConfigProblem } from "./problems.js";

export interface LoadConfigOptions {
  /** Where `$NAME` connection strings are looked up. Default: `process.env`. */
  readonly env?: Readonly<Record<string, string | undefined>>;
}

/**
 * Reads and checks a config file, in YAML or JSON. Connects to nothing.
 *
 * @throws {ConfigError} with all of the file's problems.
 */
export function loadConfig(file: string, options: LoadConfigOptions = {}): Promise<Config> {
  return load(file, { variables: options.env ?? process.env, unset: "error" });
}

/**
 * @internal `loadConfig` for a machine that lacks the secrets: an unset variable is only a warning, and stays `$NAME`
 * in the result, which is therefore not one to run.
 */
export function checkConfig(file: string, options: LoadConfigOptions = {}): Promise<Config> {
  return load(file, { variables: options.env ?? process.env, unset: "warning" });
}

async function load(file: string, environment: Environment): Promise<Config> {
  const problems = new Problems(file);
  const text = await readText(problems);
  if (text === undefined) throw problems.toError();
  const root = parseYaml(text, problems);
  const content = root && readRoot(root, environment, problems);
  if (content && !problems.any) return { file, ...content, warnings: problems.warnings };
  explainNoBreakSpaces(text, problems);
  throw problems.toError();
}

function readRoot(
  root: YamlNode,
  environment: Environment,
  problems: Problems,
): Pick<Config, "entries" | "sqlTypes"> | undefined {
  const section = Section.open({ keyAt: root.at, node: root }, configSchema, "a config", problems);
  if (section === undefined) return undefined;
  section.get("version");
  const fallback = section.pair("source") === undefined ? "postgres" : section.get("source");
  const databases = new Databases(section.members("dbs") ?? new Map(), fallback, environment, problems);
  const facts = section.members("facts");
  if (facts?.size === 0) section.report("facts", '"facts" needs at least one fact type');
  const entries = readEntries(facts ?? new Map(), { databases, fallback, problems });
  return { entries, sqlTypes: readSqlTypes(section.pair("sql_types")?.node, problems) };
}
