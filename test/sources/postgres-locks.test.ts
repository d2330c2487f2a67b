import "./without-pauses.js";
import pg from "pg";
import { afterAll, beforeAll, beforeEach, expect, onTestFinished, test, vi } from "vitest";
import { startPostgres, type TestPostgres } from "../support/postgres.js";
import { database, read, request, results, resultsWith, sql } from "./reading.js";

const SOON = { timeout: 20_000, interval: 2 };
const IDA = [["ida"]];

let server: TestPostgres;
beforeAll(async () => {
  server = await startPostgres({ settings: { autovacuum: "off" } });
});
beforeEach(async () => {
  await server.sql(
    "drop table if exists roles, users; create table roles as select 'ida' id; create table users as table roles",
  );
});
afterAll(() => server.stop());

function together(url: string, ...queries: string[]): ReturnType<typeof request>[] {
  const db = database(url);
  return queries.map((query) => request(sql("postgres", db, query)));
}

/** Another session, which has run `statements` in a transaction that is still open. */
async function openTransaction(statements: string, url = server.url): Promise<pg.Client> {
  const client = await new pg.Client(url).connect();
  onTestFinished(() => client.end());
  await client.query(`begin; ${statements}`);
  return client;
}

/** Waits until this many separate statements have been seen waiting for a lock. */
async function untilWaits(count: number): Promise<void> {
  const seen = new Set<unknown>();
  await vi.waitUntil(async () => {
    const rows = await server.sql("select query_start::text from pg_stat_activity where wait_event_type = 'Lock'");
    for (const row of rows) seen.add(row.query_start);
    return seen.size >= count;
  }, SOON);
}

test.each(["1s", "80ms"])(
  "a read does not get a migration cancelled as a deadlock, with a deadlock_timeout of %s",
  async (timeout) => {
    const url = `${server.url}?options=-cdeadlock_timeout%3D${timeout}`;
    const migration = await openTransaction("alter table users add a int", url);
    const reading = results(...together(url, "select id from roles join users using (id)"));
    await untilWaits(2);
    await migration.query("alter table roles add b int; commit");
    expect(await reading).toEqual([IDA]);
  },
);

test.each([
  ["work_mem=4MB", "100ms"],
  ["lock_timeout=5min", "100ms"],
  ["lock_timeout=30", "30ms"],
  ["deadlock_timeout=40", "10ms"],
  ["deadlock_timeout=1", "1ms"],
])("with %s, one wait for a lock lasts %s", async (setting, wait) => {
  const url = `${server.url}?options=-c${encodeURIComponent(setting)}`;
  expect(await read(sql("postgres", url, "select current_setting('lock_timeout')"))).toEqual([[wait]]);
});

test("a table that stays locked fails only its readers, which share one patience", async () => {
  await openTransaction("lock table users");
  const keep = vi.fn(request(sql("postgres", server.url, "")).keep);
  const [first, second, third] = together(server.url, "table users", "table roles", "select id from users");
  if (!first || !second || !third) throw new Error("three requests were made");
  const locked = expect.stringMatching(/^db app: a table that the query reads stayed locked for 0.4 s; /);
  expect(await resultsWith({ lockPatienceSeconds: 0.4 }, first, second, { ...third, keep })).toEqual([
    locked,
    IDA,
    locked,
  ]);
  expect(keep).toHaveBeenCalledOnce();
});

test("the user's own lock_timeout shortens the patience", async () => {
  await openTransaction("lock table users");
  const url = `${server.url}?options=-clock_timeout%3D250`;
  expect(await read(sql("postgres", url, "table users"))).toContain("stayed locked for 0.25 s");
});

test.each([
  ["a table that a function reads after many rows", "users", "select late(i) from generate_series(1, 30000) i"],
  ["a catalog that is checked after the rows", "pg_inherits", "select 'ida' from generate_series(1, 30000)"],
])("a lock on %s is waited out, and no row comes twice", async (_name, table, query) => {
  await server.sql(`create or replace function late(i int) returns text language plpgsql as $$ begin
    if i < 30000 then return 'ida'; end if; return (select id from users); end $$`);
  const migration = await openTransaction(`lock table ${table}`);
  const reading = read(sql("postgres", server.url, query));
  // More than the tries that a lost snapshot gets.
  await untilWaits(5);
  await migration.query("commit");
  expect(await reading).toHaveLength(30_000);
});

test("a server that will not tell its timeouts or its place in the WAL is read all the same", async () => {
  await server.sql(`create role reader login; grant select on roles to reader;
    revoke execute on function current_setting(text, boolean), pg_current_wal_flush_lsn from public`);
  expect(await read(sql("postgres", server.url.replace("postgres@", "reader@"), "table roles"))).toEqual(IDA);
});

test("transaction_timeout is not lifted, and the error says what to raise", async ({ skip }) => {
  const known = await server.sql("select from pg_settings where name = 'transaction_timeout'");
  skip(known.length === 0, "it takes PostgreSQL 17");
  const url = `${server.url}?options=-ctransaction_timeout%3D150`;
  expect(await read(sql("postgres", url, "select pg_sleep(600)"))).toContain("raise transaction_timeout for this user");
});
