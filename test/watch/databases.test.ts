import { setTimeout as sleep } from "node:timers/promises";
import pgDriver from "pg";
import { afterAll, beforeEach, expect, onTestFinished, test } from "vitest";
import { parseFact } from "../../src/facts/parse.js";
import { folder, run } from "../support/cli.js";
import { members, printed, ROLE, role, sqlFiles } from "../support/facts.js";
import { hasMysql, startMysql } from "../support/mysql.js";
import { osoStandIn } from "../support/oso-stand-in.js";
import { startPostgres } from "../support/postgres.js";
import { dice, SEEDS, SOAK } from "./postgres/support.js";
import { becomes, eventually, STREAM, startWatch, watching } from "./support.js";

const pg = await startPostgres({ settings: { wal_level: "logical" } });
afterAll(() => pg.stop());
const SCHEMA = `
  drop publication if exists factsync; drop schema public cascade; create schema public;
  create table users (id int primary key, name text, active bool default true);
  create table grants (id serial primary key, user_id int references users on delete cascade, role text);
  create table owners (name text primary key);
  insert into users select i, 'u' || i from generate_series(0, 29) i;
  create publication factsync for table users, grants, owners`;
beforeEach(async () => void (await pg.sql(SCHEMA)));

const ADMIN = "has_role(User:_, admin, Org:acme)";
const GRANTS = "select u.name, g.role, 'acme' from grants g join users u on u.id = g.user_id where u.active";
const config = (url = pg.url) => folder(sqlFiles(url, { [ROLE]: GRANTS, [ADMIN]: "select name from owners" }));
const DROP_CONNECTIONS = "select pg_terminate_backend(pid) from pg_stat_activity where application_name = 'factsync'";

const ENDS_IF_SILENT = "@@wait_timeout = 30 and @@net_write_timeout = 30";

async function connect(url = pg.url) {
  const client = new pgDriver.Client(url);
  await client.connect();
  onTestFinished(() => client.end());
  return client;
}

test("a streamed fact goes only when no overlapping fact type, on any database, yields it", async () => {
  await pg.sql("create database second");
  const url = pg.url.replace(/postgres$/, "second");
  const second = await connect(url);
  await second.query(SCHEMA);
  const files = sqlFiles(pg.url, { [ROLE]: GRANTS, [ADMIN]: "select name from owners" });
  Object.assign(files["c.yaml"].dbs, { second: { connection_string: url } });
  Object.assign(files["c.yaml"].facts[ADMIN], { db: ["app", "second"] });
  const store = await osoStandIn();
  const watcher = await watching(folder(files), store, STREAM);
  expect(watcher.first.factTypes.map(({ mode }) => mode)).toEqual(["streamed", "streamed"]);

  // Each step ends with a marker on the same database, to know when it has been seen.
  const steps = [
    [second.query.bind(second), "insert into owners values ('u1')"],
    [pg.sql, "insert into owners values ('u1'); insert into grants (user_id, role) values (1, 'admin')"],
    [second.query.bind(second), "delete from owners where name = 'u1'"],
    [pg.sql, "delete from grants"],
    [pg.sql, "delete from owners where name = 'u1'"],
  ] as const;
  for (const [i, [run, sql]] of steps.entries()) {
    await run(`${sql}; insert into owners values ('marker${i}')`);
    await eventually(() => store.held()).toContain(printed([role(`marker${i}`, "admin")])[0]);
    expect(store.held().includes(printed([role("u1", "admin")])[0])).toBe(i < 4);
  }
  await eventually(() => watcher.changes.filter((change) => change.includes("u1"))).toEqual([
    "add has_role(User:u1, String:admin, Org:acme)",
    "remove has_role(User:u1, String:admin, Org:acme)",
  ]);
});

test("a truncated table is held, and the rest of its fact type goes on", async () => {
  await pg.sql("insert into grants (user_id, role) select id, 'member' from users; insert into owners values ('ida')");
  const store = await osoStandIn();
  const watcher = await watching(config(), store, STREAM);
  await pg.sql("truncate grants");
  await eventually(() => watcher.said(/would remove 30 of 31/)).toHaveLength(1);
  await pg.sql("insert into owners values ('jo')");
  await becomes(store, [...members(30), role("ida", "admin"), role("jo", "admin")]);
});

test("of two watchers one writes, and the other takes over with a full pass", async () => {
  const [store, at] = [await osoStandIn(), config()];
  const first = await watching(at, store, STREAM);
  const second = await startWatch(at, store, STREAM);
  await eventually(() => second.status()).toMatchObject({
    isReady: true,
    factTypes: [{ state: "standby" }, { state: "standby" }],
  });
  await pg.sql("insert into owners values ('ida')");
  await becomes(store, [role("ida", "admin")]);
  expect(second.changes).toEqual([]);
  expect(await pg.sql("select slot_name from pg_replication_slots")).toHaveLength(1);

  await first.end();
  await pg.sql("insert into owners values ('jo')");
  await becomes(store, [role("ida", "admin"), role("jo", "admin")]);
  await eventually(() => second.changes).toEqual(["add has_role(User:jo, String:admin, Org:acme)"]);
});

test("a polled read gives way to a migration, holds up no other fact type, and goes on once it is over", async () => {
  await pg.sql("drop publication factsync; insert into owners values ('ida'), ('jo')");
  const store = await osoStandIn();
  const queries = { [ROLE]: GRANTS, "is_owner(User:_)": "select name from owners" };
  const watcher = await watching(folder(sqlFiles(pg.url, queries)), store, { intervalSeconds: 0.02 });
  const migration = await connect();
  await migration.query("begin; lock users");
  await pg.sql("delete from owners where name = 'jo'");
  await becomes(store, [parseFact("is_owner(User:ida)")]);
  // The read takes the tables in the other order. If it kept the first, the server would cancel the migration.
  await eventually(() => pg.sql("select from pg_locks where not granted")).toHaveLength(1);
  await migration.query("set local lock_timeout = '900ms'; lock grants");
  await migration.query("insert into grants (user_id, role) values (1, 'admin'); commit");
  await becomes(store, [parseFact("is_owner(User:ida)"), role("u1", "admin")]);
  expect(watcher.said(/^error/)).toEqual([]);
});

test("the server is told to end a silent watcher's read, and never one of reconcile's", async () => {
  const query = "select current_setting('idle_in_transaction_session_timeout'), current_setting('tcp_user_timeout')";
  const [store, at] = [await osoStandIn(), folder(sqlFiles(pg.url, { "waits(Idle:_, Tcp:_)": query }))];
  await run(["reconcile", "--perform-updates", at("c.yaml")], store.env);
  expect(store.held()).toEqual(["waits(Idle:0, Tcp:0)"]);
  const watched = await osoStandIn();
  await watching(at, watched);
  expect(watched.held()).toEqual([expect.stringMatching(/^waits\(Idle:30s, Tcp:30(s|000)\)$/)]);
});

test("watchers agree on the database that holds the lock, in whatever order their configs list them, and say why it was lost", async () => {
  await pg.sql("create database third");
  const dbs = { a: { connection_string: pg.url }, b: { connection_string: pg.url.replace(/postgres$/, "third") } };
  const listing = (...db: string[]) => folder({ "c.yaml": { dbs, facts: { [ADMIN]: { db, query: "select 'ida'" } } } });
  const store = await osoStandIn();
  await watching(listing("a", "b"), store);
  const second = await startWatch(listing("b", "a"), store);
  await eventually(() => second.said(/Standing by/)).toHaveLength(1);
  await pg.sql(DROP_CONNECTIONS);
  await eventually(() => second.said(/^error/)[0]).toMatch(/db a: terminating connection/);
});

test("under strict, a streamed row with a NULL fails its fact type as it would at the start", async () => {
  const store = await osoStandIn();
  const watcher = await watching(config(), store, { ...STREAM, strict: true });
  await pg.sql("insert into grants (user_id, role) values (1, 'admin'), (2, null)");
  await eventually(() => watcher.said(/^error.*NULL/)).toHaveLength(1);
  expect(store.held()).toEqual([]);
});

test.skipIf(!hasMysql)("MySQL is polled, holds the lock, and is picked up after a lost connection", async () => {
  const my = await startMysql();
  onTestFinished(() => my.stop());
  await my.sql("create table bans (name text); insert into bans values ('mal')");
  const [store, at] = [
    await osoStandIn(),
    folder(sqlFiles(my.url, { "is_banned(User:_)": `select name from bans where ${ENDS_IF_SILENT}` })),
  ];
  const first = await watching(at, store, { intervalSeconds: 0.05 });
  const second = await startWatch(at, store, { intervalSeconds: 0.05 });
  await eventually(() => second.said(/Standing by/)).toHaveLength(1);
  await second.end();
  for (const { Id } of await my.sql("select id Id from information_schema.processlist where id <> connection_id()")) {
    await my.sql(`kill ${Id}`).catch(() => {});
  }
  await eventually(() => first.said(/^error/).length).toBeGreaterThan(0);
  await my.sql("update bans set name = 'eve'");
  await becomes(store, [parseFact("is_banned(User:eve)")]);
});

const MIGRATIONS = [
  "alter table users add column if not exists note text",
  "begin; create temp table kept on commit drop as table owners; truncate owners; insert into owners table kept; commit",
  "vacuum full grants",
  DROP_CONNECTIONS,
];

test.for(SEEDS.flatMap((seed) => ["streamed", "polled"].map((mode) => ({ seed, mode }))))(
  "among writers, rollbacks, migrations, lost connections and a faulty store, the store ends equal to the query ($mode, seed $seed)",
  { timeout: 240_000 },
  async ({ seed, mode }) => {
    if (mode === "polled") await pg.sql("drop publication factsync");
    const random = dice(seed);
    let isFaulty = true;
    const store = await osoStandIn(members(5, "stale"), {
      intercept({ route, reply, commit }) {
        const fault = isFaulty && route === "POST /batch" ? random.below(25) : -1;
        // After a write that may land late, the in-sync time stands still for over a minute.
        if (SOAK && fault === 0) commit();
        if (SOAK && (fault === 0 || fault === 1)) return reply(503, {});
        return fault === 2 && reply(429, {}, { "retry-after": "0" });
      },
    });
    const options = { ...STREAM, maxRemove: { percent: 100 }, ...(mode === "polled" && { intervalSeconds: 0.02 }) };
    const watcher = await watching(config(), store, options);

    let isDone = false;
    const writers = [0, 1, 2].map(async (writer) => {
      const [{ below, pick }, client] = [dice(seed * 10 + writer), await connect()];
      await client.query("set lock_timeout = '50ms'");
      const write = () =>
        pick(
          `insert into grants (user_id, role) values (${below(30)}, '${pick("admin", "member")}')`,
          `delete from grants where user_id = ${below(30)}`,
          `update grants set role = '${pick("admin", "member")}' where user_id = ${below(30)}`,
          `update users set active = ${below(4) > 0} where id = ${below(30)}`,
          `insert into owners values ('u${below(30)}') on conflict do nothing`,
          `delete from owners where name = 'u${below(30)}'`,
        );
      while (!isDone) {
        await client.query(`begin; ${write()}; ${write()}`).catch(() => {});
        await sleep(below(writer === 0 ? 100 : 10));
        await client.query(pick("commit", "commit", "commit", "rollback"));
      }
    });
    for (let round = 0; round < (SOAK ? 4 : 1); round++) {
      for (const migration of [...MIGRATIONS.toSorted(() => random.below(3) - 1), "select"]) {
        const written = watcher.changes.length;
        await eventually(() => watcher.changes.length, 60_000).toBeGreaterThan(written + 15);
        await eventually(() => pg.sql(`set lock_timeout = '500ms'`).then(() => pg.sql(migration))).toBeDefined();
      }
    }
    isDone = true;
    isFaulty = false;
    await Promise.all(writers);

    // Once it says that it is in sync it must be, with no later pass to mend what it missed.
    const end = Date.now();
    await pg.sql("insert into owners values ('last')");
    const inSyncAt = () => Math.min(...watcher.status().factTypes.map((item) => Number(item.inSyncAt ?? 0)));
    await eventually(
      () => watcher.status() && inSyncAt() > end && store.held().some((fact) => fact.includes("last")),
      100_000,
    ).toBe(true);
    const rows = await pg.sql(`${GRANTS} union select name, 'admin', 'acme' from owners`);
    expect(store.held()).toEqual(printed(rows.map((row) => role(row.name, row.role))));
    expect(watcher.status().factTypes[0].mode).toBe(mode);
  },
);
