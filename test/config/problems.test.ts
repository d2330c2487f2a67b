import { dirname } from "node:path";
import { describe, expect, test } from "vitest";
import { ConfigError, loadConfig } from "../../src/config/load.js";
import { FactsyncError } from "../../src/facts/errors.js";
import { problems, scratchFile } from "./support.js";

const DBS = `dbs:
  app: {connection_string: "postgres://h/d"}
  shop: {connection_string: "mysql://h/d"}
  docs: {connection_string: "mongodb://h/d"}
`;

/** A config whose one fact type is on line 2, and whose entry starts on line 3, column 5. */
function entry(factType: string, ...lines: string[]): string {
  return `facts:\n  ${factType}:\n${lines.map((line) => `    ${line}\n`).join("")}${DBS}`;
}

const sql = (...lines: string[]): string => entry("p(User:_, admin)", ...lines);
const csv = (...lines: string[]): string => entry("p(User:_)", ...lines, "path: a.csv");
const mongo = (...lines: string[]): string => entry("p(A:_, B:_)", ...lines, "db: docs", "collection: c");
const withKey = (factType: string): string => entry(factType, "db: app", "query: q");
const withDb = (db: string): string => `facts:\n  p(User:_): {db: app, query: q}\ndbs:\n  app: ${db}\n`;
const FIELDS = "fields: [{name: a}, {name: b}]";

/** One test for each config, which must have exactly these problems. */
function pin(cases: Record<string, readonly [string | Buffer, ...string[]]>): void {
  test.each(Object.entries(cases))("%s", async (_, [config, ...expected]) => {
    expect(await problems(config, { EMPTY: " " })).toEqual(expected);
  });
}

test("all problems come at once, in the file's order", async () => {
  const file = scratchFile(
    "c.yaml",
    `dbs:
  app: {connection_string: $UNSET, row_security: yes}
facts:
  p(User:_):
    db: ap
    qeury: select 1
  q(User:_:
    db: app
    query: select 1
    max_remove: 120%
version: 2
`,
  );
  const error = await loadConfig(file, { env: {} }).catch((thrown: unknown) => thrown);
  expect(error).toBeInstanceOf(ConfigError);
  expect(error).toBeInstanceOf(FactsyncError);
  expect(error).toMatchObject({
    name: "ConfigError",
    problems: { 0: { file, line: 2, column: 28, message: "the environment variable UNSET is not set" }, length: 7 },
    message: `${file}:2:28: the environment variable UNSET is not set
${file}:2:50: "row_security" must be true or false
${file}:5:9: unknown db "ap"; did you mean "app"?
${file}:6:5: unknown key "qeury" in a PostgreSQL entry; did you mean "query"?
${file}:7:3: "q(User:_" is not of the form predicate(Type:id, …)
${file}:10:17: "120%" is not a limit; give a number of facts, as in 500, or 0% to 100%
${file}:11:10: "version" must be 1`,
  });
});

describe("the file", () => {
  test("missing, or a folder", async () => {
    const file = scratchFile("c.yaml", "");
    await expect(loadConfig(`${file}x`)).rejects.toHaveProperty("message", `${file}x:1:1: there is no such file`);
    const folder = dirname(file);
    await expect(loadConfig(folder)).rejects.toHaveProperty(
      "message",
      `${folder}:1:1: this is a folder, not a config file`,
    );
  });

  pin({
    empty: ["", '1:1: the file is empty; a config needs "facts"'],
    "only comments": ["# soon\n", '1:1: the file is empty; a config needs "facts"'],
    "a list": ["- facts\n", '1:1: a config must be a mapping, with "facts"'],
    "UTF-32": [Buffer.from([0xff, 0xfe, 0, 0, 0x61, 0, 0, 0]), "1:1: the file is UTF-32; save it as UTF-8"],
    "two encodings": [
      Buffer.concat([Buffer.from("# é\n"), Buffer.from("# é\n", "latin1")]),
      "2:1: this line is not UTF-8, but line 1 is; save the file as UTF-8",
    ],
    "another code page": [Buffer.from("# a\n# \x81\n", "latin1"), "2:3: this byte is not text; save the file as UTF-8"],
    tabs: ["facts:\n\tp(User:_):\n\t\tdb: app\n", "2:1: YAML does not allow tabs for indentation; use spaces"],
    "a no-break space": [
      csv("fields:\u00a0[a]"),
      `3:5: check the indentation, the space after each key's colon, and that text holding ": " is in quotes`,
      "3:12: this is a no-break space; type a plain one",
    ],
    "uneven indentation": [
      "facts:\n  p(User:_):\n    db: a\n   query: q\n",
      "4:1: invalid YAML: All mapping items must start at the same column",
    ],
    "a Windows path in double quotes": [
      'path: "C:\\data.csv"\n',
      "1:10: a backslash in double quotes starts an escape; use single quotes",
    ],
    "two documents": [
      `${withKey("p(A:_)")}---\nfacts: {}\n`,
      '10:1: a second YAML document starts here; remove the "---" above',
    ],
    "a repeated key": [sql("db: app", "query: a", "query: b"), '5:5: "query" is already on line 4'],
    "a Markdown fence": ["```yaml\nfacts: {}\n```\n", "1:1: remove the ``` lines, which are Markdown, not YAML"],
    "a list as a key": [sql("[a]: b", "db: app", "query: a"), "3:5: a key must be text"],
    "a merge of text": [sql("db: app", "query: a", "<<: base"), '5:5: "<<" takes a mapping, or a list of mappings'],
    "a mistake under an anchor, once and where it is written": [
      `facts:\n  p(A:_): &base {db: nope, query: q}\n  q(A:_): *base\n  r(A:_): {<<: *base}\n${DBS}`,
      '2:22: unknown db "nope"; "dbs" has "app", "shop" and "docs"',
    ],
  });
});

describe("the top level", () => {
  pin({
    "no facts": [DBS, '1:1: a config needs "facts"'],
    "empty facts": ["facts: {}\n", '1:8: "facts" needs at least one fact type'],
    "facts as a list": ["facts: [a]\n", '1:8: "facts" must be a mapping'],
    "a misspelled key": ["fact: {}\n", '1:1: unknown key "fact" in a config; did you mean "facts"?'],
    "a foreign key": [
      `store: x\n${withKey("p(A:_)")}`,
      '1:1: unknown key "store" in a config; its keys are version, source, facts, dbs and sql_types',
    ],
    "a misspelled kind": [
      `source: postgresql\n${withKey("p(A:_)")}`,
      '1:9: "source" must be postgres, mysql, mongodb or csv; did you mean "postgres"?',
    ],
  });
});

describe("fact types", () => {
  pin({
    "no variable": [
      withKey("p(User:ida)"),
      "2:3: p(User:ida) has no variable for a source to fill; write one as Type:_",
    ],
    "an untyped variable": [withKey("p(_)"), "2:3: p(_): a variable needs a type, as in User:_"],
    "curly quotes": [withKey("p(A:_, “admin”)"), '2:3: only straight double quotes can enclose a constant: "admin"'],
    "single quotes": [
      withKey("p(A:_, String:'admin')"),
      '2:3: only straight double quotes can enclose a constant: "admin"',
    ],
    "twice, spelled alike or not": [
      `facts:\n  p(A:_, x): &e {db: app, query: q}\n  p(A:_,String:"x"): *e\n  p(A:_, x): *e\n${DBS}`,
      "3:3: p(A:_, String:x) is already on line 2",
      '4:3: "p(A:_, x)" is already on line 2',
    ],
  });
});

describe("entries", () => {
  pin({
    "nothing under the key": [sql(), '2:3: a PostgreSQL entry must be a mapping, with "db" and "query"'],
    "no query": [sql("db: shop"), '2:3: a MySQL entry needs "query"'],
    "a query left out": [sql("db: app", "query:"), '4:5: "query" has no value'],
    "a blank query": [sql("db: app", 'query: " "'), '4:12: "query" must not be empty'],
    "no dbs at all": ["facts:\n  p(A:_): {db: app, query: q}\n", '2:16: unknown db "app"; declare it under "dbs"'],
    "no shards": [sql("db: []", "query: q"), '3:9: "db" must name at least one db'],
    "a null shard": [sql("db: [app, ~]", "query: q"), '3:15: unknown db "~"; "dbs" has "app", "shop" and "docs"'],
    "a shard twice": [sql("db: [app, app]", "query: q"), '3:15: db "app" is listed twice'],
    "shards of two kinds": [
      sql("db: [app, shop]", "query: q"),
      '3:15: db "shop" is MySQL, but "app" is PostgreSQL; the dbs of a list must be of one kind',
    ],
    "SQL for MongoDB": [sql("db: docs", "query: q"), "3:9: this db is MongoDB, but the entry has a SQL query"],
    "a collection in PostgreSQL": [
      sql("db: app", "collection: c", "fields: [{name: a}]", "query: {find: {}}"),
      "3:9: this db is PostgreSQL, but the entry has the keys of a MongoDB entry",
    ],
    "split_by a constant": [
      sql("split_by: 2", "db: app", "query: q"),
      '3:15: "split_by" is 2, but that argument is the constant String:admin; it must name a variable',
    ],
    "split_by past the end": [
      sql("split_by: 3", "db: app", "query: q"),
      '3:15: "split_by" is 3, but the fact type has 2 arguments; it must name a variable',
    ],
    "split_by 0": [
      sql("split_by: 0", "db: app", "query: q"),
      `3:15: "split_by" must be an argument's position, counted from 1`,
    ],
    "max_remove as a list": [
      sql("max_remove: [1]", "db: app", "query: q"),
      '3:17: "max_remove" must be a number of facts or a percentage',
    ],
  });
});

describe("CSV entries", () => {
  pin({
    "too many fields": [csv(FIELDS), '3:5: the fact type has 1 variable, but "fields" lists 2'],
    "bare field names": [csv("fields: [a]"), '3:14: a field must be a mapping, with "name"'],
    "fields as text": [csv("fields: a"), '3:13: "fields" must be a list'],
    "no path": [entry("p(A:_, B:_)", FIELDS), '2:3: a CSV entry needs "path"'],
    "a db as well": [
      csv("db: app", "fields: [{name: a}]"),
      '3:5: unknown key "db" in a CSV entry; its keys are path, fields, delimiter, encoding, quote, null_values, max_remove, max_add, split_by and denies',
    ],
    "a long delimiter": [
      csv("delimiter: tab", "fields: [{name: a}]"),
      '3:16: "delimiter" must be one character, and not a quote or a line break',
    ],
    "an unknown encoding": [
      csv("encoding: ansi", "fields: [{name: a}]"),
      '3:15: unknown encoding "ansi"; use a label such as utf-8, utf-16le or windows-1252',
    ],
  });
});

describe("MongoDB entries", () => {
  pin({
    "too few fields": [
      mongo("fields: [{name: a}]", "query: {find: {}}"),
      '3:5: the fact type has 2 variables, but "fields" lists 1',
    ],
    "two arrays": [
      mongo("fields:", "  - {name: a, is_array: true}", "  - {name: b, is_array: true}", "query: {find: {}}"),
      '5:29: only one field may have "is_array"',
    ],
    "find and aggregate": [
      mongo("query: {find: {}, aggregate: []}", FIELDS),
      '3:23: a MongoDB query takes "find" or "aggregate", not both',
    ],
    "a filter left out": [
      mongo("query:", "  find:", FIELDS),
      '3:5: a MongoDB query needs "find" or "aggregate"; find: {} reads every document',
    ],
    "a stage that is text": [
      mongo("query: {aggregate: [{}, x]}", FIELDS),
      '3:29: each item of "aggregate" must be a mapping',
    ],
    $out: [
      mongo("query: {aggregate: [{$out: x}]}", FIELDS),
      "3:26: $out writes to the database; a query may only read",
    ],
    "a nested $merge": [
      mongo("query: {aggregate: [{$facet: {a: [{$merge: x}]}}]}", FIELDS),
      "3:40: $merge writes to the database; a query may only read",
    ],
  });
});

describe("dbs", () => {
  pin({
    "an empty variable": [withDb("{connection_string: $EMPTY}"), "4:28: the environment variable EMPTY is empty"],
    "a variable as a part": [
      withDb("{connection_string: $HOST/app}"),
      "4:28: a variable must be the whole connection string, as in $DATABASE_URL",
    ],
    "no kind to fall back on": [
      `${withDb("{connection_string: host=h}")}source: csv\n`,
      "4:28: the connection string must start with postgresql://, mysql:// or mongodb://",
    ],
    "a bad ssl block": [
      withDb("{connection_string: x, ssl: {ssl_mode: required, cafile: x}}"),
      '4:47: "ssl_mode" must be require or prefer; did you mean "require"?',
      '4:57: unknown key "cafile" in "ssl"; did you mean "ca_file"?',
    ],
  });
});

describe("no problem shows a password", () => {
  const url = "postgres://u:hunter2@h/d";
  test.each([
    withDb(url),
    withDb(`{${url}}`),
    withDb(`{connection_string:${url}}`),
    withDb(`{connection_string: [${url}]}`),
    withDb("{connection_string: postgres://u:a,hunter2,b@h/d}"),
    withDb(`\n    connection_string: "${url}" hunter2`),
    withDb(`\n    connection_string: "${url}`),
    withDb(`\n    connection_string: $${url}`),
    withDb(`\n\tconnection_string: ${url}`),
    withDb(`\n    connection_string: ${url}: x`),
    ...["!", "*", "|", "@", "] "].map((mark) => withDb(`\n    connection_string: ${mark}hunter2`)),
    withDb("{connection_string: x, password: hunter2}"),
    withKey(url),
    sql(`db: ${url}`, "query: q"),
    sql("db: host=h password=hunter2", "query: q"),
    `source: ${url}\n${withKey("p(A:_)")}`,
  ])("%j", async (config) => {
    const found = await problems(config);
    expect(found).not.toEqual([]);
    expect(found.join("\n")).not.toContain("hunter2");
  });
});
