// What an operator sees of trouble: the log, the probes and the metrics.
import { expect, test } from "vitest";
import { osoStandIn } from "../support/oso-stand-in.js";
import { configFor, createTables, fact } from "./name-tables.js";
import { client, logicalPostgres } from "./postgres/support.js";
import { eventually, FAST, holds, STREAM, startCommand, watching } from "./support.js";

const pg = logicalPostgres();
const PUBLISH = "create publication factsync for all tables";
const LISTEN = { listen: { port: 0 } };

test("a slot that keeps more than max_slot_wal is measured and dropped, and the watcher polls and says so", async () => {
  await pg.sql(`${createTables({ admins: ["ida", "jo"], other: [] })}; ${PUBLISH}`);
  const store = await osoStandIn();
  const at = configFor(pg.url, { admins: {} }, { max_slot_wal: "1MB" });
  const watcher = await watching(at, store, { ...LISTEN, intervalSeconds: 0.1 });
  expect(watcher.first.factTypes[0].mode).toBe("streamed");
  const [slot] = await pg.sql("select slot_name from pg_replication_slots");

  const forgotten = await client(pg.url);
  await forgotten.query("begin; insert into other (name) values ('x')");
  await pg.sql("select pg_logical_emit_message(true, 'filler', repeat('x', 3000000))");
  await eventually(() => watcher.metric("factsync_slot_wal_bytes")).toBeGreaterThan(3_000_000);
  await eventually(() => watcher.said(/over max_slot_wal \(1 MB\), so it was dropped.*is still open/)).not.toEqual([]);
  await eventually(() => watcher.metric("factsync_streamed")).toBe(0);
  expect(await pg.sql("select slot_name from pg_replication_slots")).not.toContainEqual(slot);
  expect(await watcher.metric("factsync_slot_wal_bytes")).toBe(0);

  await pg.sql("delete from admins where name = 'jo'");
  await holds(store, [fact("admins", "ida")]);
  await forgotten.query("rollback");
  await eventually(() => watcher.metric("factsync_streamed")).toBe(1);
});

test("a failure to find the changed rows is counted each time and logged once, and the change lands", async () => {
  await pg.sql(`${createTables({ admins: ["ida", "jo", "kim"] })}; ${PUBLISH};
    create role reader login replication; grant usage on schema public to reader; grant select on admins to reader`);
  const store = await osoStandIn();
  const at = configFor(pg.url.replace("postgres@", "reader@"), { admins: {} });
  const watcher = await watching(at, store, { ...STREAM, ...LISTEN });
  expect(await watcher.metric("factsync_narrowing_failures_total")).toBe(0);

  // The query does not read the key, but the search for its changed rows does.
  await pg.sql("revoke select on admins from reader; grant select (name) on admins to reader");
  await pg.sql("delete from admins where name = 'kim'");
  await holds(store, [fact("admins", "ida"), fact("admins", "jo")]);
  await pg.sql("delete from admins where name = 'jo'");
  await holds(store, [fact("admins", "ida")]);
  expect(await watcher.metric("factsync_narrowing_failures_total")).toBe(2);
  expect(watcher.said(/^warning: .*read whole.*permission denied/)).toHaveLength(1);
});

test("/readyz fails while all fact types fail, and not while one works", async () => {
  await pg.sql(createTables({ admins: ["ida"], staff: ["ida"] }));
  const watcher = await watching(configFor(pg.url, { admins: {}, staff: {} }), await osoStandIn(), {
    ...FAST,
    ...LISTEN,
  });
  const statusOf = async (path: string) => (await watcher.get(path)).status;

  await pg.sql("alter table admins rename to old_admins");
  await eventually(() => watcher.metric("factsync_fact_type_error")).toBe(1);
  expect(await statusOf("/readyz")).toBe(200);

  await pg.sql("alter table staff rename to old_staff");
  await eventually(() => statusOf("/readyz")).toBe(503);
  expect(await statusOf("/healthz")).toBe(200);

  await pg.sql("alter table old_staff rename to staff");
  await eventually(() => statusOf("/readyz")).toBe(200);
});

test("with 22 fact types, the `Watching ` line is short and a lost connection logs few errors", async () => {
  const tables = Array.from({ length: 22 }, (_, i) => `members_of_department_${i}`);
  await pg.sql(`${createTables(Object.fromEntries(tables.map((table) => [table, ["ida", "jo"]])))}; ${PUBLISH}`);
  const store = await osoStandIn();
  const at = configFor(pg.url, Object.fromEntries(tables.map((table) => [table, {}])));
  const command = startCommand(at, store, "--perform-updates");
  await eventually(() => command.said(/^Watching /)).toEqual(["Watching 22 fact types. Streamed: 22."]);

  await pg.sql("select pg_terminate_backend(pid) from pg_stat_activity where application_name = 'factsync'");
  await eventually(() => command.said(/^error/i)).not.toEqual([]);
  await pg.sql(tables.map((table) => `delete from ${table} where name = 'jo'`).join("; "));
  await holds(
    store,
    tables.map((table) => fact(table, "ida")),
  );
  command.child.kill("SIGTERM");
  await command.done;
  expect(command.said(/^error/i).length, command.text.err).toBeLessThanOrEqual(3);
});
