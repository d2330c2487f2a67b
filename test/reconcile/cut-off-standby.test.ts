import { afterAll, expect, onTestFinished, test } from "vitest";
import { folder } from "../support/cli.js";
import { ROLE, sqlFiles } from "../support/facts.js";
import { FakeStore } from "../support/fake-store.js";
import { startPostgres, type TestPostgres } from "../support/postgres.js";

const PATIENCE = { timeout: 20_000 };

const primary = await startPostgres();
await primary.sql("create table members as select 'ida' as id; create role reader login in role pg_read_all_data");
const standby = await startPostgres({ standbyOf: primary, settings: { wal_retrieve_retry_interval: "10ms" } });
afterAll(() => Promise.all([standby.stop(), primary.stop()]));

async function set(server: TestPostgres, setting: string) {
  await server.sql(`alter system set ${setting}`);
  await server.sql("select pg_reload_conf()");
}

/** Runs against the standby, whose one row an empty store lacks. */
async function grants(user: string) {
  const url = standby.url.replace("postgres@", `${user}@`);
  const files = sqlFiles(url, { [ROLE]: "select id, 'member', 'acme' from members" });
  Object.assign(files["c.yaml"].dbs.app, { max_lag: 0 });
  const store = new FakeStore();
  const { errors, warnings } = await store.apply(folder(files));
  return [store.held.size, ...errors, ...warnings];
}
const CUT_OFF = [0, expect.stringContaining("the standby is not streaming from its primary")];

test("a standby whose receiver is turned away, again and again, is not believed", async () => {
  await expect.poll(() => grants("reader"), PATIENCE).toEqual([1]);
  await set(standby, "primary_slot_name = 'dropped'");
  onTestFinished(() => set(standby, "primary_slot_name = ''"));
  await expect.poll(() => standby.sql("table pg_stat_wal_receiver"), PATIENCE).toEqual([]);
  expect(await Promise.all(Array.from({ length: 8 }, () => grants("reader")))).toEqual(Array(8).fill(CUT_OFF));
});

test("a standby that a failover left on another timeline fails, or warns a role that cannot tell", async () => {
  const promoted = await startPostgres({ standbyOf: primary });
  onTestFinished(() => promoted.stop());
  await promoted.sql("select pg_promote()");
  await primary.sql("create table only_before_the_failover ()");
  await expect.poll(() => standby.sql("table only_before_the_failover").catch(String), PATIENCE).toEqual([]);

  await set(standby, "wal_retrieve_retry_interval = '5s'");
  await set(standby, `primary_conninfo = 'host=127.0.0.1 port=${promoted.port} user=postgres'`);
  await expect
    .poll(() => standby.sql("select from pg_stat_wal_receiver where status = 'waiting'"), PATIENCE)
    .toEqual([{}]);
  expect(await Promise.all([grants("postgres"), grants("reader")])).toEqual([
    CUT_OFF,
    [1, expect.stringContaining("only a role with pg_read_all_stats")],
  ]);
});
