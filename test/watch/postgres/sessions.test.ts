import { describe, expect, onTestFinished, test, vi } from "vitest";
import type { RowChunks } from "../../../src/sources/source.js";
import { systemClock } from "../../../src/support/clock.js";
import type { StreamSnapshot } from "../../../src/watch/sources/contract.js";
import { connector } from "../../../src/watch/sources/postgres/index.js";
import { startPostgres } from "../../support/postgres.js";
import { startProxy } from "./proxy.js";
import {
  client,
  database,
  entry,
  eventually,
  firstValue,
  linesOf,
  logicalPostgres,
  manualHeartbeat,
  never,
  open,
  signed,
} from "./support.js";

const server = logicalPostgres();
const SCHEMA = `
  create table staff (id int primary key, name text); insert into staff values (1, 'ida'), (2, 'bo');
  create table repos (id int primary key); insert into repos values (1);
  create publication factsync for table staff, repos`;
const names = entry("select name from staff");
const repos = entry("select id from repos");
/** It takes hours for a repo whose id is 1000. */
const slow = entry(
  "select id from repos, generate_series(1, id * id) a, generate_series(1, id * id) b where a + b < 3",
);

const value = (sql: string) => firstValue(server, sql);
const connections = () => value("select count(*)::int from pg_stat_activity where application_name = 'factsync'");
const openTransactions = () =>
  value(
    "select count(*)::int from pg_stat_activity where application_name = 'factsync' and state = 'idle in transaction'",
  );
const slowQueries = () =>
  value(
    "select count(*)::int from pg_stat_activity where state = 'active' and query ~ '^select left.*generate_series'",
  );

/** A `keep` that has its rows, and then holds its session until it is let go. */
function stalledKeep() {
  const stalled = { calls: 0, letGo: () => {}, keep };
  const released = new Promise<void>((resolve) => {
    stalled.letGo = resolve;
  });
  async function keep(rows: RowChunks): Promise<Set<string>> {
    const lines = await linesOf(rows);
    stalled.calls++;
    await released;
    return lines;
  }
  return stalled;
}

/** The URL of a new role that may stream. */
async function urlOfRole(role: string): Promise<string> {
  await server.sql(`create role ${role} login replication; grant pg_read_all_data to ${role}`);
  return server.url.replace("postgres@", `${role}@`);
}

describe("trouble with one entry", () => {
  test("a locked table delays only its readers, which then catch up across released snapshots", async () => {
    await server.sql(SCHEMA);
    const { stream, snapshot: first } = await open(server.url, [names, repos]);
    await server.sql("insert into repos values (2); delete from staff where id = 1");
    const migration = await client(server.url);
    await migration.query("begin; lock repos");
    const second = await stream.takeSnapshot();
    const waiting = second.changesSince(first, repos);
    expect(signed(await second.changesSince(first, names))).toEqual(["-ida"]);

    await migration.query("insert into repos values (3); commit");
    expect(signed(await waiting)).toEqual(["+2"]);
    first.release();
    (await stream.takeSnapshot()).release();
    await server.sql("delete from repos where id = 1");
    const fourth = await stream.takeSnapshot();
    await server.sql("insert into repos values (4)");
    const fifth = await stream.takeSnapshot();
    fourth.release();
    expect(signed(await fifth.changesSince(second, repos))).toEqual(["+3", "+4", "-1"]);
  });

  test("a table that stays locked must be read whole, and that read says why it fails", async () => {
    await server.sql(SCHEMA);
    const cursor = await open(server.url, [repos]);
    await server.sql("insert into repos values (2)");
    await (await client(server.url)).query("begin; lock repos");
    const clock = vi.spyOn(systemClock, "now").mockImplementation(() => performance.now() * 200);
    onTestFinished(() => clock.mockRestore());
    expect(signed((await cursor.tick()).get(repos))).toBe("whole");
    await expect(cursor.snapshot.read(repos, linesOf)).rejects.toThrow("db app: a table stays locked");
    expect(cursor.stream.ended.aborted).toBe(false);
  });

  test("a slow query delays neither the other questions of its snapshots nor a new snapshot", async () => {
    await server.sql(SCHEMA);
    const { stream, snapshot: first } = await open(server.url, [names, slow]);
    await server.sql("insert into repos values (1000); delete from staff where id = 1");
    const second = await stream.takeSnapshot();
    second.changesSince(first, slow).catch(() => {});
    await eventually(slowQueries).toBe(1);
    await server.sql("delete from staff");
    expect(signed(await second.changesSince(first, names))).toEqual(["-ida"]);
    const third = await stream.takeSnapshot();
    expect(signed(await third.changesSince(second, names))).toEqual(["-bo"]);
  });

  test("slow whole reads run side by side, within a bound, and leave the snapshot free for questions", async () => {
    await server.sql(SCHEMA);
    const { stream, snapshot: first } = await open(server.url, [names]);
    const stalled = stalledKeep();
    const reads = Array.from({ length: 22 }, () => first.read(names, stalled.keep));
    await eventually(() => stalled.calls).toBe(6);
    // The six reads have sessions of their own, beside the one that took the snapshot.
    expect(await openTransactions()).toBe(7);
    // The pause is long enough for a seventh read to start, were it allowed to.
    await server.sql("select pg_sleep(0.15); delete from staff where id = 1");
    const second = await stream.takeSnapshot();
    expect(signed(await second.changesSince(first, names))).toEqual(["-ida"]);
    expect(stalled.calls).toBe(6);
    stalled.letGo();
    for (const rows of await Promise.all(reads)) expect(rows).toEqual(new Set(["ida", "bo"]));
  });

  test("a rewrite makes only its readers read whole, even one that lags or whose query came too late", async () => {
    await server.sql(SCHEMA);
    const { stream, snapshot: first } = await open(server.url, [names, repos]);
    await server.sql("insert into repos values (2); delete from staff where id = 1");
    const second = await stream.takeSnapshot();
    await server.sql("alter table repos alter id type int using id + 10");
    expect(signed(await second.changesSince(first, repos))).toBe("whole");
    expect(signed(await second.changesSince(first, names))).toEqual(["-ida"]);
    await expect(second.hasRows(repos)).rejects.toThrow("truncated or rewritten");

    (await stream.takeSnapshot()).release();
    const fourth = await stream.takeSnapshot();
    expect(signed(await fourth.changesSince(second, repos))).toBe("whole");
    expect(await fourth.rowsAmong(repos, ["1", "11"])).toEqual(new Set(["11"]));
  });
});

describe("connections", () => {
  test("stay at four while all is well", async () => {
    await server.sql(SCHEMA);
    const cursor = await open(server.url, [names, repos]);
    await cursor.snapshot.read(names, linesOf);
    for (let id = 2; id < 6; id++) {
      await server.sql(`insert into repos values (${id})`);
      await cursor.tick();
    }
    expect(await connections()).toBe(4);
  });

  test("stay within a dozen, since the oldest snapshot is given up, and spare ones are closed", async () => {
    const beat = manualHeartbeat();
    await server.sql(SCHEMA);
    const { stream, snapshot: first } = await open(server.url, [slow, names]);
    await server.sql("insert into repos values (1000)");
    const second = await stream.takeSnapshot();
    const stuck = second.changesSince(first, slow);
    const later: StreamSnapshot[] = [];
    for (let i = 0; i < 10; i++) later.push(await stream.takeSnapshot());
    expect(await connections()).toBe(12);
    expect(signed(await stuck)).toBe("whole");
    expect(await slowQueries()).toBe(0);
    await expect(first.read(names, linesOf)).rejects.toThrow("db app: the snapshot was given up");

    for (const snapshot of [first, second, ...later.slice(1)]) snapshot.release();
    beat();
    await stream.takeSnapshot().then((snapshot) => snapshot.release());
    beat();
    await eventually(connections).toBe(4);
  });

  test("that are closed before their rollback is answered leave the stream open", async () => {
    const beat = manualHeartbeat();
    await server.sql(SCHEMA);
    const { stream } = await open(server.url, [names]);
    const snapshots = [await stream.takeSnapshot(), await stream.takeSnapshot()];
    for (const snapshot of snapshots) snapshot.release();
    // No answer can arrive between these beats, since the event loop does not turn.
    beat();
    await new Promise(process.nextTick);
    beat();
    await eventually(connections).toBe(4);
    expect(stream.ended.reason).toBeUndefined();
  });

  test("that are open carry the stream on when the server refuses another", async () => {
    const beat = manualHeartbeat();
    await server.sql(SCHEMA);
    const warnings: string[] = [];
    const { stream, snapshot: first } = await open(await urlOfRole("barred"), [names], warnings);
    await server.sql("alter role barred nologin; delete from staff where id = 1");
    beat();
    await eventually(() => warnings).toEqual([expect.stringContaining("cannot check that a new connection reaches")]);

    const second = await stream.takeSnapshot();
    expect(await second.read(names, linesOf)).toEqual(new Set(["bo"]));
    expect(warnings.at(-1)).toContain("goes on with the connections that it has");

    const stalled = stalledKeep();
    const reading = first.read(names, stalled.keep);
    await eventually(() => stalled.calls).toBe(1);
    await server.sql("delete from staff");
    const taking = stream.takeSnapshot();
    // Long enough for the snapshot to be given up, were it not being read.
    await server.sql("select pg_sleep(0.4)");
    const asking = first.hasRows(names);
    stalled.letGo();
    expect(await asking).toBe(true);
    expect(await reading).toEqual(new Set(["ida", "bo"]));
    expect(signed(await (await taking).changesSince(second, names))).toEqual(["-bo"]);
  });

  test("outlive the role's transaction_timeout", async (context) => {
    context.skip((await value("select current_setting('transaction_timeout', true)")) === null);
    await server.sql(SCHEMA);
    const url = await urlOfRole("hurried");
    await server.sql("alter role hurried set transaction_timeout = '500ms'");
    const cursor = await open(url, [names]);
    await server.sql("select pg_sleep(0.6); delete from staff where id = 1");
    expect(signed((await cursor.tick()).get(names))).toEqual(["-ida"]);
  });

  test("stream and lock through a proxy that makes up process ids, given pooled: false", async () => {
    const beat = manualHeartbeat();
    await server.sql(SCHEMA);
    const { url } = await startProxy(server, { makesUpPid: true });
    expect((await open(url, [names])).polled.get(names)).toContain("`pooled: false`");
    expect(await connector.openLocks(database(url), never)).toEqual({
      kind: "no locks",
      reason: expect.stringContaining("`pooled: false`"),
    });

    const db = database(url, { pooled: false });
    const locks = await connector.openLocks(db, never);
    expect(locks.kind).toBe("session");
    if (locks.kind === "session") locks.close();

    // Only with the real process id can the heartbeat tell this slow query from a silent network.
    const cursor = await open(db, [slow]);
    onTestFinished(() =>
      server.sql("select pg_cancel_backend(pid) from pg_stat_activity where query ~ '^select left'").then(),
    );
    await server.sql("insert into repos values (1000)");
    cursor.tick().catch(() => {});
    await eventually(slowQueries).toBe(1);
    // The questions between the beats take their turn after the heartbeat's own.
    for (let i = 0; i < 7; i++) {
      beat();
      await cursor.snapshot.rowsAmong(slow, []);
      await connector.versionsOf(db, [], never);
    }
    expect(cursor.stream.ended.reason).toBeUndefined();
  });
});

describe("a new connection", () => {
  test.for([
    ["search_path = elsewhere, public", "search path"],
    ["timezone = 'UTC'", "time zone"],
    ["transform_null_equals = on", "set of role and database settings"],
  ])("ends the stream if its role now has %s", async ([setting, part]) => {
    const beat = manualHeartbeat();
    await server.sql(`${SCHEMA}; create schema if not exists elsewhere`);
    const role = part.replaceAll(" ", "_");
    const { stream } = await open(await urlOfRole(role), [names]);
    await server.sql(`alter role ${role} set ${setting}`);
    beat();
    await eventually(() => stream.ended.reason?.message).toContain(`db app: a new connection has another ${part} (`);
  });

  test("that differs from the first keeps the stream from opening", async () => {
    await server.sql(SCHEMA);
    await urlOfRole("changing");
    const proxy = await startProxy(server);
    let change: Promise<unknown>;
    proxy.beforeConnecting = async () => {
      const isLoggedIn = await value("select count(*) > 0 from pg_stat_activity where usename = 'changing'");
      if (isLoggedIn) change ??= server.sql("alter role changing set timezone = 'UTC'");
      await change;
    };
    const opening = open(proxy.url.replace("postgres@", "changing@"), [names]);
    await expect(opening).rejects.toThrow("db app: a new connection has another time zone");
  });

  test("that reaches a promoted standby ends the stream, and is of another server for locks", async () => {
    const beat = manualHeartbeat();
    await server.sql(SCHEMA);
    const standby = await startPostgres({ standbyOf: server });
    onTestFinished(standby.stop);
    const proxy = await startProxy(server);
    const serverOfLocks = async () => {
      const session = await connector.openLocks(database(proxy.url), never);
      if (session.kind !== "session") throw new Error(session.reason);
      session.close();
      return session.server;
    };
    const idle = await open(proxy.url, [names]);
    const growing = await open(proxy.url, [names]);
    const primary = await serverOfLocks();
    expect(await serverOfLocks()).toBe(primary);

    proxy.target = standby;
    const replica = await serverOfLocks();
    await standby.sql("select pg_promote()");
    expect([primary, replica]).not.toContain(await serverOfLocks());

    await growing.stream.takeSnapshot();
    await expect(growing.stream.takeSnapshot()).rejects.toThrow("db app: a new connection has another server");
    beat();
    await eventually(() => idle.stream.ended.reason?.message).toContain("a new connection has another server");
  });
});
