// A revocation waits only for its own query and for the store.
import { expect, test } from "vitest";
import { osoStandIn } from "../support/oso-stand-in.js";
import { configFor, createTables, fact } from "./name-tables.js";
import { client, logicalPostgres } from "./postgres/support.js";
import { eventually, FAST, holds, STREAM, watching } from "./support.js";

const pg = logicalPostgres();
const PUBLISH = "create publication factsync for all tables";
const WAITING = "select application_name from pg_locks join pg_stat_activity using (pid) where not granted";
const MODES = [
  { mode: "streamed", options: STREAM },
  { mode: "polled", options: FAST },
];

async function watchTables(mode: string, entries: Record<string, object>, options: object) {
  if (mode === "streamed") await pg.sql(PUBLISH);
  const store = await osoStandIn();
  const watcher = await watching(configFor(pg.url, entries), store, { ...options, listen: { port: 0 } });
  expect(watcher.first.factTypes).toMatchObject(Object.keys(entries).map(() => ({ mode })));
  return { store, watcher };
}

test.for(MODES)("a locked PostgreSQL table delays only the fact types that read it ($mode)", async (each) => {
  await pg.sql(createTables({ staff: ["ida", "jo"], admins: ["ida", "jo"] }));
  const entries = { staff: {}, payroll: { query: "select name from staff" }, admins: {} };
  const { store, watcher } = await watchTables(each.mode, entries, each.options);

  // The migration queues behind the delete, so the watcher cannot read the delete before the table is locked.
  const application = await client(pg.url);
  const migration = await client(pg.url);
  await application.query("begin; delete from staff where name = 'jo'");
  const locking = migration.query("begin; set local application_name = 'migration'; lock staff");
  await eventually(() => pg.sql(WAITING)).toContainEqual({ application_name: "migration" });
  await application.query("commit");
  await locking;
  await eventually(() => pg.sql(WAITING)).toContainEqual({ application_name: "factsync" });

  await pg.sql("delete from admins where name = 'jo'");
  await eventually(() => store.held()).not.toContain(fact("admins", "jo"));
  expect(store.held()).toContain(fact("staff", "jo"));
  expect(watcher.said(/^error/), "no read of the locked table has had to give up first").toEqual([]);

  await migration.query("commit");
  await holds(store, [fact("admins", "ida"), fact("payroll", "ida"), fact("staff", "ida")]);
});

test.for([
  { change: "an update of 60,000 rows", sql: "update people set level = level - 1" },
  {
    change: "a truncate and reload",
    sql: "truncate people; insert into people values (2, 'u2', 1), (3, 'u3', 1)",
  },
])("$change is answered from the source, with no read of the store", async ({ sql }) => {
  await pg.sql(`
    create table people (id int primary key, name text unique, level int);
    insert into people select i, 'u' || i, case when i <= 3 then i else 0 end from generate_series(1, 60000) i`);
  const entries = { admins: { query: "select name from people where level > 0" } };
  const { store } = await watchTables("streamed", entries, STREAM);
  const readsBefore = store.reads();

  await pg.sql(sql);
  await holds(store, [fact("admins", "u2"), fact("admins", "u3")]);
  await pg.sql("delete from people where id = 2");
  await holds(store, [fact("admins", "u3")]);
  expect(store.reads()).toBe(readsBefore);
});

test.for(MODES)("an id of 600 bytes is skipped and reported, and revocations go on ($mode)", async (each) => {
  await pg.sql(createTables({ admins: ["ida", "jo"] }));
  const { store, watcher } = await watchTables(each.mode, { admins: {} }, each.options);

  await pg.sql("insert into admins (name) values (repeat('x', 600))");
  await eventually(() => watcher.said(/^error: admins.*skipped 1 row/)).toHaveLength(1);
  await pg.sql("delete from admins where name = 'jo'");
  await holds(store, [fact("admins", "ida")]);
  expect(await watcher.metric("factsync_skipped_rows")).toBe(1);

  await pg.sql("delete from admins where length(name) = 600");
  await eventually(() => watcher.said(/no row is skipped any longer/)).toHaveLength(1);
  expect(await watcher.metric("factsync_skipped_rows")).toBe(0);
});

test.for(MODES)("a last row that turns NULL is reported, and its fact is removed ($mode)", async (each) => {
  await pg.sql(createTables({ admins: ["ida"] }));
  const { store, watcher } = await watchTables(each.mode, { admins: {} }, each.options);

  await pg.sql("update admins set name = null");
  await holds(store, []);
  await eventually(() => watcher.said(/^error: admins.*skipped 1 row/)).toHaveLength(1);
});

test.for(MODES)("while a `denies` fact type has a skipped row, no ban is lifted ($mode)", async (each) => {
  await pg.sql(createTables({ bans: ["eve", "mal"] }));
  const { store, watcher } = await watchTables(each.mode, { bans: { denies: true } }, each.options);

  await pg.sql("update bans set name = repeat('x', 600) where name = 'mal'");
  await eventually(() => watcher.metric("factsync_held_facts")).toBe(1);
  await pg.sql("insert into bans (name) values ('max')");
  await holds(store, [fact("bans", "eve"), fact("bans", "mal"), fact("bans", "max")]);
  expect(watcher.said(/^error: bans.*skipped 1 row/)).not.toEqual([]);

  await pg.sql("delete from bans where length(name) = 600");
  await holds(store, [fact("bans", "eve"), fact("bans", "max")]);
});
