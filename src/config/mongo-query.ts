import { quote } from "../facts/print.js";
import type { MongoSource } from "./config.js";
import type { Problems } from "./problems.js";
import { mongoQuerySchema } from "./schema.js";
import { Section } from "./section.js";
import type { YamlNode, YamlPair } from "./yaml.js";

/** What is another type in the MongoDB shell, or in older YAML, but is a string here. */
const LOOKALIKES = [
  { pattern: /^(\d{4}-\d\d?-\d\d?(?:[Tt ]\s*\d\d?:\d\d.*)?)$/, type: "a date", key: "$date" },
  { pattern: /^(?:new )?(?:ISO)?Date\(["']?(.*?)["']?\)$/, type: "a date", key: "$date" },
  { pattern: /^(?:new )?ObjectId\(["']?(.*?)["']?\)$/, type: "an ObjectId", key: "$oid" },
  { pattern: /^(?:new )?UUID\(["']?(.*?)["']?\)$/, type: "a UUID", key: "$uuid" },
  { pattern: /^NumberLong\(["']?(.*?)["']?\)$/, type: "a number", key: "$numberLong" },
];

/** Operators that take text. */
const TAKE_TEXT = new Set(["$date", "$toDate", "$dateFromString", "$convert", "$regex", "$comment"]);

/** Checks a MongoDB entry's `query`. */
export function readMongoQuery(pair: YamlPair, problems: Problems): MongoSource["query"] | undefined {
  const section = Section.open(pair, mongoQuerySchema, "a MongoDB query", problems);
  if (section === undefined) return undefined;
  const find = section.get("find");
  const aggregate = section.get("aggregate");
  const pipeline = section.pair("aggregate");
  const filter = section.pair("find");

  if (pipeline !== undefined) refuseWrites(pipeline.node, problems);
  for (const written of [filter, pipeline]) if (written !== undefined) warnOfStrings(written.node, problems);
  if (pipeline && filter) return problems.add(pipeline.keyAt, 'a MongoDB query takes "find" or "aggregate", not both');
  if (!pipeline && !filter) {
    return problems.add(section.at, 'a MongoDB query needs "find" or "aggregate"; find: {} reads every document');
  }
  return find ? { find } : aggregate && { aggregate };
}

/** Looks at every depth, since `$facet`, `$lookup` and `$unionWith` hold pipelines of their own. */
function refuseWrites(node: YamlNode, problems: Problems): void {
  for (const item of node.items ?? []) refuseWrites(item, problems);
  for (const [key, pair] of node.pairs ?? []) {
    if (key === "$out" || key === "$merge")
      problems.add(pair.keyAt, `${key} writes to the database; a query may only read`);
    else if (key !== "$literal") refuseWrites(pair.node, problems);
  }
}

/** MongoDB compares values of one type only, so a string where a date was meant matches nothing, with no error. */
function warnOfStrings({ at, value, isPlain, items = [], pairs }: YamlNode, problems: Problems): void {
  for (const item of items) warnOfStrings(item, problems);
  for (const [key, pair] of pairs ?? []) if (!TAKE_TEXT.has(key)) warnOfStrings(pair.node, problems);
  if (!isPlain || typeof value !== "string") return;
  for (const { pattern, type, key } of LOOKALIKES) {
    const content = pattern.exec(value)?.[1];
    if (content === undefined) continue;
    const advice = `write {${key}: ${quote(content)}} for ${type}, or put it in quotes if a string is meant`;
    problems.warn(at, `${value} is a string here; ${advice}`);
  }
}
