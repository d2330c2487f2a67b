import { afterAll, beforeEach, describe, expect, test, vi } from "vitest";
import { folder } from "../support/cli.js";
import { members, printed, ROLE, role, roleFiles, sqlFiles } from "../support/facts.js";
import { FakeStore } from "../support/fake-store.js";
import { startPostgres } from "../support/postgres.js";

const readOptions = vi.hoisted(() => []);
vi.mock("../../src/sources/index.js", async (original) => {
  const sources = await original();
  const readSources = (requests, signal, options) => {
    readOptions.push(options);
    return sources.readSources(requests, signal, options);
  };
  return { ...sources, readSources };
});

const pg = await startPostgres();
afterAll(() => pg.stop());
beforeEach(async () => {
  readOptions.length = 0;
  await pg.sql("drop table if exists roles; create table roles (id text, name text)");
});

const KEEP_GOING = { keepGoing: true };
const TOO_LONG = "x".repeat(600);
const SKIPPED = expect.stringMatching(/^has_role\(.*\): skipped 1 row that can make no fact: .*512/);
const bans = (...ids: string[]) => ids.map((id) => role(id, "banned"));
const insert = (facts) =>
  pg.sql("insert into roles select * from unnest($1::text[], $2::text[])", [
    facts.map(({ args }) => args[0].id),
    facts.map(({ args }) => args[1].id),
  ]);
const spoil = (id: string) => pg.sql("update roles set id = $2 where id = $1", [id, TOO_LONG]);

function config(keys = {}) {
  const files = sqlFiles(pg.url, { [ROLE]: "select id, name, 'acme' from roles" });
  Object.assign(files["c.yaml"].facts[ROLE], keys);
  return folder(files);
}

describe("a row that can make no fact", () => {
  const rows = [...members(2), role(TOO_LONG, "member")];

  test("is skipped and reported under --keep-going, and the rest of its fact type goes on", async () => {
    const store = new FakeStore([role("fired", "admin")]);
    const at = folder(roleFiles(rows));
    expect(await store.reconcile(at, KEEP_GOING)).toMatchObject({ status: "failed", errors: [SKIPPED] });
    expect(await store.apply(at, KEEP_GOING)).toMatchObject({ status: "failed", errors: [SKIPPED] });
    expect(store.printed()).toEqual(printed(members(2)));
  });

  test.each([{}, { keepGoing: true, strict: true }])("fails its fact type with the options %j", async (options) => {
    const store = new FakeStore();
    const { plan } = await store.apply(folder(roleFiles(rows)), options);
    expect(plan.factTypes).toMatchObject([{ error: expect.stringContaining("512") }]);
    expect(store.requests).toBe(0);
  });

  test("fails its fact type under --keep-going if the source has no other", async () => {
    const { plan } = await new FakeStore().apply(folder(roleFiles(rows.slice(2))), KEEP_GOING);
    expect(plan.factTypes).toMatchObject([{ error: expect.stringContaining("512") }]);
  });

  test("keeps every ban from being lifted, and keeps no new ban out", async () => {
    const store = new FakeStore([role("ida", "muted"), ...bans("jo")]);
    const result = await store.apply(folder(roleFiles(bans("ida", TOO_LONG), { denies: true })), KEEP_GOING);
    expect(store.printed()).toEqual(printed([role("ida", "muted"), ...bans("ida", "jo")]));
    expect(result.errors).toEqual([
      SKIPPED,
      expect.stringContaining("would remove 2 facts while its source has 1 row"),
    ]);
    expect(result.plan.heldCount).toBe(2);
  });

  test("includes a ban whose id has turned NULL, which is then not lifted", async () => {
    await insert(bans("ida", "jo"));
    await pg.sql("update roles set id = null where id = 'ida'");
    const store = new FakeStore(bans("ida", "jo"));
    const result = await store.apply(config({ denies: true }), KEEP_GOING);
    expect(store.printed()).toEqual(printed(bans("ida", "jo")));
    expect(result.errors).toEqual([
      expect.stringContaining("where … is not null"),
      expect.stringContaining("would remove 1 fact while its source has 1 row"),
    ]);
  });

  test("is reported once, however many reads skip it", async () => {
    await insert(rows);
    expect((await new FakeStore().apply(config(), KEEP_GOING)).errors).toEqual([SKIPPED]);
  });

  test("is an error even if only the read of --recheck finds it", async () => {
    await insert(members(2));
    const store = new FakeStore();
    store.clock.after(1000, () => spoil("u1"));
    expect((await store.reconcile(config(), { ...KEEP_GOING, recheckSeconds: 5 })).errors).toEqual([SKIPPED]);
  });

  test("is skipped in a later read even as the last row, and the role that it made is taken back", async () => {
    await insert(members(1));
    const store = new FakeStore();
    store.afterWrite = () => spoil("u0");
    expect((await store.apply(config(), KEEP_GOING)).errors).toEqual([SKIPPED]);
    expect(store.printed()).toEqual([]);
  });

  test("does not get a ban taken back when it turns invalid during the run", async () => {
    await insert(bans("ida", "jo"));
    const store = new FakeStore();
    store.afterWrite = () => spoil("jo");
    const { errors } = await store.apply(config({ denies: true }), KEEP_GOING);
    expect(store.printed()).toEqual(printed(bans("ida", "jo")));
    expect(errors.slice(0, 2)).toEqual([SKIPPED, expect.stringContaining("1 remove held back")]);
  });

  test("holds the planned lifting of a ban when it appears during the run", async () => {
    await insert(bans("ida"));
    const store = new FakeStore(bans("jo"));
    store.clock.after(1000, () => insert(bans(TOO_LONG)));
    await store.apply(config({ denies: true }), KEEP_GOING);
    expect(store.printed()).toEqual(printed(bans("ida", "jo")));
  });

  test("stops no new ban, even if most rows turn invalid during the run", async () => {
    await insert([...members(20, "banned"), ...bans("ida")]);
    const store = new FakeStore(members(20, "banned"));
    store.clock.after(1000, () => pg.sql("update roles set id = $1 where id <> 'ida'", [TOO_LONG]));
    await store.apply(config({ denies: true }), KEEP_GOING);
    expect(store.printed()).toEqual(printed([...members(20, "banned"), ...bans("ida")]));
  });
});

describe("when the guard stops one fact type during the run", () => {
  const queryFor = (name: string) => [
    `has_role(User:_, ${name}, Org:acme)`,
    `select id from roles where name = '${name}'`,
  ];
  const twoTypes = () => folder(sqlFiles(pg.url, Object.fromEntries(["member", "admin"].map(queryFor))));
  const staff = Array.from({ length: 20 }, (_, i) => role(`s${i}`, "member"));

  test("the other half of its role change is not written under another fact type", async () => {
    await insert([...staff, role("ida", "admin"), role("new", "admin")]);
    const store = new FakeStore([...staff, role("ida", "member")]);
    store.clock.after(1000, () => pg.sql("delete from roles where name = 'member'"));
    const { errors } = await store.apply(twoTypes(), KEEP_GOING);
    expect(store.printed()).toEqual(printed([...staff, role("ida", "member"), role("new", "admin")]));
    expect(errors[1]).toBe("1 more change is held back, so that no role change is half done.");
  });

  test("a role change that was written is not half taken back", async () => {
    await insert([...staff, role("ida", "member"), role("root", "admin")]);
    const store = new FakeStore([...staff, role("ida", "admin"), role("root", "admin")]);
    store.afterWrite = () => pg.sql("update roles set name = 'admin'");
    await store.apply(twoTypes(), KEEP_GOING);
    expect(store.printed()).toEqual(printed([...staff, role("ida", "member"), role("root", "admin")]));
  });
});

describe("later reads", () => {
  test("ask a replica for all that was committed up to 2 s after the store was read, and then for the last write", async () => {
    await insert(members(1));
    const store = new FakeStore();
    store.beforeWrite = () => store.clock.advance(7000);
    await store.apply(config(), { onPlan: () => store.clock.advance(5000) });
    expect(readOptions.map(({ maxAgeMs }) => maxAgeMs)).toEqual([undefined, 3000, 0]);
  });

  test("take back a ban that undid a lifting whose row is deleted up to 2 s later", async () => {
    await insert(bans("ida", "jo"));
    const store = new FakeStore(bans("ida"));
    const lift = () => pg.sql("delete from roles where id = 'jo'");
    store.afterWrite = () => store.requests === 1 && store.clock.after(1999, lift);
    await store.apply(config({ denies: true }));
    expect(store.printed()).toEqual(printed(bans("ida")));
  });

  test("leave a ban in the store if its source never settles", async () => {
    await insert(bans("ida"));
    const store = new FakeStore(bans("ida", "jo"));
    store.afterWrite = ([{ op }]) => (op === "add" ? pg.sql("delete from roles where id = 'jo'") : insert(bans("jo")));
    const { errors } = await store.apply(config({ denies: true }));
    expect(errors[0]).toMatch(/does not settle.*those that deny, which are left in/);
    expect(store.printed()).toEqual(printed(bans("ida", "jo")));
  });

  test("take back a grant before they restore a role of the same subject", async () => {
    await insert([role("ida", "admin")]);
    const store = new FakeStore([role("ida", "member")]);
    store.afterWrite = () => pg.sql("update roles set name = 'member'");
    await store.apply(config());
    expect(store.batches[1].map(({ op }) => op)).toEqual(["remove", "add"]);
  });
});
