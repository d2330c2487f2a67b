import { spawn } from "node:child_process";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, onTestFinished, test } from "vitest";
import { WalRetention } from "../../../src/watch/sources/postgres/replication/retention.js";
import { setupSql } from "../../../src/watch/sources/postgres/setup.js";
import { pgbouncer, startPgbouncer } from "../../support/pgbouncer.js";
import { startPostgres } from "../../support/postgres.js";
import { startRelay } from "../../support/tcp-relay.js";
import {
  client,
  database,
  entry,
  eventually,
  firstValue,
  logicalPostgres,
  manualHeartbeat,
  never,
  open,
  SOAK,
  signed,
} from "./support.js";

const server = logicalPostgres();
const TABLES = `
  create table staff (id int primary key, name text); insert into staff values (1, 'ida'), (2, 'bo');
  create table teams (id int primary key); insert into teams values (1), (2); create table other (id int primary key)`;
const SCHEMA = `${TABLES}; create publication factsync for table staff, teams, other`;
const names = entry("select name from staff join teams using (id)");

const value = (sql: string) => firstValue(server, sql);
const held = () =>
  value(`select (select count(*) from pg_replication_slots) || ' slots, ' || count(*) || ' sessions'
    from pg_stat_activity where application_name = 'factsync'`);
const isSettled = (promise: Promise<unknown>) => Promise.race([promise.then(() => true), sleep(100, false)]);

async function setStandbyNames(names: string): Promise<void> {
  await server.sql(`alter system set synchronous_standby_names = '${names}'`);
  await server.sql("select pg_reload_conf()");
  await eventually(() => value("show synchronous_standby_names")).toBe(names);
}

describe("it polls, and holds nothing", () => {
  async function reasonFor(db: Parameters<typeof open>[0], of = names) {
    const stream = await open(db, [of]);
    expect([stream.streamed, await stream.tick()]).toEqual([[], new Map()]);
    await eventually(held).toBe("0 slots, 0 sessions");
    return stream.polled.get(of);
  }

  test("without the publication, or with one that leaves changes out", async () => {
    await server.sql(SCHEMA);
    expect(await reasonFor(database(server.url, { publication: "mine" }))).toBe(
      'there is no publication "mine"; see watch --setup',
    );
    expect(await reasonFor(server.url, entry("select name from staff limit 1"))).toContain("limit");
    await server.sql("alter publication factsync set (publish = 'insert, update')");
    expect(await reasonFor(server.url)).toContain("leaves out");
  });

  test.for(["staff where (id > 1)", "staff (id)"])("where the publication has %s", async (table) => {
    await server.sql(`${TABLES}; create publication factsync for table teams, ${table}`);
    expect(await reasonFor(server.url)).toContain("a row filter or a column list for public.staff");
  });

  test.for(["*", 'any 1 (east, "FactSync")'])("where synchronous_standby_names is %s", async (standbys) => {
    await server.sql(SCHEMA);
    onTestFinished(() => setStandbyNames(""));
    await setStandbyNames(standbys);
    expect(await reasonFor(server.url)).toContain("could make us the synchronous standby");
  });

  test.skipIf(!pgbouncer)("through a pooler", async () => {
    await server.sql(SCHEMA);
    const pooler = await startPgbouncer(server);
    onTestFinished(pooler.stop);
    expect((await open(pooler.url, [names])).polled.get(names)).toMatch(/through a pooler.*`pooled: false`/);
  });

  test("where the db says that it is pooled", async () => {
    await server.sql(SCHEMA);
    expect(await reasonFor(database(server.url, { pooled: true }))).toContain("`pooled: true`");
  });

  test("on a standby, and where wal_level is too low", async () => {
    await server.sql(SCHEMA);
    const copy = await startPostgres({ standbyOf: server });
    onTestFinished(copy.stop);
    expect(await reasonFor(copy.url)).toContain("the server is a standby");
    await copy.sql("select pg_promote()");
    expect(await reasonFor(copy.url)).toContain("wal_level is replica; set it to logical");
    await copy.sql("create role rds_replication; create role reader login");
    const advice = await setupSql(database(copy.url.replace("postgres@", "reader@")), [], () => {}, never);
    expect(advice).toContain("set rds.logical_replication = 1");
    expect(advice).toContain("run: grant rds_replication to reader");
  });
});

test("it gives up on a slot that must wait for a transaction", async () => {
  await server.sql(SCHEMA);
  await (await client(server.url)).query("begin; insert into other values (1)");
  await expect(open(server.url, [names])).rejects.toThrow("db app: the stream cannot start until a transaction");
  await eventually(held).toBe("0 slots, 0 sessions");
});

test("a commit that waits for a standby is kept until it is seen, and our markers do not wait", async () => {
  await server.sql(SCHEMA);
  onTestFinished(() => setStandbyNames(""));
  await setStandbyNames("absent");
  const stream = await open(server.url, [names]);
  const writing = (await client(server.url)).query("delete from staff where id = 1");
  await stream.stream.waitForCommit(never);
  await server.sql("begin; insert into other values (1); rollback");
  expect(await stream.tick()).toEqual(new Map());
  await eventually(() =>
    value("select pg_cancel_backend(pid) from pg_stat_activity where wait_event = 'SyncRep'"),
  ).toBe(true);
  await writing;
  expect(signed((await stream.tick()).get(names))).toEqual(["-ida"]);
});

test("it holds no lock between reads, and gives way to a migration that takes its tables in the other order", async () => {
  await server.sql(SCHEMA);
  const stream = await open(server.url, [names]);
  expect(await stream.snapshot.rowsAmong(names, ["ida"])).toEqual(new Set(["ida"]));
  await server.sql("delete from staff where id = 1");
  const migration = await client(server.url);
  await migration.query("begin; lock teams, staff nowait; rollback; begin; lock teams");
  const ticking = stream.tick();
  await eventually(() => value("select count(*) > 0 from pg_locks where not granted")).toBe(true);
  await migration.query("lock staff; commit");
  expect(signed((await ticking).get(names))).toEqual(["-ida"]);
});

test("an idle stream writes nothing, and neither markers nor other tables wake it", async () => {
  await server.sql(SCHEMA);
  const [stream, neighbour] = [await open(server.url, [names]), await open(server.url, [names])];
  await server.sql("begin; select pg_current_xact_id(); rollback; insert into other values (1)");
  await Promise.all([stream.tick(), neighbour.tick()]);
  const before = await value("select pg_current_snapshot()::text");
  for (const each of [stream, neighbour, stream]) await each.tick();
  expect(await value("select pg_current_snapshot()::text")).toBe(before);

  const stop = new AbortController();
  const [abandoned, waiting] = [stream.stream.waitForCommit(stop.signal), stream.stream.waitForCommit(never)];
  expect(await isSettled(waiting)).toBe(false);
  stop.abort();
  expect(await isSettled(abandoned)).toBe(true);
  await server.sql("delete from staff where id = 1");
  await waiting;
  expect(await isSettled(stream.stream.waitForCommit(never))).toBe(true);
});

test("two streamed databases on an idle server do not answer each other's markers", async () => {
  await server.sql(SCHEMA);
  await server.sql("create database second");
  const secondUrl = server.url.replace(/postgres$/, "second");
  await (await client(secondUrl)).query(SCHEMA);
  const first = await open(server.url, [names]);
  const second = await open(secondUrl, [names]);
  await server.sql("set synchronous_commit = off; delete from staff where id = 1");
  await server.sql("reset synchronous_commit");
  expect(signed((await first.tick()).get(names))).toEqual(["-ida"]);

  // The server logs a record of its own now and then, and a snapshot that meets it unflushed writes one marker.
  const nextId = async () => Number(await value("select pg_snapshot_xmax(pg_current_snapshot())"));
  await second.tick();
  const before = await nextId();
  for (let round = 0; round < 10; round++) {
    await first.tick();
    await second.tick();
  }
  expect((await nextId()) - before).toBeLessThanOrEqual(2);
});

test.for(["on", "off"])(
  "a snapshot waits for a commit that the stream has yet to deliver (synchronous_commit %s)",
  async (mode) => {
    await server.sql(SCHEMA);
    const stream = await open(server.url, [names]);
    const writer = await client(server.url);
    await writer.query(`set synchronous_commit = ${mode}`);
    // The server takes a while to decode the rows that come before the delete.
    await writer.query("insert into other select generate_series(1, 30000); delete from staff where id = 1");
    expect(signed((await stream.tick()).get(names))).toEqual(["-ida"]);
  },
);

describe("max_slot_wal", () => {
  const writeMegabytes = () => server.sql("select pg_logical_emit_message(true, 'filler', repeat('x', 3000000))");
  const limited = () => database(server.url, { maxSlotWal: 2 ** 20 });

  test("drops a slot that a forgotten transaction holds back", async () => {
    const beat = manualHeartbeat();
    await server.sql(SCHEMA);
    const warnings: string[] = [];
    const { stream } = await open(limited(), [names], warnings);
    await (await client(server.url)).query("begin; insert into other values (1)");
    await writeMegabytes();
    await eventually(() => {
      beat();
      return stream.ended.reason?.message;
    }).toMatch(/^db app: the replication slot kept 3 MB of WAL, which is over max_slot_wal \(1 MB\).*is still open/);
    expect(warnings).toEqual([expect.stringContaining("keeps more WAL than max_slot_wal (1 MB). It will be dropped")]);
    await eventually(held).toBe("0 slots, 0 sessions");
  });

  test("bears with a burst of writes, until the server has failed for a minute to move the slot on", async () => {
    const slot = { name: "slot", decodedPosition: 0n };
    const log = { position: 0, restart: 0 };
    const query = async (sql: string) => (sql.includes("pg_locks") ? [] : [log]);
    const retention = new WalRetention({ connection: { db: limited() }, query } as never, slot as never, expect.fail);
    const write = () => {
      log.position += 2 ** 21;
      slot.decodedPosition = BigInt(log.position);
    };
    for (let check = 1; check <= 30; check++) {
      if (check % 4 === 0) log.restart = log.position;
      write();
      await retention.check();
    }
    expect(retention.bytes).toBe(3 * 2 ** 21);
    const checkForAMinute = async () => {
      for (let check = 0; check < 12; check++) await retention.check();
    };
    await expect(checkForAMinute()).rejects.toThrow("has not moved it on for a minute");
    slot.decodedPosition = 0n;
    await expect(retention.check()).rejects.toThrow("decodes its log too slowly");
  });
});

test("it lets go of the log that other tables write, and of everything once it is closed", async () => {
  const beat = manualHeartbeat();
  await server.sql(SCHEMA);
  const stream = await open(server.url, [names]);
  await server.sql("create table unpublished as select generate_series(1, 1000)");
  const written = await value("select pg_current_wal_flush_lsn()");
  await eventually(async () => {
    beat();
    return value(`select confirmed_flush_lsn >= '${written}' from pg_replication_slots`);
  }).toBe(true);
  await stream.stream.close();
  await eventually(held).toBe("0 slots, 0 sessions");
});

test("it notices a network that goes silent", async () => {
  const beat = manualHeartbeat();
  await server.sql(SCHEMA);
  const relay = await startRelay(server.port, { afterBytes: 30_000, by: "stall", times: 1 });
  const stream = await open(server.url.replace(String(server.port), String(relay.port)), [names]);
  await server.sql(
    "insert into staff select i, 'u' from generate_series(3, 3000) i; commit; begin; select pg_current_xact_id(); rollback",
  );
  const ticking = stream.tick().catch((error) => error.message);
  await eventually(() => {
    beat();
    return stream.stream.ended.aborted;
  }).toBe(true);
  expect(await ticking).toBe("db app: the server has not answered for 25 s");
});

test("the signal ends a read, on the server too, and no message shows the password", async () => {
  await server.sql(SCHEMA);
  const slow = entry(
    "select name from staff, generate_series(1, id * id) a, generate_series(1, id * id) b where a * b < 0 or id < 3",
  );
  const stop = new AbortController();
  const stream = await open(server.url, [slow], [], stop.signal);
  await server.sql("insert into staff values (200, 'cy')");
  const ticking = stream.tick();
  await eventually(() =>
    value("select count(*) > 0 from pg_stat_activity where state = 'active' and query ~ '^select left'"),
  ).toBe(true);
  stop.abort(new Error("stopped"));
  await expect(ticking).rejects.toThrow(/^stopped$/);
  await eventually(held).toBe("0 slots, 0 sessions");

  const url = server.url.replace("postgres@", "hunter22:hunter22@");
  await expect(open(url, [names])).rejects.toThrow('db app: cannot connect: role "***" does not exist');
});

test.runIf(SOAK)(
  "a frozen watcher is dropped by the server, while an idle one lives on",
  { timeout: 90_000 },
  async () => {
    await server.sql(SCHEMA);
    const idle = await open(`${server.url}?application_name=idle`, [names]);
    const program = `
    const { connector } = await import("./dist/watch/sources/postgres/index.js");
    const stream = await connector.openStream(${JSON.stringify(database(server.url))}, [${JSON.stringify(names)}], { warn() {}, signal: new AbortController().signal });
    await stream.takeSnapshot();
    console.log("open")`;
    const frozen = spawn(process.execPath, ["--input-type=module", "-e", program]);
    onTestFinished(() => void frozen.kill("SIGKILL"));
    await once(frozen.stdout, "data");
    frozen.kill("SIGSTOP");
    const holding = `select count(*)::int from pg_stat_activity where application_name = 'factsync'
    and (backend_xmin is not null or pid in (select active_pid from pg_replication_slots))`;
    expect(await value(holding)).toBe(2);
    await sleep(45_000);
    expect([await value(holding), await value("select count(*)::int from pg_replication_slots")]).toEqual([0, 1]);
    await server.sql("delete from staff where id = 1");
    expect(signed((await idle.tick()).get(names))).toEqual(["-ida"]);
  },
);
