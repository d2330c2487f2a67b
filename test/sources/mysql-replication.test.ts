import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test } from "vitest";
import type { Database } from "../../src/config/config.js";
import type { ReadOptions } from "../../src/sources/source.js";
import { hasMysql, startReplication, type TestReplica, type TestReplication } from "../support/mysql.js";
import { startRelay } from "../support/tcp-relay.js";
import { startBalancer } from "./balancer.js";
import { database, readAll, request, resultsWith, sql } from "./reading.js";

const SOON = { timeout: 20_000, interval: 10 };
const NOW = { maxAgeMs: 0 };

describe.runIf(hasMysql)("a MySQL primary with two replicas", () => {
  let servers: TestReplication;
  let first: TestReplica;
  let second: TestReplica;
  beforeAll(async () => {
    servers = await startReplication(2);
    [first, second] = servers.replicas as [TestReplica, TestReplica];
    await servers.primary.sql("create table roles (id text); insert into roles values ('ida')");
  });
  beforeEach(async () => {
    await Promise.all([first.follow(), second.follow()]);
    await setRole("ida");
    await Promise.all([first.caughtUp(), second.caughtUp()]);
  });
  afterAll(() => servers.stop());

  const setRole = (id: string): Promise<unknown> => servers.primary.sql("update roles set id = ?", [id]);
  const roles = (db: Database) => request(sql("mysql", db, "select id from roles"));

  /** The one role, or the error. */
  async function role(db: Database, options: ReadOptions = {}): Promise<string> {
    return String(await resultsWith(options, roles(db)));
  }

  async function status(replica: TestReplica, mysqlName: string): Promise<unknown> {
    const [row] = await replica.sql("show replica status");
    return row?.[mysqlName] ?? row?.[mysqlName.replace("Source", "Master")];
  }

  /** Runs a statement on the primary, and waits until the replica has received it. */
  async function send(replica: TestReplica, statement: string): Promise<void> {
    await servers.primary.sql(statement);
    const [log] = await servers.primary
      .sql("show master status")
      .catch(() => servers.primary.sql("show binary log status"));
    await expect.poll(() => status(replica, "Source_Log_File"), SOON).toBe(log?.File);
    await expect.poll(() => status(replica, "Read_Source_Log_Pos"), SOON).toBeGreaterThanOrEqual(log?.Position);
  }

  /** Leaves the replica connected, and saying that it is 0 s behind, while nothing more reaches it. */
  async function cutOff(replica: TestReplica): Promise<void> {
    const { port } = await startRelay(servers.primary.port, { afterBytes: 20_000, by: "stall" });
    await replica.follow({ port });
    await servers.primary.sql("update roles set id = repeat('x', 30000); update roles set id = 'ida'");
  }

  test.each([true, false])("a replica that says 0 s must apply what it has received (by GTID: %s)", async (byGtid) => {
    await first.follow({ byGtid });
    await servers.primary.sql("flush binary logs");
    expect(await role(database(first.url, { maxLag: 0 }), NOW)).toBe("ida");

    await first.sql("lock tables roles read");
    onTestFinished(async () => void (await first.sql("unlock tables")));
    await send(first, "set timestamp = unix_timestamp() + 600; update roles set id = 'jo'; set timestamp = default");
    const waiting = role(database(first.url), NOW);
    expect(await role(database(first.url, { maxLag: 0 }), NOW)).toMatch(
      /the replica has changes to apply, and did not/,
    );
    expect(await role(database(first.url, { maxLag: "ignore" }), NOW)).toBe("ida");
    await first.sql("unlock tables");
    expect(await waiting).toBe("jo");
  });

  test("a delayed replica of a busy primary is read once it has reached the moment of the call", async () => {
    await first.follow({ delaySeconds: 2 });
    await servers.primary.sql("create table noise (n int)");
    const busy = setInterval(() => servers.primary.sql("insert into noise values (1)"), 50);
    onTestFinished(() => clearInterval(busy));
    await send(first, "update roles set id = 'jo'");
    expect(await role(database(first.url), NOW)).toBe("jo");
  });

  test("a replica's lag is given, and is waited for only if it is over maxAgeMs", async () => {
    await first.follow({ delaySeconds: 3600 });
    await send(first, "set timestamp = unix_timestamp() - 10; update roles set id = 'jo'; set timestamp = default");
    await expect.poll(() => status(first, "Seconds_Behind_Source"), SOON).toBeGreaterThan(0);
    expect(await role(database(first.url, { maxLag: 600 }), { maxAgeMs: 600_000 })).toBe("ida");
    for (const maxLag of [600, "ignore"] as const) {
      const [outcome] = await readAll(roles(database(first.url, { maxLag })));
      expect(outcome).toHaveProperty(
        "lagMs",
        expect.toSatisfy((lagMs: number) => lagMs >= 1000),
      );
    }
  });

  test("a replica that has stopped applying may be any time behind, under max_lag: ignore too", async () => {
    await first.sql("stop slave sql_thread");
    const [outcome] = await readAll(roles(database(first.url, { maxLag: "ignore" })));
    expect(outcome).toHaveProperty("lagMs", Infinity);
  });

  test("a read is never older than the last, though the second replica says that it is not behind", async () => {
    const balancer = await startBalancer(first.port);
    const db = database(`mysql://root@127.0.0.1:${balancer.port}/app`, { maxLag: 0 });
    await cutOff(second);
    await setRole("jo");
    await first.caughtUp();
    expect(await role(db)).toBe("jo");

    balancer.target = second.port;
    expect(await role(db)).toContain("the replica has yet to reach what an earlier read saw");
    await second.follow();
    await second.caughtUp();
    expect(await role(db)).toBe("jo");
  });

  test("what was written on one replica is not expected of the other", async () => {
    const balancer = await startBalancer(first.port);
    const db = database(`mysql://root@127.0.0.1:${balancer.port}/app`, { maxLag: 0 });
    await first.sql("create table scratch (n int)");
    expect(await role(db)).toBe("ida");
    balancer.target = second.port;
    expect(await role(db)).toBe("ida");
  });

  test("a primary whose GTIDs were reset is believed, and so are its replicas afterwards", async () => {
    const balancer = await startBalancer(servers.primary.port);
    const db = database(`mysql://root@127.0.0.1:${balancer.port}/app`, { maxLag: 0 });
    expect(await role(db)).toBe("ida");
    await servers.reset();
    expect(await role(db)).toBe("ida");
    balancer.target = first.port;
    expect(await role(db, NOW)).toBe("ida");
  });
});
