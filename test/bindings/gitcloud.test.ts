import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { Oso, typedVar } from "oso-cloud";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { sqlFilter } from "../../src/bindings/sql-filter.js";
import { loadConfig } from "../../src/config/load.js";
import { loadPolicy } from "../../src/polar/index.js";
import { KEY, served } from "../server/support.js";
import { folder, ROOT, run } from "../support/cli.js";
import { startPostgres, type TestPostgres } from "../support/postgres.js";

const example = (name: string) => join(ROOT, "examples/gitcloud", name);
const POLICY = readFileSync(example("policy.polar"), "utf8");
const user = (id: string) => ({ type: "User", id });
const repository = (id: string) => ({ type: "Repository", id });

let db: TestPostgres;
beforeAll(async () => {
  db = await startPostgres();
  await db.sql(readFileSync(example("schema.sql"), "utf8"));
});
afterAll(() => db.stop());

const where = async (filter: string, table = "repositories") =>
  (await db.sql(`select id from ${table} where ${filter} order by id`)).map(({ id }) => id);

describe("Local Authorization, by Oso's SDK", () => {
  const BINDINGS = `facts:
  has_relation(Repository:_, organization, Organization:_):
    query: select id, organization_id from repositories; -- all of them
  has_relation(Issue:_, repository, Repository:_):
    query: "select id, repository_id from issues -- a comment at the end"
  is_public(Repository:_, Boolean:_):
    query: select id, is_public from repositories
  is_banned(User:_):
    query: select user_id from bans
  never_read(User:_):
    query: select nothing from nowhere
sql_types:
  Repository: TEXT
`;

  async function client(bindings = BINDINGS) {
    const server = await served();
    const oso = new Oso(server.url, KEY, { dataBindings: folder({ "b.yaml": bindings })("b.yaml") });
    await oso.policy(POLICY);
    await oso.batch((tx) => {
      for (const id of ["o'hara", "max"])
        tx.insert(["has_role", user(id), "member", { type: "Organization", id: "acme" }]);
    });
    return oso;
  }

  test("one proof uses stored facts, context facts and rows", async () => {
    const oso = await client();
    const ledger = [["has_role", user("o'hara"), "maintainer", repository("ledger")]] as const;
    expect(await where(await oso.listLocal(user("o'hara"), "read", "Repository", "id"))).toEqual([
      "anvil",
      "rocket",
      "website",
    ]);
    expect(await where(await oso.listLocal(user("o'hara"), "close", "Issue", "issues.id", ledger), "issues")).toEqual([
      "ledger-1",
    ]);
    expect(await where(await oso.listLocal(user("max"), "read", "Repository", "id"))).toEqual([]);
    expect(await where(await oso.listLocal(user("max"), "fly", "Repository", "id"))).toEqual([]);

    const allowed = async (id: string) => db.sql(await oso.authorizeLocal(user("o'hara"), "read", repository(id)));
    expect([await allowed("anvil"), await allowed("ledger")]).toEqual([[{ allowed: true }], [{ allowed: false }]]);
    const actions = await oso.actionsLocal(user("o'hara"), repository("anvil"));
    expect(await db.sql(`${actions} order by 1`)).toEqual([{ actions: "open_issue" }, { actions: "read" }]);
  });

  test("a built query becomes a select or a filter", async () => {
    const oso = await client();
    const [who, repo, issue] = [typedVar("User"), typedVar("Repository"), typedVar("Issue")];
    const query = oso
      .buildQuery(["allow", who, "open_issue", repo])
      .and(["has_relation", issue, "repository", repo])
      .in(repo, ["anvil", "ledger"]);
    expect(await db.sql(await query.evaluateLocalSelect({ userId: who, issue }))).toEqual([
      { userId: "o'hara", issue: "anvil-1" },
    ]);
    expect(await db.sql(await query.evaluateLocalSelect())).toEqual([{ result: true }]);
    expect(await where(await query.evaluateLocalFilter("issues.id", issue), "issues")).toEqual(["anvil-1"]);

    const anything = typedVar("Resource");
    const readable = await oso
      .buildQuery(["allow", user("jo"), "read", anything])
      .evaluateLocalSelect({ id: anything });
    expect(await where("true", `(${readable}) t`)).toEqual(["website", "website-1"]);

    // Everyone but the banned: there is no list of them, but any table of users can be filtered.
    const readers = oso.buildQuery(["allow", who, "read", repository("website")]);
    expect(await where(await readers.evaluateLocalFilter("id", who), "users")).toEqual([
      "ida",
      "jo",
      "kim",
      "lee",
      "sam",
    ]);
    await expect(readers.evaluateLocalSelect({ who })).rejects.toThrow(
      /:\d+:1: cannot turn this rule into SQL.*is_banned/s,
    );
    await expect(query.evaluateLocalSelect({ "a, b": who })).rejects.toThrow('"a, b" cannot name a column');
  });

  test("mistakes in the bindings are told by line", async () => {
    const oso = await client("facts:\n  is_banned(User:_):\n    qurey: table bans\nsource: mysql\n");
    await expect(oso.listLocal(user("jo"), "read", "Repository", "id")).rejects.toThrow(
      /data_bindings:3:5: unknown key "qurey".*\ndata_bindings:4:9: the SQL is for PostgreSQL only/,
    );
  });
});

describe("a sync config as bindings", () => {
  test("list --sql needs no secret, and takes context facts", async () => {
    const files = ["--config", example("postgres.yaml"), "--policy", example("policy.polar")];
    const context = ["-c", "has_role(User:new, reader, Repository:ledger)"];
    const { code, out } = await run(["list", ...files, ...context, "--sql", "id", "User:new", "read", "Repository"]);
    expect([code, await where(out)]).toEqual([0, ["ledger", "website"]]);
  });

  test("list --sql says what the filter will not heed", async () => {
    const at = folder({
      "c.yaml": {
        facts: { "is_open(Doc:_)": { db: "app", query: "values ('anvil')" } },
        dbs: { app: { connection_string: db.url, time_zone: "Asia/Tokyo" } },
      },
      "p.polar": "allow(user: User, _, doc: Doc) if is_open(doc) and not is_banned(user);",
    });
    const files = ["--config", at("c.yaml"), "--policy", at("p.polar")];
    const { err } = await run(["list", ...files, "-c", "is_baned(User:jo)", "--sql", "id", "User:jo", "read", "Doc"]);
    expect(err).toMatch(/not mention "is_baned".*\n.*does not supply.*is_banned\(User:_\)\n.*time_zone of db "app"\n$/);
  });

  test("the example pages through what a user may read", async () => {
    const env = { DATABASE_URL: db.url };
    const { stdout } = await promisify(execFile)(process.execPath, [example("repositories.js"), "kim"], { env });
    expect(stdout).toBe("Page 1: anvil, ledger\nPage 2: rocket, website\n");
  });

  test("only the fact types that the SQL needs must be on one PostgreSQL db", async () => {
    const at = folder({
      "c.yaml": {
        facts: {
          "a(Doc:_)": { db: "one", query: "values ('anvil')" },
          "b(Doc:_)": { db: "two", query: "table b" },
          "c(Doc:_)": { db: ["one", "two"], query: "table c" },
          "d(Doc:_)": { db: "my", query: "table d" },
        },
        dbs: {
          one: { connection_string: db.url },
          two: { connection_string: db.url },
          my: { connection_string: "mysql://127.0.0.1:1/x" },
        },
      },
    });
    const config = await loadConfig(at("c.yaml"));
    const filter = (body: string) => () =>
      sqlFilter(loadPolicy(`allow(_, _, x) if ${body};`), config, {
        actor: user("ida"),
        action: "read",
        type: "Doc",
        column: "id",
      });
    expect(await where(filter("a(x)")())).toEqual(["anvil"]);
    expect(filter("a(x) and not b(x)")).toThrow(
      'b(Doc:_) is on the db "two", while a(Doc:_) is on "one"; every fact type',
    );
    expect(filter("c(x)")).toThrow("c(Doc:_) is spread over several dbs");
    expect(filter("not d(x)")).toThrow("d(Doc:_) comes from MySQL");
  });
});
