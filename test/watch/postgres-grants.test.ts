// A grant never overtakes a revocation.
import { expect, test } from "vitest";
import { osoStandIn } from "../support/oso-stand-in.js";
import { configFor, createTables, fact } from "./name-tables.js";
import { logicalPostgres, SOAK } from "./postgres/support.js";
import { batchOf, eventually, FAST, STREAM, watching } from "./support.js";

const pg = logicalPostgres();

async function watchStreamedAndPolled(options: object) {
  await pg.sql(createTables({ readers: ["jo"], members: ["ida", "jo"], bans: ["mal"] }));
  await pg.sql("create publication factsync for table readers");
  const store = await osoStandIn();
  const at = configFor(pg.url, { readers: {}, members: {}, bans: { denies: true } });
  const watcher = await watching(at, store, options);
  expect(watcher.first.factTypes).toMatchObject([{ mode: "streamed" }, { mode: "polled" }, { mode: "polled" }]);
  return { store, watcher };
}

test.for([
  { what: "revocation", sql: "delete from members where name = 'ida'", kind: "deletes", table: "members" },
  { what: "ban", sql: "insert into bans (name) values ('ida')", kind: "inserts", table: "bans" },
] as const)("a streamed grant does not overtake a polled $what of its transaction", async ({ sql, kind, table }) => {
  const { store } = await watchStreamedAndPolled(STREAM);

  await pg.sql(`begin; ${sql}; insert into readers (name) values ('team'); commit`);
  await eventually(() => store.held()).toContain(fact("readers", "team"));
  const grantBatch = batchOf(store, "inserts", fact("readers", "team"));
  expect(batchOf(store, kind, fact(table, "ida"))).toBeLessThanOrEqual(grantBatch);
});

test.runIf(SOAK)("grants go on, with a warning, once a fact type has been unreadable for 30 s", async () => {
  const { store, watcher } = await watchStreamedAndPolled(FAST);

  const brokenAt = performance.now();
  await pg.sql("alter table members rename to gone; insert into readers (name) values ('team')");
  await eventually(() => store.held(), 50_000).toContain(fact("readers", "team"));
  expect(performance.now() - brokenAt).toBeGreaterThan(29_000);
  await eventually(() => watcher.said(/^warning: .*grants/i)).toHaveLength(1);
});
