import { expect, test } from "vitest";
import { load, problems } from "./support.js";

const REFUSAL = /^\d+:\d+: the aliases up to here repeat more than 1,000,000 values/;
const times = (n, make) => Array.from({ length: n }, (_, i) => make(i));
const filter = (lines) => `dbs: {m: {connection_string: "mongodb://h/d"}}
facts:
  p(A:_):
    db: m
    collection: c
    fields: [{name: a}]
    query:
      find:
${lines.map((line) => `        ${line}\n`).join("")}`;

test.each(
  Object.entries({
    lists: ["a0: &a0 [1]", ...times(12, (i) => `a${i + 1}: &a${i + 1} [${times(10, () => `*a${i}`)}]`)],
    mappings: ["a0: &a0 {}", ...times(40, (i) => `a${i + 1}: &a${i + 1} {x: *a${i}, y: *a${i}}`)],
    "merge keys": [`a0: &a0 {${times(2000, (i) => `k${i}: 1`)}}`, `b: {<<: [${times(2000, () => "*a0")}]}`],
    "long text": [`a0: &a0 ${"x".repeat(100_000)}`, `b: [${times(1000, () => "*a0")}]`],
  }),
)("aliases that multiply %s are refused, once", async (_, lines) => {
  expect(await problems(filter(lines))).toEqual([expect.stringMatching(REFUSAL)]);
});

test("hundreds of entries may share hundreds of shards and a long query", async () => {
  const { entries } = await load(`dbs:
  s: &db {connection_string: "postgres://h/d"}
${times(256, (i) => `  s${i}: *db\n`).join("")}facts:
  p(A:_): &base {db: [${times(256, (i) => `s${i}`)}], query: select ${"1 + ".repeat(2000)} 1}
${times(500, (i) => `  p${i}(A:_): {<<: *base, max_remove: ${i}}\n`).join("")}`);
  expect(entries).toHaveLength(501);
  expect(entries[500].source.dbs).toHaveLength(256);
});
