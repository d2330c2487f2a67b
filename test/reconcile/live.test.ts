import { readFileSync } from "node:fs";
import { afterAll, beforeEach, describe, expect, test } from "vitest";
import { StoreError } from "../../src/stores/store.js";
import { folder } from "../support/cli.js";
import { csvEntry, members, printed, ROLE, role, sqlFiles } from "../support/facts.js";
import { FakeStore } from "../support/fake-store.js";
import { startPostgres } from "../support/postgres.js";

const pg = await startPostgres();
afterAll(() => pg.stop());
beforeEach(async () => {
  await pg.sql("drop table if exists members; create table members (id text)");
});

const grant = (...ids: string[]) => pg.sql("insert into members select unnest($1::text[])", [ids]);
const revoke = (...ids: string[]) => pg.sql("delete from members where id = any($1)", [ids]);
const users = (count: number) => members(count).map(({ args }) => args[0].id);
const roles = (...ids: string[]) => ids.map((id) => role(id, "member"));
const config = () => folder(sqlFiles(pg.url, { [ROLE]: "select id, 'member', 'acme' from members" }));

test("a change that the source drops within 2 s of the store's read is never written", async () => {
  await grant("ida", "revoked");
  const store = new FakeStore(roles("ida", "committing"));
  store.clock.after(1999, () => revoke("revoked").then(() => grant("committing")));
  const result = await store.apply(config());
  expect(result).toMatchObject({
    status: "ok",
    plan: { addCount: 1, removeCount: 1 },
    writes: { applied: 0, skipped: 2 },
  });
  expect(store.requests).toBe(0);
});

test.each([false, true])(
  "a role revoked as it is written is taken back, and journaled (--no-remove: %s)",
  async (noRemove) => {
    await grant("ida", "jo", "kim");
    const [store, at] = [new FakeStore(roles("ida")), config()];
    store.beforeWrite = () => revoke("jo");
    const { status, writes } = await store.apply(at, { noRemove, journal: at("j") });
    expect([status, store.printed()]).toEqual(["ok", printed(roles("ida", "kim"))]);
    expect(writes).toMatchObject({ applied: 1, skipped: 1, takenBack: 1, notAttempted: 0 });
    expect(readFileSync(at("j"), "utf8").match(/"op":"\w+"/g)).toEqual(['"op":"add"', '"op":"add"', '"op":"remove"']);
  },
);

test("a remove that undid a grant whose row commits up to 2 s later is taken back", async () => {
  await grant("ida");
  const store = new FakeStore(roles("ida", "jo"));
  store.afterWrite = () => store.requests === 1 && store.clock.after(1999, () => grant("jo"));
  expect([(await store.apply(config())).status, store.printed()]).toEqual(["ok", printed(roles("ida", "jo"))]);
});

test("a long apply reads the source again every two minutes, and corrects itself first", async () => {
  await grant(...users(600));
  const store = new FakeStore();
  let revoked: string[] = [];
  store.clock.after(60_000, () => {
    const written = new Set(store.batches.flat().map(({ fact }) => fact.args[0].id));
    revoked = [
      [...written][0],
      ...users(600)
        .filter((id) => !written.has(id))
        .slice(0, 50),
    ];
    return revoke(...revoked);
  });
  const { status, writes } = await store.apply(config(), { maxRate: 60 });
  expect([status, store.printed()]).toEqual([
    "ok",
    printed(roles(...users(600).filter((id) => !revoked.includes(id)))),
  ]);
  expect(writes).toMatchObject({ applied: 549, skipped: 51, notAttempted: 0 });
  expect(writes.takenBack).toBeLessThan(30);
  const takeBack = store.batches.find((batch) =>
    batch.some(({ op, fact }) => op === "remove" && fact.args[0].id === revoked[0]),
  );
  expect(takeBack.at).toBeLessThan(160_000);
});

test("a source that never settles ends the run, on the side of less access", async () => {
  await grant("ida", "jo");
  const store = new FakeStore(roles("ida"));
  store.afterWrite = ([{ op }]) => (op === "add" ? revoke("jo") : grant("jo"));
  const { status, errors } = await store.apply(config());
  expect([status, store.printed(), store.requests]).toEqual(["failed", printed(roles("ida")), 4]);
  expect(errors).toEqual([expect.stringMatching(/does not settle: after 3 rounds.*User:jo/)]);
});

test("a source emptied before the first write is refused", async () => {
  await grant(...users(21));
  const store = new FakeStore(members(20));
  store.clock.after(1000, () => pg.sql("truncate members"));
  const { status, refusals } = await store.apply(config());
  expect([status, store.requests, refusals]).toEqual([
    "refused",
    0,
    [expect.stringContaining("21 of 21 facts (its source is empty)")],
  ]);
});

test("a source that collapses after a write stops the run, and is not mirrored", async () => {
  await grant(...users(100));
  const store = new FakeStore();
  store.afterWrite = () => revoke(...users(90));
  const { status, errors, warnings } = await store.apply(config());
  expect([status, store.held.size]).toEqual(["failed", 100]);
  expect(errors).toEqual([expect.stringMatching(/would remove 90 of 100 facts.*writing stopped there/)]);
  expect(warnings).toEqual(["100 writes not checked against a later read of the source. Run again."]);
});

test("the application's own revocations do not count against a limit", async () => {
  await grant(...users(101));
  const store = new FakeStore(members(100));
  store.clock.after(1000, () => revoke(...users(5)));
  expect(await store.apply(config(), { maxRemove: { count: 0 } })).toMatchObject({
    status: "ok",
    writes: { applied: 1 },
  });
});

test("nor does taking back one of our own adds", async () => {
  await grant("ida", "jo");
  const store = new FakeStore(roles("ida"));
  store.beforeWrite = () => revoke("jo");
  const { status } = await store.apply(config(), { maxRemove: { count: 0 } });
  expect([status, store.printed()]).toEqual(["ok", printed(roles("ida"))]);
});

test("a fact type that cannot be read again is not written, and the others are", async () => {
  await grant("ida");
  const files = sqlFiles(pg.url, { [ROLE]: "select id, 'member', 'acme' from members", "p(A:_)": "select 'x'" });
  const store = new FakeStore();
  store.clock.after(1000, () => pg.sql("drop table members"));
  const { errors, writes } = await store.apply(folder(files));
  expect([store.printed(), writes.notAttempted]).toEqual([["p(A:x)"], 1]);
  expect(errors).toEqual([expect.stringMatching(/could not be read again.*"members" does not exist/)]);
});

test("a CSV fact type is checked again when a database overlaps it", async () => {
  const files = sqlFiles(pg.url, { [ROLE]: "select id, 'member', 'acme' from members" });
  files["c.yaml"].facts = { "has_role(User:_, member, Org:acme)": csvEntry("m.csv", "id"), ...files["c.yaml"].facts };
  await grant("ida");
  const store = new FakeStore(roles("ida", "jo", "old"));
  store.clock.after(1000, () => grant("jo"));
  await store.apply(folder({ ...files, "m.csv": "id\nkim\n" }));
  expect(store.printed()).toEqual(printed(roles("ida", "jo", "kim")));
});

test("a source's only row, revoked as it is written, is taken back", async () => {
  await grant("mal");
  const store = new FakeStore();
  store.beforeWrite = () => revoke("mal");
  expect([(await store.apply(config())).status, store.printed()]).toEqual(["ok", []]);
});

test("a source that collapses stops only its own fact type, and the others finish their take-backs", async () => {
  await grant(...users(100), "mal");
  const at = folder(
    sqlFiles(pg.url, {
      [ROLE]: "select id, 'member', 'acme' from members where id <> 'mal'",
      "is_root(User:_)": "select id from members where id = 'mal'",
    }),
  );
  const store = new FakeStore();
  store.afterWrite = () => pg.sql("truncate members");
  const { errors } = await store.apply(at);
  expect([errors, store.printed()]).toEqual([
    [expect.stringContaining("would remove 100 of 100")],
    printed(members(100)),
  ]);
});

test("one empty database among several is an empty source, once 10 facts would go", async () => {
  await grant(...users(91));
  await pg.sql("create database spare");
  const query = "select 'u' || i, 'member', 'acme' from generate_series(0, 90) i where current_database() <> 'spare'";
  const dbs = {
    full: { connection_string: pg.url },
    spare: { connection_string: pg.url.replace(/postgres$/, "spare") },
  };
  const at = folder({ "c.yaml": { facts: { [ROLE]: { db: ["full", "spare"], query } }, dbs } });
  expect((await new FakeStore(members(100)).apply(at)).status).toBe("ok");
  expect((await new FakeStore(members(101)).apply(at)).refusals).toEqual([
    expect.stringContaining("would remove 10 of 101 facts (its source is empty in db spare)"),
  ]);
});

test.each([
  ["in the same round", 0, 0],
  ["rounds later", 60, 200_000],
])("an unanswered write that the source contradicts %s is named, and fails the run", async (_when, maxRate, ms) => {
  await grant(...users(maxRate > 0 ? 400 : 5));
  const store = new FakeStore();
  let lost: string;
  store.beforeWrite = ([{ fact }]) => {
    if (store.requests > 1) return;
    lost = fact.args[0].id;
    store.clock.after(ms, () => revoke(lost));
    throw new StoreError("transient", "504");
  };
  const { errors } = await store.apply(config(), { maxRate });
  expect(errors).toEqual([expect.stringMatching(`^1 write \\(add has_role\\(User:${lost},.* may still land`)]);
});

describe("assertions, when the plan shrinks", () => {
  async function handOver() {
    await grant("jo", ...users(200));
    const at = folder({
      ...sqlFiles(pg.url, {
        [ROLE]: "select id, case id when 'jo' then 'admin' else 'member' end, 'acme' from members",
      }),
      "p.polar":
        'actor User {} resource Org { roles = ["admin", "member"]; permissions = ["a"]; "a" if "admin"; "a" if "member"; }',
      "a.polar":
        'has_admin(o: Org) if u matches User and has_role(u, "admin", o); test "t" { assert has_admin(Org{"acme"}); }',
    });
    const store = new FakeStore([role("ida", "admin")]);
    return {
      store,
      apply: (more = {}) => store.apply(at, { policy: [at("p.polar")], assert: [at("a.polar")], ...more }),
    };
  }

  test("before the first write, refuse it", async () => {
    const { store, apply } = await handOver();
    const { status, refusals } = await apply({ onPlan: () => revoke("jo") });
    expect([status, refusals, store.requests]).toEqual([
      "refused",
      [expect.stringContaining("nothing was written")],
      0,
    ]);
  });

  test("after it, let only take-backs go on", async () => {
    const { store, apply } = await handOver();
    store.clock.after(60_000, () => revoke("jo", store.batches[5][0].fact.args[0].id));
    const { errors, writes } = await apply({ maxRate: 60 });
    expect(errors).toEqual([expect.stringContaining("only take-backs were written")]);
    expect([writes.takenBack > 0, writes.notAttempted > 50]).toEqual([true, true]);
  });

  test("harmlessly, let it go on", async () => {
    const { apply } = await handOver();
    expect(await apply({ onPlan: () => revoke("u1") })).toMatchObject({ status: "ok", writes: { skipped: 1 } });
  });

  test("by a rejection, fail the run by name", async () => {
    const { store, apply } = await handOver();
    store.beforeWrite = (changes) => {
      if (changes.some(({ fact }) => fact.args[0].id === "jo")) throw new StoreError("refused", "no");
    };
    expect((await apply()).errors[0]).toContain('the test "t" would fail');
  });
});

test("a warning that only a later read gives is said, and under --strict stops the fact type", async () => {
  await grant("ida");
  const onPlan = () => pg.sql("insert into members values (null)");
  const lenient = await new FakeStore().apply(config(), { onPlan });
  expect([lenient.status, lenient.warnings]).toEqual(["ok", [expect.stringContaining("1 row with a NULL")]]);
  expect((await new FakeStore().apply(config(), { onPlan })).warnings).toHaveLength(1);

  await pg.sql("delete from members where id is null");
  const store = new FakeStore();
  const { errors } = await store.apply(config(), { onPlan, strict: true });
  expect([errors, store.requests]).toEqual([[expect.stringMatching(/could not be read again.*NULL.*--strict/)], 0]);
});

test("under --strict, a warning about a connection fails each fact type that uses it", async () => {
  const at = folder(sqlFiles(`${pg.url}?connection_limit=5`, { "p(A:_)": "select 1", "q(A:_)": "select 1" }));
  const { errors } = await new FakeStore().reconcile(at, { strict: true });
  expect(errors).toEqual(Array(2).fill(expect.stringContaining("connection_limit")));
});

test("under --strict, so does a warning of the config's about one entry", async () => {
  const at = folder(sqlFiles(pg.url, { "p(A:_, User_)": "select 1", "q(A:_)": "select 1" }));
  const { errors } = await new FakeStore().reconcile(at, { strict: true });
  expect(errors).toEqual([expect.stringContaining("User_ is a String constant")]);
});

test("a line break in the data starts no line of the server's error", async () => {
  const at = folder(sqlFiles(pg.url, { "p(A:_)": "select id::int from members" }));
  await grant("x\nDone in 1 s");
  expect((await new FakeStore().reconcile(at)).errors).toEqual([expect.stringMatching(/^.*"x\\nDone in 1 s"$/)]);
});

test.each([
  { back: 9, limit: 0, outcome: ["ok", 89] },
  { back: 20, limit: 20, outcome: ["ok", 100] },
  {
    back: 20,
    limit: 19,
    outcome: ["failed", 80, expect.stringMatching(/would add 20 facts .* changed during the run/)],
  },
])("$back removes that a later read would take back, under --max-add $limit", async ({ back, limit, outcome }) => {
  await grant(...users(80));
  const store = new FakeStore(members(100));
  store.afterWrite = () => store.requests === 1 && grant(...users(80 + back).slice(80));
  const { status, errors } = await store.apply(config(), { maxAdd: { count: limit } });
  expect([status, store.held.size, ...errors]).toEqual(outcome);
});
