// The watcher follows the server that a new connection reaches, and only one watcher writes.
import { expect, onTestFinished, test } from "vitest";
import { osoStandIn } from "../support/oso-stand-in.js";
import { startPostgres } from "../support/postgres.js";
import { configFor, createTables, fact } from "./name-tables.js";
import { startProxy } from "./postgres/proxy.js";
import { logicalPostgres, SOAK } from "./postgres/support.js";
import { eventually, holds, startCommand, startWatch, watching } from "./support.js";

const pg = logicalPostgres();
const OPTIONS = { intervalSeconds: 0.1, fullEverySeconds: 0 };
const SESSIONS = "select pid from pg_stat_activity where application_name = 'factsync'";
const LOCKS = "select distinct pid from pg_locks where locktype = 'advisory' and granted";

test("after a switchover that leaves the old primary up, the reads and the lock move to the new one", async () => {
  await pg.sql(createTables({ streamed: ["ida", "jo"], polled: ["ida", "jo"] }));
  await pg.sql("create publication factsync for table streamed");
  const promoted = await startPostgres({ standbyOf: pg, settings: { wal_level: "logical" } });
  onTestFinished(promoted.stop);
  const proxy = await startProxy(pg);
  const store = await osoStandIn();
  const at = configFor(proxy.url, { streamed: {}, polled: {} });
  const leader = await watching(at, store, OPTIONS);
  const standby = await startWatch(at, store, OPTIONS);
  await eventually(() => standby.said(/Standing by/)).toHaveLength(1);

  await promoted.sql("select pg_promote()");
  proxy.target = promoted;
  await promoted.sql("delete from streamed where name = 'jo'; delete from polled where name = 'jo'");
  await holds(store, [fact("streamed", "ida"), fact("polled", "ida")]);
  await eventually(() => pg.sql(SESSIONS)).toEqual([]);
  await eventually(() => pg.sql("select slot_name from pg_replication_slots")).toEqual([]);
  await eventually(() => promoted.sql(LOCKS)).toHaveLength(1);

  await eventually(() => standby.status().factTypes).toMatchObject([{ state: "standby" }, { state: "standby" }]);
  await eventually(() => leader.status().factTypes).toMatchObject([
    { state: "following", mode: "streamed" },
    { state: "following", mode: "polled" },
  ]);

  const insert = (name: string) =>
    `insert into streamed (name) values ('${name}'); insert into polled (name) values ('${name}')`;
  await pg.sql(insert("stale"));
  await promoted.sql(insert("kim"));
  await holds(store, [fact("streamed", "ida"), fact("polled", "ida"), fact("streamed", "kim"), fact("polled", "kim")]);
  await eventually(() => leader.changes.filter((change) => change.includes("kim"))).toHaveLength(2);
  expect(standby.changes).toEqual([]);
});

test("a watcher that only stands by prints a line that starts with `Watching `", async () => {
  await pg.sql(createTables({ admins: ["ida"] }));
  const store = await osoStandIn();
  const at = configFor(pg.url, { admins: {} });
  await watching(at, store);
  const standby = startCommand(at, store, "--perform-updates");
  await eventually(() => standby.said(/^Watching /)).toEqual([
    "Watching 1 fact type. Left to another watcher: admins(User:_).",
  ]);
});

test.runIf(SOAK)("a leader that cannot log in gives way to the standby", { timeout: 120_000 }, async () => {
  await pg.sql(`${createTables({ admins: ["ida", "jo"] })}; create role leader login superuser`);
  const store = await osoStandIn();
  const leader = await watching(configFor(pg.url.replace("postgres@", "leader@"), { admins: {} }), store, OPTIONS);
  const standby = await startWatch(configFor(pg.url, { admins: {} }), store, OPTIONS);
  await eventually(() => standby.said(/Standing by/)).toHaveLength(1);

  await pg.sql("alter role leader nologin");
  await eventually(() => standby.said(/Taking over/), 60_000).toHaveLength(1);
  expect(leader.said(/has not been able to log in for 30 s/)).toHaveLength(1);
  await pg.sql("delete from admins where name = 'jo'");
  await holds(store, [fact("admins", "ida")]);
  await eventually(() => standby.changes).toEqual([`remove ${fact("admins", "jo")}`]);
});
