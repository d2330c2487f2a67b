import { createConnection } from "mysql2/promise";
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test } from "vitest";
import { run } from "../support/cli.js";
import { hasMysql, startReplication, type TestReplica, type TestReplication } from "../support/mysql.js";
import { osoStandIn } from "../support/oso-stand-in.js";
import { configFor, createTables, fact } from "./name-tables.js";
import { eventually, holds, watching } from "./support.js";

const OPTIONS = { intervalSeconds: 0.05, fullEverySeconds: 0 };

describe.runIf(hasMysql)("watching MySQL", () => {
  let servers: TestReplication;
  let replica: TestReplica;
  beforeAll(async () => {
    servers = await startReplication(1);
    [replica] = servers.replicas;
  });
  beforeEach(async () => {
    await replica.follow();
    await servers.primary.sql("drop table if exists admins, staff");
    await servers.primary.sql(createTables({ admins: ["ida", "jo"], staff: ["ida", "jo"] }));
    await replica.caughtUp();
  });
  afterAll(() => servers.stop());

  async function secondsBehind(): Promise<number> {
    const [status] = await replica.sql("show replica status");
    return Number(status.Seconds_Behind_Source ?? status.Seconds_Behind_Master);
  }

  test("a lagging replica never makes a full pass grant a revoked role again", async () => {
    const store = await osoStandIn();
    await replica.follow({ delaySeconds: 4 });
    const at = configFor(replica.url, { admins: {} });
    await watching(at, store, { ...OPTIONS, fullEverySeconds: 0.1 });
    const batchesBefore = store.batches.length;

    // The application revokes the role in the database, and then in the store.
    await servers.primary.sql("delete from admins where name = 'jo'; insert into admins (name) values ('kim')");
    expect(await run(["delete", "admins", "User:jo"], store.env)).toMatchObject({ code: 0 });
    await holds(store, [fact("admins", "ida"), fact("admins", "kim")]);
    const added = store.batches.slice(batchesBefore).flatMap(({ inserts }) => inserts);
    expect(added.map(({ args }) => args[0].id)).toEqual(["kim"]);
  });

  test("the in-sync time is no later than a commit that the replica has yet to apply", async () => {
    const store = await osoStandIn();
    await replica.follow({ delaySeconds: 600 });
    const watcher = await watching(configFor(replica.url, { admins: {} }), store, OPTIONS);
    // The server gives its lag in whole seconds. Any sooner, the replica could seem older than the read of the store,
    // and the watcher would wait for it.
    const storeReadAt = Date.now();
    await eventually(() => Number(watcher.status()?.factTypes[0].inSyncAt)).toBeGreaterThan(storeReadAt + 1500);

    await servers.primary.sql("delete from admins where name = 'jo'");
    const committedAt = Date.now();
    await eventually(secondsBehind).toBeGreaterThanOrEqual(3);
    // A change made on the replica itself shows that the watcher has read it since.
    await replica.sql("insert into admins (name) values ('marker')");
    await eventually(() => store.held()).toContain(fact("admins", "marker"));
    const [{ inSyncAt }] = (await watcher.nextStatus()).factTypes;
    expect(store.held()).toContain(fact("admins", "jo"));
    expect(Number(inSyncAt)).toBeLessThanOrEqual(committedAt + 1000);
  });

  test("a locked table delays only the fact types that read it", async () => {
    const { primary } = servers;
    const store = await osoStandIn();
    const watcher = await watching(configFor(primary.url, { staff: {}, admins: {} }), store, OPTIONS);
    const migration = await createConnection(primary.url);
    onTestFinished(() => migration.end());

    await migration.query("lock tables staff write");
    await migration.query("delete from staff where name = 'jo'");
    const waiting = "select id from information_schema.processlist where state like 'Waiting for table%'";
    await eventually(() => primary.sql(waiting)).not.toEqual([]);
    await primary.sql("delete from admins where name = 'jo'");
    await holds(store, [fact("admins", "ida"), fact("staff", "ida"), fact("staff", "jo")]);
    expect(watcher.said(/^error/), "no read of the locked table has had to give up first").toEqual([]);

    await migration.query("unlock tables");
    await holds(store, [fact("admins", "ida"), fact("staff", "ida")]);
  });
});
