import { afterAll, beforeAll, expect, test } from "vitest";
import { parseFact, parseFactType } from "../../../src/facts/parse.js";
import { EvaluationTimeoutError, FactSet, finish, loadPolicy } from "../../../src/polar/index.js";
import { allowQuery, filterSql, listing } from "../../../src/polar/sql/index.js";
import { startPostgres, type TestPostgres } from "../../support/postgres.js";
import { compare, HOSTILE, newTally } from "./against-evaluator.js";
import { usualWorld, wildWorld } from "./random-world.js";

/** Set SQL_RUNS to some thousands after changing polar/sql. */
const RUNS = Number(process.env.SQL_RUNS ?? 10);

let db: TestPostgres;
beforeAll(async () => {
  db = await startPostgres({ settings: { jit: "off" } });
});
afterAll(() => db.stop());

test.each([
  { kind: "usual", make: usualWorld, runs: RUNS },
  { kind: "wild", make: wildWorld, runs: RUNS * 3 },
])("SQL agrees with the evaluator on $kind random policies", { timeout: RUNS * 10_000 }, async ({ make, runs }) => {
  const tally = newTally();
  for (let seed = 0; seed < runs; seed++) await compare(db, seed, make, tally);
  // The policies are varied enough, and few enough are refused, for agreement to mean something.
  expect(Math.min(tally.true, tally.false)).toBeGreaterThan(runs * 5);
  expect(tally.recursive).toBeGreaterThan(RUNS);
  expect(tally.refused).toBeLessThan(tally.run * 0.04);
});

const ida = { type: "User", id: "ida" };
const READ = allowQuery(ida, "read", { type: "Doc", id: null });
const OWNERS = "allow(u, _, d) if owns(u, d);";

function world(policy: string, queries: Record<string, string>, facts: string[] = [], sqlTypes = {}) {
  return {
    policy: loadPolicy(policy),
    facts: new FactSet(facts.map(parseFact)),
    bindings: Object.entries(queries).map(([type, query]) => ({ factType: parseFactType(type), query: () => query })),
    sqlTypes: new Map<string, string>(Object.entries(sqlTypes)),
  };
}

/** Which of the documents 1 to 5 ida may read. */
async function readable(subject: ReturnType<typeof world>) {
  const filter = filterSql(subject, READ, "resource", "id");
  return (await db.sql(`select id from generate_series(1, 5) id where ${filter} order by id`)).map(({ id }) => id);
}

test("no id shows in the SQL as a quote or a driver's placeholder", () => {
  const subject = world(OWNERS, {});
  subject.facts.addAll(HOSTILE.map((id) => ({ predicate: "owns", args: [ida, { type: "Doc", id }] })));
  const sql = filterSql(subject, READ, "resource", "id");
  expect(sql).toContain(String.raw`E'o\x27hare'`);
  expect(sql).not.toMatch(/[?$%:;{}]|''|[^ -~]/);
});

test("only the stored facts that can matter are written out", () => {
  const policy = "allow(u, _, d) if member(u, g) and holds(g, f) and inside(d, f);";
  const facts = ["member(User:ida, Group:x)", "holds(Group:x, Folder:ours)", "holds(Group:y, Folder:theirs)"];
  const sql = filterSql(world(policy, { "inside(Doc:_, Folder:_)": "table docs" }, facts), READ, "resource", "id");
  expect([sql.includes("ours"), sql.includes("theirs")]).toEqual([true, false]);
});

test("a hierarchy of roles reads each table once", () => {
  const reads = /(?<!bool_or\(EXISTS \(SELECT 1 FROM \()table \w+/g;
  const roles = `roles = ["a", "b", "c"]; "a" if "b"; "b" if "c";`;
  const policy = `actor User {} resource Org { ${roles} }
    resource Doc { ${roles} permissions = ["read"]; relations = { org: Org }; role if role on "org"; "read" if "a"; }`;
  const queries = {
    "has_role(User:_, String:_, Org:_)": "table org_roles",
    "has_role(User:_, String:_, Doc:_)": "table doc_roles",
    "has_relation(Doc:_, org, Org:_)": "table docs",
  };
  expect(filterSql(world(policy, queries), READ, "resource", "id").match(reads)).toHaveLength(3);

  const tree = policy.replace("org: Org }; ", 'org: Org, up: Doc }; role if role on "up"; ');
  const sql = filterSql(
    world(tree, { ...queries, "has_relation(Doc:_, up, Doc:_)": "table links" }),
    READ,
    "resource",
    "id",
  );
  expect(sql.match(reads)).toHaveLength(4);
});

test.each(["_qc1", "_q1._qc1", "user", "Docs.ID", '"My ""Docs"""."Id"'])("the column may be %s", async (column) => {
  const subject = world("allow(u, _, d) if not owns(u, d);", { "owns(User:_, Doc:_)": "values ('ida', 1)" });
  const [name, table = "t"] = column.replace("user", '"user"').split(".").reverse();
  const filter = filterSql(subject, READ, "resource", column);
  expect(await db.sql(`select ${name} as id from (values (1), (2)) ${table}(${name}) where ${filter}`)).toEqual([
    { id: 2 },
  ]);
});

test.each(["", "id or true", "id;", "a..b", "lower(id)", '"id', "1", "id\n"])("but not %j", (column) => {
  expect(() => filterSql(world(OWNERS, {}), READ, "resource", column)).toThrow("is not a column");
});

test("ids compare byte for byte, even in a column that ignores case", async () => {
  await db.sql("create collation lax (provider = icu, locale = 'und-u-ks-level2', deterministic = false)");
  const query = "select name collate lax, id from (values ('IDA', 1), ('ida', 2)) t(name, id)";
  expect(await readable(world(OWNERS, { "owns(User:_, Doc:_)": query }, [], { User: "citext" }))).toEqual([2]);
});

test("an empty value is no fact, and a column too many is an error", async () => {
  const policy = "allow(_, _, d) if inside(d, _);";
  expect(await readable(world(policy, { "inside(Doc:_, Folder:_)": "values (1, ''), (2, 'a')" }))).toEqual([2]);
  await expect(readable(world(policy, { "inside(Doc:_, Folder:_)": "values (1, 2, 3)" }))).rejects.toThrow(
    "unequal number",
  );
});

const UNLESS_BANNED = "allow(u, _, _) if not is_banned(u);";

test("a query cannot take a misspelt column from the statement around it", async () => {
  const bans = (column: string) => ({ "is_banned(User:_)": `select ${column} from (values ('ida')) bans(name)` });
  expect(await readable(world(UNLESS_BANNED, bans("name")))).toEqual([]);
  expect(await readable(world(UNLESS_BANNED, bans("max(name) || 'x'")))).toHaveLength(5);
  await expect(readable(world(UNLESS_BANNED, bans("id")))).rejects.toThrow("aggregate functions are not allowed");
});

test.each(["integer", "uuid"])("a text column that sql_types calls %s is an error, not a lost ban", async (User) => {
  const subject = world(UNLESS_BANNED, { "is_banned(User:_)": "values ('ida')" }, [], { User });
  await expect(readable(subject)).rejects.toThrow("operator does not exist: text =");
});

test("a bigint column keeps its bans when sql_types calls it an integer", async () => {
  const policy = "allow(_, _, d) if inside(d, f) and not closed(f);";
  const queries = { "inside(Doc:_, Folder:_)": "values (1, 3000000000), (2, 7)" };
  expect(await readable(world(policy, queries, ["closed(Folder:3000000000)"], { Folder: "integer" }))).toEqual([2]);
});

test("the time is the database's, when the SQL runs", async () => {
  const policy = "allow(_, _, d) if until(d, t) and t > @current_unix_time;";
  const queries = { "until(Doc:_, Integer:_)": "values (1, 5), (2, extract(epoch from now()) + 3600)" };
  const subject = world(policy, queries, ["until(Doc:3, Integer:5)", "until(Doc:4, Integer:99999999999)"]);
  expect(await readable(subject)).toEqual([2, 4]);
  expect(filterSql(subject, READ, "resource", "id")).toContain("statement_timestamp()");
});

test("actions are * only where the policy says so", async () => {
  const policy = "allow(u, _, _) if root(u); allow(u, a, _) if may(u, a);";
  const subject = world(policy, {
    "root(User:_)": "values ('sam')",
    "may(User:_, String:_)": "values ('ida', '*'), ('ida', 'read'), ('sam', 'read')",
  });
  const actions = (id: string) =>
    db.sql(finish(listing(subject, allowQuery({ type: "User", id }, null, { type: "Doc", id: "1" }), "action", "a")));
  expect([await actions("ida"), await actions("sam")]).toEqual([[{ a: "read" }], [{ a: "*" }]]);
});

test("what SQL cannot express is refused by its rule, unless the evaluator can answer it alone", async () => {
  const policy = `allow(u, _, d) if owns(u, d);\nowns(u, d) if joins(d, a, b) and owns(u, a) and owns(u, b);`;
  expect(() =>
    filterSql(
      world(policy, { "joins(Doc:_, Doc:_, Doc:_)": "table j" }, ["owns(User:ida, Doc:1)"]),
      READ,
      "resource",
      "id",
    ),
  ).toThrow(
    "policy.polar:2:1: cannot turn this rule into SQL: it leads back to itself twice, and PostgreSQL can follow only one such call\n" +
      "  owns(u, d) if joins(d, a, b) and owns(u, a) and owns(u, b);",
  );
  expect(await readable(world(policy, {}, ["owns(User:ida, Doc:1)", "joins(Doc:2, Doc:1, Doc:1)"]))).toEqual([1, 2]);
});

test("a policy whose alternatives multiply is refused, or runs out of time", () => {
  const choices = Array.from({ length: 30 }, (_, i) => `p${i}(d) if not a(d, ${i}) or not b(d, ${i});`);
  const policy = `allow(_, _, d) if ${choices.map((_, i) => `p${i}(d)`).join(" and ")};\n${choices.join("\n")}`;
  const subject = world(policy, { "a(Doc:_, Integer:_)": "table a", "b(Doc:_, Integer:_)": "table b" });
  expect(() => filterSql(subject, READ, "resource", "id")).toThrow(/^policy.polar:\d+:\d+: .* too many alternatives/);
  expect(() => filterSql({ ...subject, timeoutSeconds: 1e-6 }, READ, "resource", "id")).toThrow(EvaluationTimeoutError);
});
