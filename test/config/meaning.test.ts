import { describe, expect, test } from "vitest";
import { load, problems } from "./support.js";

const entry = (scheme, ...lines) =>
  `dbs: {app: {connection_string: "${scheme}://h/d"}}\nfacts:\n  p(A:_):\n${lines.map((line) => `    ${line}\n`).join("")}`;
const sql = (scheme, first, ...more) =>
  entry(scheme, "db: app", `query: ${first}`, ...more.map((line) => line && `  ${line}`));

describe("a SQL comment in a scalar whose lines YAML joins", () => {
  test.each([
    ["postgres", ">", "select u from t -- those who aren't gone", "where active"],
    ["postgres", ">-", "select u from t--x  ", "-- y", "where active"],
    ["postgres", ">", "select u", "  from t -- kept", "-- joined", "where active"],
    ["postgres", "select u from t -- x", "where active"],
    ["postgres", '"select \\"u\\" from \\u0074 -- x', 'where active"'],
    ["postgres", "'select ''😀'' from t -- x", "where active'"],
    ["postgres", ">", "select 'a\\' from t --", "where active"],
    ["mysql", ">", "select u from t # x", "where active"],
    ["mysql", ">", "select 'it\\'s' from t --", "where active"],
    ["mysql", "select u from t#x", "where active"],
  ])("is refused: %s %s %s", async (...query) => {
    expect(await problems(sql(...query))).toEqual([
      `5:12: YAML joins this query's lines, so a SQL comment swallows "where active"; write "query: |" to keep them`,
    ]);
  });

  test.each([
    ["postgres", "|", "select u from t -- x", "where active"],
    ["postgres", ">", "select u from t", "where active -- x"],
    ["postgres", ">-", "select u from t -- x", "-- y", ";"],
    ["postgres", ">", "select u from t -- x", "", "where active"],
    ["postgres", ">", "select u from t -- x", "  where active"],
    ["postgres", ">", "select '--', \"a--b\", $q$ -- $q$, E'\\' --' /* -- */", "from t"],
    ["postgres", ">", "select 'a --", "b' from t"],
    ["postgres", ">", "select d #>> '{id}', 1 # 2", "from t"],
    ["postgres", '"select u from t -- a long \\', 'comment"'],
    ["mysql", ">", 'select \'#\', `a#b`, "it\\"s #", 5--1', "from t"],
  ])("swallows nothing: %s %s %s", async (...query) => {
    expect(await problems(sql(...query))).toEqual([]);
  });

  test("an operator that YAML takes for a comment is refused", async () => {
    expect(await problems(sql("postgres", "select u from t where 'true' = d #>> '{admin}'"))).toEqual([
      '5:12: YAML takes "#>>" for a comment, and ends the query there; write "query: |"',
    ]);
    expect(await problems(sql("postgres", "select u from t #-- everyone"))).toEqual([]);
  });

  test("a # that YAML takes for its own comment is explained", async () => {
    const found = await problems(sql("mysql", "select u from t # x", "where active"));
    expect(found[0]).toMatch(/^6:.*A "#" ends a query that has no quotes; to go on below it, write "query: \|"$/);
  });
});

describe("a MongoDB query", () => {
  const warnings = async (query) => {
    const config = await load(entry("mongodb", "db: app", "collection: c", "fields: [{name: a}]", `query: ${query}`));
    return config.warnings.map((warning) => warning.replace(`${config.file}:`, ""));
  };

  test.each([
    ["{find: {at: {$lt: 2024-01-01}}}", '7:30: 2024-01-01 is a string here; write {$date: "2024-01-01"} for a date'],
    ["{aggregate: [{$match: {at: {$in: [2024-01-01T10:00:00Z]}}}]}", '{$date: "2024-01-01T10:00:00Z"}'],
    ['{find: {at: ISODate("2024-01-01")}}', '{$date: "2024-01-01"}'],
    ["{find: {_id: ObjectId('65a000000000000000000000')}}", '{$oid: "65a000000000000000000000"}'],
  ])("warns of a string that looks like another type: %s", async (query, warning) => {
    expect(await warnings(query)).toEqual([expect.stringContaining(warning)]);
  });

  test("does not where the type is said", async () => {
    expect(await warnings('{find: {a: "2024-01-01", b: {$date: 2024-01-01}, c: 2024-01-01-x}}')).toEqual([]);
  });
});

describe("a CSV entry", () => {
  const csv = (...lines) => entry("postgres", "path: a.csv", "fields: [{name: a}]", ...lines);

  test("takes null_values as they are spelled", async () => {
    const { entries } = await load(csv(`null_values: [NULL, ~, 007, '#N/A', \\N, "\\N", no]`, "quote: none"));
    const nullValues = ["NULL", "~", "007", "#N/A", "\\N", "\\N", "no"];
    expect(entries[0].source).toMatchObject({ nullValues, quote: "none" });
  });

  test.each([
    [["null_values: NULL"], '6:18: "null_values" must be a list, as in [NULL]'],
    [["null_values: x"], '6:18: "null_values" must be a list, as in [NULL]'],
    [["null_values:", "  - #N/A"], 'this item is empty; a value that starts with "#" needs quotes'],
    [[`quote: "'"`], `6:12: "quote" must be '"' or none`],
  ])("refuses %j", async (lines, problem) => {
    expect(await problems(csv(...lines))).toEqual([expect.stringContaining(problem)]);
  });
});

describe("what is not text never becomes U+FFFD", () => {
  const start = "facts:\n  p(A:_): {path: a.csv, fields: [{name: a}]} # ";

  test.each([
    ["UTF-16 with no mark, cut off", Buffer.from(`${start}ab`, "utf16le").subarray(0, -1), "this byte is not text"],
    ["Shift-JIS", Buffer.from(`${start}\x93\x63\x92\x86`, "latin1"), "2:48: this text is neither UTF-8 nor"],
    ["half of a pair of escapes", start.replace("a.csv", '"\\ud83d.csv"'), "2:18: an escape here is half"],
  ])("%s", async (_, content, problem) => {
    expect(await problems(content)).toEqual([expect.stringContaining(problem)]);
  });
});
