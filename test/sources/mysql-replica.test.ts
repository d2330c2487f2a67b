import { afterAll, beforeAll, describe, expect, test } from "vitest";
import type { Database } from "../../src/config/config.js";
import type { WhenStale } from "../../src/sources/source.js";
import { mariadbd, startMariadb, type TestMariadb } from "../support/mariadb.js";
import { database, readAloud, sql } from "./reading.js";

const PATIENCE = { timeout: 20_000 };

describe.runIf(mariadbd)("a MariaDB replica", () => {
  let primary: TestMariadb;
  let replica: TestMariadb;
  beforeAll(async () => {
    [primary, replica] = await Promise.all([
      startMariadb(undefined, "--log-bin=log", "--binlog-format=row", "--server-id=1"),
      startMariadb(undefined, "--server-id=2"),
    ]);
    await primary.sql(`reset master; create table roles as select 'ida' as id;
      create user reader@'127.0.0.1'; grant select on app.* to reader@'127.0.0.1'`);
    // A named source, which a plain SHOW SLAVE STATUS leaves out.
    await replica.sql(`set default_master_connection = 'main';
      change master to master_host = '127.0.0.1', master_port = ${primary.port}, master_user = 'root'; start slave`);
    await caughtUp();
  });
  afterAll(() => Promise.all([primary.stop(), replica.stop()]));

  const roles = (url: string, maxLag?: Database["maxLag"], whenStale?: WhenStale) =>
    readAloud(sql("mysql", database(url, { maxLag }), "select id from roles"), whenStale);
  const status = async () => (await replica.sql("show slave status"))[0];

  async function caughtUp(): Promise<void> {
    const [written] = await primary.sql("select @@gtid_binlog_pos as position");
    await replica.sql("select master_gtid_wait(?)", [written?.position]);
  }

  test("that is idle is fresh", async () => {
    expect(await roles(replica.url, 0)).toEqual([[["ida"]]]);
  });

  test("whose status the user may not read gets one warning, and its primary none", async () => {
    const asReader = (server: TestMariadb) => roles(server.url.replace("root@", "reader@"));
    expect(await asReader(primary)).toEqual([[["ida"]]]);
    expect(await asReader(replica)).toEqual([[["ida"]], expect.stringMatching(/will not say .*MONITOR.*max_lag/)]);
  });

  test("that is stopped fails, unless the run writes nothing or max_lag is ignore", async () => {
    await replica.sql("stop slave io_thread");
    await primary.sql("update roles set id = 'jo'");
    const { url } = replica;
    expect(await Promise.all([roles(url, 0), roles(url, 3600, "warn"), roles(url, "ignore")])).toEqual([
      [expect.stringMatching(/^db app: the replica is not receiving changes, and did not catch up within max_lag/)],
      [[["ida"]], expect.stringContaining("not receiving changes, so its rows may be out of date")],
      [[["ida"]]],
    ]);
  });

  test("is waited for, and its snapshot is taken after the wait", async () => {
    await replica.sql("start slave");
    await caughtUp();
    await replica.sql("lock tables roles read");
    await primary.sql("set timestamp = unix_timestamp() - 600; update roles set id = 'kim'; set timestamp = default");
    await expect.poll(async () => (await status())?.Seconds_Behind_Master, PATIENCE).toBeGreaterThan(500);
    const waiting = roles(replica.url);
    expect(await roles(replica.url, 0)).toEqual([expect.stringMatching(/the replica is 6\d\d s behind, and did not/)]);
    await replica.sql("unlock tables");
    expect(await waiting).toEqual([[["kim"]]]);
  });

  test("that is read-only and has no status, as Aurora's is, gets one warning", async () => {
    await replica.sql("stop slave; reset slave all");
    expect(await roles(replica.url)).toEqual([[["kim"]]]);
    await replica.sql("set global read_only = on");
    expect(await roles(replica.url)).toEqual([[["kim"]], expect.stringContaining("read-only, like a replica")]);
  });
});
