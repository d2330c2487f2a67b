import "./without-pauses.js";
import pg from "pg";
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import type { Database } from "../../src/config/config.js";
import { readSources } from "../../src/sources/index.js";
import type { WhenStale } from "../../src/sources/source.js";
import { startPostgres, type TestPostgres } from "../support/postgres.js";
import { startBalancer } from "./balancer.js";
import { afterFirstChunk, database, read, readAll, readAloud, request, results, sql } from "./reading.js";

const PATIENCE = { timeout: 20_000 };

let primary: TestPostgres;
let standby: TestPostgres;
beforeAll(async () => {
  primary = await startPostgres({ settings: { autovacuum: "off", wal_writer_delay: "10ms" } });
  await primary.sql(
    "create table roles as select 'ida' as id; create role reader login; grant select on roles to reader",
  );
  standby = await startPostgres({ standbyOf: primary, settings: { wal_retrieve_retry_interval: "50ms" } });
});
afterAll(() => Promise.all([standby.stop(), primary.stop()]));

describe("a standby", () => {
  const readerUrl = (): string => standby.url.replace("postgres@", "reader@");
  const roles = (maxLag?: Database["maxLag"], whenStale?: WhenStale) =>
    readAloud(sql("postgres", database(readerUrl(), { maxLag }), "table roles"), whenStale);
  const ask = async (server: TestPostgres, value: string) => (await server.sql(`select ${value} as value`))[0]?.value;

  async function untilStandbyHas(position: "receive" | "replay"): Promise<void> {
    const written = await ask(primary, "pg_current_wal_flush_lsn()");
    await expect.poll(() => ask(standby, `pg_last_wal_${position}_lsn() >= '${written}'`), PATIENCE).toBe(true);
  }

  /** Waits until a read has asked the standby how far it has got, and gives the time of that. */
  function untilAsked(): Promise<unknown> {
    const asked = "select query_start from pg_stat_activity where usename = 'reader' and query like '%wal_receiver%'";
    return vi.waitUntil(async () => (await standby.sql(asked))[0], PATIENCE);
  }

  /** Leaves the standby with "ida", and with a change to "jo" that it has received. */
  async function fallBehind(): Promise<void> {
    await primary.sql("update roles set id = 'ida'");
    await untilStandbyHas("replay");
    await standby.sql("select pg_wal_replay_pause()");
    onTestFinished(async () => void (await standby.sql("select pg_wal_replay_resume()")));
    await expect.poll(() => ask(standby, "pg_get_wal_replay_pause_state()"), PATIENCE).toBe("paused");
    await primary.sql("update roles set id = 'jo'");
    await untilStandbyHas("receive");
  }

  test("that is idle is fresh, even when what it has received ends in the middle of a record", async () => {
    await untilStandbyHas("replay");
    expect(await roles(0)).toEqual([[["ida"]]]);

    await primary.sql("begin; create table unfinished as select repeat('x', 1500) from generate_series(1, 20)");
    onTestFinished(async () => void (await primary.sql("rollback")));
    await primary.sql("select pg_sleep(0.1)");
    await untilStandbyHas("receive");
    expect(await roles(0)).toEqual([[["ida"]]]);
  });

  test("that is behind fails, unless the run writes nothing or max_lag is ignore", async () => {
    await fallBehind();
    const behind = String.raw`^db app: the standby has [\d,]+ bytes of WAL to replay \(replay is paused\), `;
    expect(await Promise.all([roles(0.1), roles(3600, "warn"), roles("ignore")])).toEqual([
      [expect.stringMatching(String.raw`${behind}and did not catch up within max_lag \(0.1 s\)`)],
      [[["ida"]], expect.stringMatching(`${behind}so its rows may be out of date`)],
      [[["ida"]]],
    ]);
  });

  test("that is behind and read all the same gives its lag, and one that is fresh gives none", async () => {
    await untilStandbyHas("replay");
    expect((await readAll(request(sql("postgres", readerUrl(), "table roles"))))[0]).not.toHaveProperty("lagMs");
    await fallBehind();
    const [outcome] = await readAll(
      request(sql("postgres", database(readerUrl(), { maxLag: "ignore" }), "table roles")),
    );
    expect(outcome).toMatchObject({ parts: [[["ida"]]], lagMs: expect.any(Number) });
  });

  test("that has not received what an earlier read saw is waited for", async () => {
    const balancer = await startBalancer(primary.port);
    const db = database(`postgres://reader@127.0.0.1:${balancer.port}/postgres`, { maxLag: 0 });
    await primary.sql("update roles set id = 'ida'");
    await untilStandbyHas("replay");
    // The standby cannot tell a sender that is frozen from a primary that is idle.
    const sender = Number(await ask(primary, "(select pid from pg_stat_replication)"));
    process.kill(sender, "SIGSTOP");
    onTestFinished(() => void process.kill(sender, "SIGCONT"));
    await primary.sql("update roles set id = 'jo'");
    expect(await read(sql("postgres", db, "table roles"))).toEqual([["jo"]]);

    balancer.target = standby.port;
    expect(await read(sql("postgres", db, "table roles"))).toContain("has yet to reach what an earlier read saw");
    process.kill(sender, "SIGCONT");
    await untilStandbyHas("replay");
    expect(await read(sql("postgres", db, "table roles"))).toEqual([["jo"]]);
  });

  test("is waited for, and its snapshot is taken after the wait", async () => {
    await fallBehind();
    const reading = roles();
    await untilAsked();
    await standby.sql("select pg_wal_replay_resume()");
    expect(await reading).toEqual([[["jo"]]]);
  });

  test("is not waited for past an abort, which tells what it cut short", async () => {
    await fallBehind();
    const source = sql("postgres", database(readerUrl(), { maxLag: 3600 }), "table roles");
    const [stop, note] = [new AbortController(), vi.fn()];
    const reading = readSources([request(source)], stop.signal, { onAbortedNote: note });
    const first = await untilAsked();
    await expect.poll(untilAsked, PATIENCE).not.toEqual(first);
    stop.abort(new Error("stopped"));
    await expect(reading).rejects.toThrow("stopped");
    expect(note.mock.calls).toEqual([[expect.stringMatching(/^db app: was waiting because the standby has/)]]);
  });

  test("that will not say is read, with one warning", async () => {
    await primary.sql("revoke execute on function pg_last_wal_receive_lsn from public");
    onTestFinished(async () => void (await primary.sql("grant execute on function pg_last_wal_receive_lsn to public")));
    await untilStandbyHas("replay");
    expect(await roles()).toEqual([
      [["jo"]],
      expect.stringMatching(/will not say .*permission denied.*max_lag: ignore/),
    ]);
  });

  test.each([
    ["any", "standby,primary", "true"],
    ["primary", "standby,primary", "false"],
    ["read-write", "standby,primary", "false"],
    ["standby", "primary,standby", "true"],
    ["read-only", "primary,standby", "true"],
    ["prefer-standby", "primary,standby", "true"],
    ["prefer-standby", "primary", "false"],
    ["primary", "standby", /cannot connect: 127.0.0.1:\d+ is a standby, but target_session_attrs is primary/],
    ["read-only", "primary", /is read-write, but target_session_attrs is read-only/],
    ["leader", "primary", /target_session_attrs must be one of any, read-write/],
  ])("and target_session_attrs=%s, among %s: %s", async (target, order, expected) => {
    const hosts = order.replace(/\w+/g, (name) => `127.0.0.1:${(name === "primary" ? primary : standby).port}`);
    const url = `postgres://postgres@${hosts}/postgres?target_session_attrs=${target}`;
    expect(String(await read(sql("postgres", url, "select pg_is_in_recovery()")))).toMatch(expected);
  });

  test("that has lost its primary fails, though it has nothing left to replay", async () => {
    await standby.sql("alter system set primary_conninfo = ''");
    await standby.sql("select pg_reload_conf()");
    await expect.poll(() => standby.sql("table pg_stat_wal_receiver"), PATIENCE).toEqual([]);
    expect(await roles(0)).toEqual([expect.stringMatching(/has no WAL receiver.*max_lag/)]);
  });
});

describe("a table that changes after the snapshot began", () => {
  const TABLE = "create table t as select 'ida' as id";
  const SPARE = `${TABLE}; create table spare (id text)`;
  const PARTITIONS = `create table t (id text) partition by list (id); create table p partition of t for values in ('ida');
    create table rest partition of t default; insert into t values ('ida')`;
  const REFILL = "truncate t; insert into t values ('ida')";

  /** Reads `query` second, with `change` made during the first query. */
  async function readAcross(setup: string, change: () => unknown, query: string) {
    await primary.sql(`drop schema if exists s, next, old cascade; create schema s; set search_path = s; ${setup}`);
    const db = database(`${primary.url}?options=-csearch_path=s`);
    const first = request(sql("postgres", db, "select 1"), 1, afterFirstChunk(change));
    return (await readAll(first, request(sql("postgres", db, query))))[1];
  }

  test.each([
    ["truncated", TABLE, REFILL, "table t"],
    ["rewritten", TABLE, "alter table t alter id type varchar(9) using id || ''", "table t"],
    ["made anew", TABLE, `drop table t; ${TABLE}`, "table t"],
    [
      "swapped",
      SPARE,
      "insert into spare table t; alter table t rename to u; alter table spare rename to t",
      "table t",
    ],
    [
      "swapped with its schema",
      `${TABLE}; create schema next; create table next.t (id text)`,
      "insert into next.t table t; alter schema s rename to old; alter schema next rename to s",
      "table t",
    ],
    ["given a new column", TABLE, "alter table t add n text; update t set n = id; alter table t drop id", "table t"],
    ["truncated in one partition", PARTITIONS, "truncate p; insert into t values ('ida')", "table t"],
    ["relieved of a partition", PARTITIONS, "alter table t detach partition p; insert into t table p", "table t"],
    ["truncated under a view", `${TABLE}; create view v as table t`, REFILL, "table v"],
    [
      "replaced under a view",
      `${SPARE}; create view v as table t`,
      "insert into spare table t; create or replace view v as table spare",
      "table v",
    ],
    [
      "truncated under a function",
      `${TABLE}; create function f() returns setof t language plpgsql stable as 'begin return query table t; end'`,
      REFILL,
      "select * from f()",
    ],
    ["refreshed", `${TABLE}; create materialized view m as table t`, "refresh materialized view m", "table m"],
  ])("is read again when it was %s", async (_name, setup, change, query) => {
    const once = vi.fn().mockImplementationOnce(() => primary.sql(change));
    expect(await readAcross(setup, once, query)).toEqual({
      parts: [[["ida"]]],
      warnings: [],
      notes: [expect.stringMatching(/^db app: started again .*: \w+ was truncated, altered or replaced/)],
    });
  });

  test.each([
    "insert into t values ('jo'); analyze t",
    "truncate spare",
    "begin; truncate t; rollback",
    "reindex table t",
  ])("is read once after: %s", async (change) => {
    const outcome = await readAcross(`${SPARE}; create index on t (id)`, () => primary.sql(change), "table t");
    expect(outcome).toEqual({ parts: [[["ida"]]], warnings: [], notes: [] });
  });

  test("is read first the next time, so one that is reloaded all day is still read", async () => {
    expect(await readAcross(TABLE, () => primary.sql(REFILL), "table t")).toMatchObject({ parts: [[["ida"]]] });
  });

  test("is read again when the query had to wait for the change to commit", async () => {
    const migration = await new pg.Client(primary.url).connect();
    onTestFinished(() => migration.end());
    await primary.sql("create table public.guests as select 'ida' as id");
    await migration.query("begin; truncate guests; insert into guests values ('ida')");
    const reading = results(request(sql("postgres", primary.url, "table guests")));
    await expect.poll(() => primary.sql("select from pg_locks where not granted"), PATIENCE).toHaveLength(1);
    await migration.query("commit");
    expect(await reading).toEqual([[["ida"]]]);
  });

  test("cannot be told by a role that may not see its locks, which gets a warning", async () => {
    await primary.sql("revoke select on pg_locks from public");
    expect(await readAloud(sql("postgres", primary.url.replace("postgres@", "reader@"), "select 1"))).toEqual([
      [["1"]],
      expect.stringMatching(/cannot tell whether a table was truncated.*permission denied/),
    ]);
  });
});
