import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import type { Connector, LockSession } from "../../src/watch/sources/contract.js";
import { connector as mysql } from "../../src/watch/sources/mysql/index.js";
import { connector as postgres } from "../../src/watch/sources/postgres/index.js";
import { hasMysql, startMysql } from "../support/mysql.js";
import { startPostgres } from "../support/postgres.js";
import { database, eventually, never } from "./postgres/support.js";

interface Server {
  readonly url: string;
  sql(text: string): Promise<Record<string, unknown>[]>;
  stop(): Promise<void>;
}

interface Kind {
  readonly name: string;
  readonly connector: Connector;
  readonly isInstalled: boolean;
  readonly start: () => Promise<Server>;
  /** Gives the `id` of each connection of the watcher's. */
  readonly sessions: string;
  readonly kill: (id: unknown) => string;
  /** Gives how many clients have left without a goodbye. */
  readonly aborted: string;
}

const KINDS: Kind[] = [
  {
    name: "PostgreSQL",
    connector: postgres,
    isInstalled: true,
    start: startPostgres,
    sessions: "select pid as id from pg_stat_activity where application_name = 'factsync'",
    kill: (id) => `select pg_terminate_backend(${id})`,
    aborted: "select sum(sessions_abandoned) as count from pg_stat_database",
  },
  {
    name: "MySQL",
    connector: mysql,
    isInstalled: hasMysql,
    start: startMysql,
    sessions: "select id from information_schema.processlist where user = 'root' and id <> connection_id()",
    kill: (id) => `kill ${id}`,
    aborted: "show global status like 'Aborted_clients'",
  },
];

const [A, B, C] = ["a", "b", "c"].map((digit) => digit.repeat(32));

for (const kind of KINDS) {
  describe.skipIf(!kind.isInstalled)(kind.name, () => {
    let server: Server;
    beforeAll(async () => {
      server = await kind.start();
    });
    afterAll(() => server.stop());

    async function open(): Promise<LockSession> {
      const session = await kind.connector.openLocks(database(server.url), never);
      if (session.kind !== "session") throw new Error(session.reason);
      onTestFinished(() => session.close());
      return session;
    }

    test("locks are taken all or none, and end with unlockAll or with their session, which says goodbye", async () => {
      const abortedBefore = await server.sql(kind.aborted);
      const leader = await open();
      const standby = await open();
      expect(standby.server).toBe(leader.server);
      expect(await leader.tryLock([B])).toBe(true);
      expect(await standby.tryLock([A, B])).toBe(false);
      expect(await leader.tryLock([A, B, C])).toBe(true);
      await leader.unlockAll();
      expect(await standby.tryLock([A, B, C])).toBe(true);
      standby.close();
      await eventually(() => leader.tryLock([A])).toBe(true);
      leader.close();
      await eventually(() => server.sql(kind.sessions)).toEqual([]);
      expect(await server.sql(kind.aborted)).toEqual(abortedBefore);
    });

    test("a lock session reports a lost connection, and names the db", async () => {
      const session = await open();
      await session.ping();
      for (const { id } of await server.sql(kind.sessions)) await server.sql(kind.kill(id));
      await eventually(() => session.lost.reason?.message).toMatch(/^db app: /);
      await expect(session.ping()).rejects.toThrow(/^db app: /);
    });

    test("no lock is held for a db that says that it is pooled", async () => {
      const answer = await kind.connector.openLocks(database(server.url, { pooled: true }), never);
      expect(answer).toEqual({ kind: "no locks", reason: "the db has `pooled: true`" });
    });

    test("a lock session shows no password when the login fails", async () => {
      const url = server.url.replace(/\/\/\w+@/, "//hunter22:hunter22@");
      await expect(kind.connector.openLocks(database(url), never)).rejects.toThrow(/^db app: cannot connect: .*\*\*\*/);
    });

    test.runIf(kind.connector === mysql)("a demoted server counts as another server", async () => {
      const before = await open();
      await server.sql("set global read_only = on");
      expect((await open()).server).not.toBe(before.server);
    });
  });
}
