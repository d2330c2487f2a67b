import "./without-pauses.js";
import mysql from "mysql2/promise";
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test, vi } from "vitest";
import type { TestMariadb } from "../support/mariadb.js";
import { hasMysql, startMysql } from "../support/mysql.js";
import { database, request, results, resultsWith, sql } from "./reading.js";

const SOON = { timeout: 20_000, interval: 5 };
const IDA = [["ida"]];

describe.runIf(hasMysql)("a MySQL table that is locked", () => {
  let server: TestMariadb;
  beforeAll(async () => {
    server = await startMysql();
  });
  beforeEach(async () => {
    await server.sql(`drop table if exists roles, users;
      create table roles as select 'ida' as id; create table users as select * from roles`);
  });
  afterAll(() => server.stop());

  function together(...queries: string[]): ReturnType<typeof request>[] {
    const db = database(server.url);
    return queries.map((query) => request(sql("mysql", db, query)));
  }

  /** Another session, which has run `statements`. */
  async function session(statements: string): Promise<mysql.Connection> {
    const client = await mysql.createConnection({ uri: server.url, multipleStatements: true });
    onTestFinished(() => client.end());
    await client.query(statements);
    return client;
  }

  async function untilWaitingForTable(): Promise<void> {
    const waiting = "select 1 from information_schema.processlist where state like '%metadata lock'";
    await expect.poll(() => server.sql(waiting), SOON).toHaveLength(1);
  }

  test.each([
    ["another query", ["select id from roles", "select id from users"]],
    ["the same query", ["select id from roles join users using (id)"]],
  ])("is waited for without holding up a migration of a table that %s reads", async (_name, queries) => {
    const holder = await session("lock tables users write");
    const reading = results(...together(...queries));
    await untilWaitingForTable();
    await session("set lock_wait_timeout = 10; alter table roles add b int");
    await holder.query("unlock tables");
    expect(await reading).toEqual(queries.map(() => IDA));
  });

  test("fails only its readers, which share one patience", async () => {
    await session("lock tables users write");
    const rollbacks = async (): Promise<number> =>
      Number((await server.sql("show global status like 'Com_rollback'"))[0]?.Value);
    const before = await rollbacks();
    const readers = [1, 2, 3, 4].map((n) => `select ${n} from users`);
    const found = await resultsWith({ lockPatienceSeconds: 0.5 }, ...together(...readers, "select id from roles"));
    const locked = expect.stringMatching(/^db app: a table that the query reads stayed locked for 0.5 s; /);
    expect(found).toEqual([...readers.map(() => locked), IDA]);
    // Each wait of 200 ms ends in a rollback. The first reader has time for three, and each other gets one.
    expect((await rollbacks()) - before).toBeOneOf([5, 6]);
  });

  test("in the middle of a read makes the read start again, or fails alone once the patience is spent", async () => {
    await server.sql("set global innodb_lock_wait_timeout = 1");
    const holder = await session("begin; update users set id = 'jo'");
    const queries = (): ReturnType<typeof together> =>
      together("select id from users lock in share mode", "select id from roles");
    expect(await resultsWith({ lockPatienceSeconds: 0 }, ...queries())).toEqual([
      expect.stringContaining("stayed locked"),
      IDA,
    ]);

    const requests = queries();
    const keep = vi.fn(requests[0]?.keep);
    const reading = results(...requests.map((one, i) => (i === 0 ? { ...one, keep } : one)));
    await vi.waitUntil(() => keep.mock.calls.length === 2, SOON);
    await holder.query("commit");
    expect(await reading).toEqual([[["jo"]], IDA]);
  });
});
