import { describe, expect, onTestFinished, test, vi } from "vitest";
import type { Entry } from "../../../src/config/config.js";
import { connector } from "../../../src/watch/sources/postgres/index.js";
import { setupSql } from "../../../src/watch/sources/postgres/setup.js";
import { startProxy } from "./proxy.js";
import { client, database, entry, eventually, logicalPostgres, never, open } from "./support.js";

const server = logicalPostgres();
const STAFF = "create table staff (id int primary key, name text)";

describe("--setup", () => {
  const setup = (...queries: string[]) =>
    setupSql(
      database(server.url),
      queries.map((query) => entry(query)),
      () => {},
      never,
    );
  const published = async () =>
    (await server.sql("select tablename from pg_publication_tables order by 1")).map(({ tablename }) => tablename);

  test("publishes only tables whose writes go on working, and can be run twice", async () => {
    await server.sql(`${STAFF}; create view shown as select name from staff;
      create table "a$$\nb" (id int primary key); create table keyless (id int);
      create table deferred (id int primary key deferrable);
      create table nothing (id int primary key); alter table nothing replica identity nothing;
      create table made (id int, key int generated always as (id) stored primary key);
      create table wide (id int primary key, twice int generated always as (id * 2) stored);
      alter table wide replica identity full;
      create table keyed (id int primary key) partition by list (id);
      create table bare (id int) partition by list (id); create table bare_1 partition of bare (primary key (id)) for values in (1);
      create table parent (id int primary key); create table child () inherits (parent)`);
    const unsafe = ["keyless", "deferred", "nothing", "made", "wide", "parent"];
    const queries = ["table shown", 'table "a$$\nb"', "table keyed", "table bare", "table only parent"];
    const sql = await setup(...queries, ...unsafe.map((table) => `select id from ${table}`));
    expect(sql.match(/: streamed$/gm)).toHaveLength(queries.length);
    expect(sql).toContain("-- f(User:_): polled, since public.keyless has no primary key");
    expect(sql).toMatch(/needs CREATE on the database.*psql -v ON_ERROR_STOP=1 -f/s);
    await server.sql(sql);
    await server.sql(sql);
    await server.sql("create table keyed_1 partition of keyed default; create table bare_2 partition of bare default");
    expect(await published()).toEqual(["a$$\nb", "bare_1", "keyed_1", "parent", "staff"]);
    for (const table of [...unsafe, "keyed", "bare"]) {
      await server.sql(`insert into ${table} (id) values (2); update ${table} set id = 3; delete from ${table}`);
    }
    await server.sql("drop table bare_2");
    expect(
      (
        await open(
          server.url,
          queries.map((query) => entry(query)),
        )
      ).polled,
    ).toEqual(new Map());
  });

  test.for(["for table other", "for all tables"])("adds to a publication %s", async (tables) => {
    await server.sql(`${STAFF}; create table other (id int primary key); create publication factsync ${tables}`);
    await server.sql(await setup("select name from staff"));
    expect(await published()).toEqual(["other", "staff"]);
  });

  test("makes no publication where nothing can be streamed", async () => {
    expect(await setup("select now()")).toBe(
      "-- db app\n-- f(User:_): polled, since it uses the clock (now())\n-- There is nothing to publish.\n",
    );
  });
});

describe("versionsOf", () => {
  function watching(db = database(server.url)) {
    return async (of: Entry) => (await connector.versionsOf(db, [of], never)).get(of);
  }

  test("moves with a commit, even of an old transaction, and leaves no connection open", async () => {
    await server.sql(STAFF);
    const [versionOf, names, slow] = [
      watching(),
      entry("select max(lower(name)) from staff"),
      await client(server.url),
    ];
    await slow.query("begin; insert into staff values (1, 'ida')");
    await server.sql("insert into staff values (2, 'bo')");
    const first = await versionOf(names);
    expect([first, await versionOf(names)]).toEqual([expect.any(String), first]);
    await slow.query("commit");
    expect([first, undefined]).not.toContain(await versionOf(names));
    await eventually(() => server.sql("select from pg_stat_activity where application_name = 'factsync'")).toEqual([]);
  });

  test("knows nothing of what changes without a commit", async () => {
    await server.sql(`${STAFF}; create sequence counter;
      create view "In ner" as select name from staff where localtimestamp > '2020-01-01'; create view shown as table "In ner";
      create function mine(text, text) returns bool stable return true; create operator === (function = mine, leftarg = text, rightarg = text);
      create foreign data wrapper far; create server away foreign data wrapper far;
      create table parted (id int) partition by list (id); create foreign table remote partition of parted default server away;
      create table guarded (id int); alter table guarded enable row level security`);
    const versionOf = watching(database(server.url, { rowSecurity: true }));
    for (const query of [
      "select name from staff where NOW /* ! */ () > '2020-01-01'",
      "select timestamptz 'now'",
      "table shown",
      "select public.mine(name, name) from staff",
      "select name from staff where name === 'a'",
      "table parted",
      "table guarded",
      "select last_value from counter",
      "select usename from pg_stat_activity",
    ]) {
      expect(await versionOf(entry(query)), query).toBeUndefined();
    }
    expect(await versionOf(entry("select name from staff -- now()"))).toBeDefined();
  });

  test("moves with what a new connection finds, though nothing was committed", async () => {
    await server.sql(STAFF);
    const versionOf = watching();
    const names = entry("select name from staff");
    const first = await versionOf(names);
    expect(await watching(database(`${server.url}?search_path=pg_catalog,public`))(names)).not.toBe(first);
    // A crash resets the statistics in the same way.
    await server.sql("select pg_stat_reset_shared('bgwriter')");
    expect([first, undefined]).not.toContain(await versionOf(names));
  });

  test("leaves out a locked view, and every entry if it cannot connect", async () => {
    await server.sql(`${STAFF}; create table other (id int); create view shown as select name from staff`);
    const entries = [entry("table shown"), entry("table other")];
    await (await client(server.url)).query("begin; lock staff");
    const versions = await connector.versionsOf(database(server.url), entries, never);
    expect([...versions.keys()]).toEqual([entries[1]]);
    const refused = database(server.url.replace("postgres@", "nobody@"));
    expect(await connector.versionsOf(refused, entries, never)).toEqual(new Map());
  });

  test("gives up after 3 s on a server that does not answer", async () => {
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
    onTestFinished(() => void vi.useRealTimers());
    const proxy = await startProxy(server);
    proxy.beforeConnecting = () => {
      vi.advanceTimersByTime(3000);
      return new Promise(() => {});
    };
    expect(await connector.versionsOf(database(proxy.url), [entry("select 1")], never)).toEqual(new Map());
  });

  test("looks again at a replaced view", async () => {
    await server.sql(`${STAFF}; create view shown as select name from staff`);
    const versionOf = watching();
    const shown = entry("table shown");
    expect(await versionOf(shown)).toBeDefined();
    await server.sql("create or replace view shown as select name from staff where random() < 0.5");
    expect(await versionOf(shown)).toBeUndefined();
  });
});
