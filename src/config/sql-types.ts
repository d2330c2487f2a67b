import { quote } from "../facts/print.js";
import type { Problems } from "./problems.js";
import type { YamlNode } from "./yaml.js";

/** Reads `sql_types`. A sync has no use for it, so what is malformed is left out with a warning and stops nothing. */
export function readSqlTypes(node: YamlNode | undefined, problems: Problems): Map<string, string> {
  const types = new Map<string, string>();
  if (node !== undefined && node.pairs === undefined) {
    problems.warn(node.at, '"sql_types" was ignored; it must be a mapping, as in {User: uuid}');
  }
  for (const [type, pair] of node?.pairs ?? []) {
    const { value, at } = pair.node;
    if (typeof value === "string" && value.trim() !== "") types.set(type, value.trim());
    else problems.warn(at, `the SQL type of ${quote(type)} was ignored; it must be a name, such as uuid`);
  }
  return types;
}
