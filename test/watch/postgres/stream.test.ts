import { describe, expect, test } from "vitest";
import { Visibility } from "../../../src/watch/sources/postgres/replication/visibility.js";
import { client, database, entry, linesOf, logicalPostgres, open, queryOf, signed } from "./support.js";

const server = logicalPostgres();
const STAFF = `
  create table staff (id int primary key, name text); insert into staff values (1, 'ida'), (2, 'bo');
  create table bans (id int primary key, name text);
  create publication factsync for table staff, bans`;

/** Streams one query, and gives a function that runs statements and says what the next tick makes of them. */
async function following(schema: string, query: string, ...types: string[]) {
  await server.sql(schema);
  const only = entry(query, ...types);
  const stream = await open(server.url, [only]);
  expect([...stream.polled.values()]).toEqual([]);
  const after = async (statements: string) => {
    await server.sql(statements);
    return signed((await stream.tick()).get(only));
  };
  return {
    after,
    holds: async (...rows: string[]) => [...(await stream.snapshot.rowsAmong(only, rows))],
    stream,
    only,
  };
}

describe("a tick", () => {
  test("keeps a row that something else still yields, and rowsAmong stays in its snapshot", async () => {
    const { after, holds, stream, only } = await following(STAFF, "select name from staff; -- all of them");
    expect(await after("insert into staff values (3, 'ida'), (4, null), (5, '')")).toEqual([]);
    expect(await after("delete from staff where id = 1")).toEqual([]);
    await server.sql("delete from staff where name <> ''");
    expect([await holds("ida", "cy"), await stream.snapshot.hasRows(only)]).toEqual([["ida"], true]);
    expect(await after("select")).toEqual(["-bo", "-ida"]);
    expect([await holds("ida"), await stream.snapshot.hasRows(only)]).toEqual([[], false]);
  });

  test("follows keys of awkward types to the last digit", async () => {
    const { after } = await following(
      `create table "Odd ""one""" (at timestamptz, f float8, b bytea, c char(3), a int[], t text, name text,
        primary key (at, f, b, c, a, t) include (name));
      create publication factsync for all tables`,
      'select public."Odd ""one""".name from "Odd ""one"""',
    );
    const key = `'2024-01-01 01:02:03.123456', 0.1::float8 + 0.2, '\\x005c22', 'é', '{1,null}', e'a\\t"{,\\\\N\\'\\n'`;
    expect(await after(`insert into "Odd ""one""" values (${key}, e'i\\tda\\\\')`)).toEqual(["+i\\tda\\\\"]);
    expect(await after(`update "Odd ""one""" set name = 'bo'`)).toEqual(["+bo", "-i\\tda\\\\"]);
  });

  test("follows a key that is stored out of line", async () => {
    const { after } = await following(
      `create table t (id text primary key, name text); alter table t alter id set storage external;
      insert into t values (repeat('k', 2500), 'ida'); create publication factsync for table t`,
      "select name from t",
    );
    expect(await after("update t set name = 'bo'")).toEqual(["+bo", "-ida"]);
  });

  test("follows a replica identity index, and partitions published under their parent's name", async () => {
    const { after } = await following(
      `create table t (id int not null, name text) partition by list (id);
      create table one (name text, id int not null); alter table t attach partition one default;
      create unique index one_id on one (id); alter table one replica identity using index one_id;
      create publication factsync for table t with (publish_via_partition_root)`,
      "select name from t",
    );
    expect(await after("insert into t values (1, 'ida')")).toEqual(["+ida"]);
    expect(await after("delete from t")).toEqual(["-ida"]);
  });

  test("is not swamped by the other side of a union or an or, nor by not exists", async () => {
    const { after } = await following(
      `${STAFF}; insert into staff select i, 'u' || i from generate_series(3, 51000) i`,
      `select name from staff s where id > 2 or not exists (select from bans b where b.name = s.name)
      union all select upper(name) from bans`,
    );
    expect(await after("insert into bans values (1, 'bo')")).toEqual(["+BO", "-bo"]);
  });

  test("says whole for too many keys or candidates, and narrows again afterwards", async () => {
    const { after, holds } = await following(STAFF, "select s.name || b.name from staff s, bans b");
    expect(await after("insert into staff select i, 'u' || i from generate_series(3, 50010) i")).toBe("whole");
    expect(await after("insert into bans values (1, '!')")).toBe("whole");
    expect(await holds("u50010!", "u50011!")).toEqual(["u50010!"]);
    expect(await after("delete from staff where id = 1")).toEqual(["-ida!"]);
  });

  test("says whole after a truncate, a rewrite, a value that is no id, or a failure of the query", async () => {
    const { after } = await following(STAFF, "select name from staff where 10 / id > 0");
    for (const statements of [
      "truncate staff; insert into staff values (1, 'ida')",
      "vacuum full staff",
      "alter table staff alter name type text using lower(name)",
      "insert into staff values (3, '*')",
      "insert into staff values (3, repeat('x', 600))",
    ]) {
      expect(await after(statements), statements).toBe("whole");
      const wasInvalid = statements.startsWith("insert");
      expect(await after("delete from staff where id <> 1"), statements).toEqual(
        wasInvalid ? "whole" : expect.any(Array),
      );
      expect(await after("insert into staff values (2, 'bo')"), statements).toEqual(["+bo"]);
    }
    expect(await after("insert into staff values (0, 'cy')")).toBe("failed: db app: division by zero");
  });

  test("says whole when a changed row of a fact type that denies is blank in either snapshot", async () => {
    await server.sql(STAFF);
    const bans = { ...entry("select name from staff"), denies: true };
    const filtered = { ...entry("select name from staff where name is not null"), denies: true };
    const stream = await open(server.url, [bans, filtered]);

    await server.sql("update staff set name = null where id = 1");
    const changes = await stream.tick();
    expect(signed(changes.get(bans))).toBe("whole");
    expect(signed(changes.get(filtered))).toEqual(["-ida"]);

    await server.sql("insert into staff values (3, 'cy')");
    expect(signed((await stream.tick()).get(bans))).toEqual(["+cy"]);
    await server.sql("delete from staff where id = 1");
    expect(signed((await stream.tick()).get(bans))).toBe("whole");
  });

  test("finds a row that two not exists come to block at once", async () => {
    const { after } = await following(
      STAFF,
      `select name from staff s where not exists (select from bans b where b.name = s.name)
        and not exists (select from bans b where b.id = s.id)`,
    );
    expect(await after("insert into bans values (1, 'ida')")).toEqual(["-ida"]);
    expect(await after("delete from bans")).toEqual(["+ida"]);
  });

  test.for([
    "create or replace view shown as select name from bans",
    "alter table parted detach partition one",
    "create table two partition of parted for values in (2)",
    "alter table parted alter note type varchar(9)",
    "alter type mood rename value 'glad' to 'sad'",
    "alter publication factsync drop table staff; alter publication factsync add table staff",
    "drop publication factsync",
    "alter table staff rename to gone; create table staff (id int primary key, name text)",
    "select pg_terminate_backend(active_pid, 5000) from pg_replication_slots",
    "select pg_terminate_backend(pid, 5000) from pg_stat_activity where state = 'idle in transaction'",
  ])("throws after: %s", async (statements) => {
    const { after } = await following(
      `${STAFF}; create view shown as select name from staff; create type mood as enum ('glad');
      create table parted (id int primary key, moods mood[], note text) partition by list (id);
      create table one partition of parted for values in (1); alter publication factsync add table parted`,
      "table shown union select unnest(moods)::text from parted",
    );
    await expect(after(statements)).rejects.toThrow(/^db app: /);
  });

  test("tells ids apart across the wrap of 32 bits", () => {
    const at = (offset: number) => 2 ** 32 * 3 + offset;
    const earlier = new Visibility(`${at(-3)}:${at(-2)}:${at(-3)}`);
    const later = new Visibility(`${at(-1)}:${at(5)}:${at(-1)},${at(3)}`);
    expect([2 ** 32 - 2, 2 ** 32 - 1, 3, 4, 5].map((xid) => later.sees(xid))).toEqual([
      true,
      false,
      false,
      true,
      false,
    ]);
    expect([...later.endedSince(earlier)]).toEqual([2 ** 32 - 3, 2 ** 32 - 2, 0, 1, 2, 4]);
  });
});

describe("a row that is touched", () => {
  const ORGS = `
    create extension citext;
    create table orgs (id text primary key, name citext, seats numeric, touched int);
    insert into orgs values ('acme', 'Acme', 1.0, 0); create table members (id int primary key, org text);
    create view labelled as select id, touched as label from orgs; create publication factsync for table orgs, members`;

  test("has not changed if the query does not use the column, however many rows depend on it", async () => {
    const { after } = await following(
      `${ORGS}; insert into members select i, 'acme' from generate_series(1, 51000) i`,
      "select m.id from members m join orgs o on o.id = m.org where o.seats > 0",
    );
    expect(await after("update orgs set touched = 1; delete from members where id = 7")).toEqual(["-7"]);
    expect(await after("delete from orgs; insert into orgs values ('acme', 'Acme', 1.0, 2)")).toEqual([]);
    // After a real change the lookup is left out, but not at the price of a whole read.
    expect(await after("update orgs set seats = 2")).toBe("whole");
    expect(await after("update orgs set touched = 3")).toEqual([]);
  });

  test("has changed if the query can reach the column in any way, or only its spelling differs", async () => {
    await server.sql(`${ORGS}; create table wanted (touched int primary key); insert into wanted values (1);
      alter publication factsync add table wanted`);
    const entries = [
      "select name from orgs",
      "select seats from orgs",
      "select o::text from orgs o",
      "select row(o.*)::text from orgs o",
      "select o.to_jsonb::text from orgs o",
      "select s::text from (table orgs) s",
      "select d from orgs o (a, b, c, d)",
      "select j::text from (orgs join (values (1)) v on true) j",
      "select id from orgs natural join wanted",
      "select label from labelled",
      'select U&"touche\\0064" from orgs',
    ].map((query) => entry(query));
    const stream = await open(server.url, entries);
    await server.sql("update orgs set name = 'ACME', seats = 1.00");
    const respelled = await stream.tick();
    expect(signed(respelled.get(entries[0]))).toEqual(["+ACME", "-Acme"]);
    expect(signed(respelled.get(entries[1]))).toEqual(["+1.00", "-1.0"]);
    await server.sql("update orgs set touched = 1");
    const changes = await stream.tick();
    const missed = entries.slice(2).filter((each) => changes.get(each)?.kind !== "rows");
    expect(missed.map(queryOf)).toEqual([]);
  });
});

describe("rowsAmong", () => {
  const column = (type: string, values: string) =>
    `create table t (id serial primary key, v ${type}); insert into t (v) values ${values}; create publication factsync for table t`;
  const UUID = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11";
  const JUNK = [
    "",
    "x",
    "007",
    "7.0",
    "-0",
    "1e3",
    "9".repeat(30),
    "a\0b",
    "a\tb",
    "'",
    '"',
    "\\\\",
    "\\N",
    "NULL",
    "\ud800",
  ];

  const CASES = [
    ["int2", "User", "(7)", ["7"], ["70000"]],
    ["int8", "Integer", "(9223372036854775807)", ["9223372036854775807"], ["9223372036854775808"]],
    ["numeric", "User", "(7.50)", ["7.50"], ["7.5"]],
    ["numeric", "Integer", "(7.00)", ["7"], []],
    ["uuid", "User", `('${UUID}')`, [UUID], [UUID.toUpperCase()]],
    ["char(4)", "User", "('ab')", ["ab"], ["ab  "]],
    ["date", "User", "('2024-02-29')", ["2024-02-29"], ["2023-02-29"]],
    ["timestamptz", "User", "('2024-01-01 09:00+09')", ["2024-01-01 00:00:00+00"], ["2024-01-01 09:00:00+09"]],
    ["text", "Integer", "('007'), ('+8.0'), ('-0')", ["7", "8", "0"], ["9"]],
    ["text", "Boolean", "('Y'), ('0')", ["true", "false"], ["Y"]],
    ["bool", "Boolean", "(true)", ["true"], ["false", "t"]],
    ["mood", "User", "('glad')", ["glad"], ["sad"]],
    ["citext", "User", "('Ida')", ["Ida"], ["ida"]],
    ["tstzrange", "User", "('[2024-01-01 09:00+09,)')", ['["2024-01-01 00:00:00+00",)'], []],
  ] as const;

  test("is exact for each type of column, whatever the text", async () => {
    const tables = CASES.map(
      ([type, , values], i) =>
        `create table t${i} (id serial primary key, v ${type}); insert into t${i} (v) values ${values}`,
    );
    await server.sql(`create extension citext; create type mood as enum ('glad'); ${tables.join(";")};
      create publication factsync for all tables`);
    const entries = CASES.map(([, type], i) => entry(`select v from t${i}`, type));
    const stream = await open(server.url, entries);
    for (const [i, [type, , , held, notHeld]] of CASES.entries()) {
      expect([...(await stream.snapshot.rowsAmong(entries[i], [...JUNK, ...held, ...notHeld]))], type).toEqual(held);
    }
    await server.sql(CASES.map((_, i) => `delete from t${i}`).join(";"));
    const moves = await stream.tick();
    expect(entries.map((each) => signed(moves.get(each)))).toEqual(
      CASES.map(([, , , held]) => held.map((row) => `-${row}`).sort()),
    );
  });

  test("is not failed by invalid rows, even by one that it is asked about", async () => {
    const { holds } = await following(column("text", "('ida'), ('*'), (repeat('x', 600))"), "select v from t");
    expect(await holds("ida", "*", "x".repeat(600))).toEqual(["ida"]);
  });

  test("keeps 7 while the text 007 stays", async () => {
    const { after } = await following(column("text", "('007'), ('7')"), "select v from t", "Integer");
    expect(await after("delete from t where v = '7'")).toEqual([]);
  });

  test("takes text that the database's encoding lacks", async () => {
    await server.sql("create database latin encoding 'LATIN1' locale 'C' template template0");
    const url = server.url.replace(/postgres$/, "latin");
    const connection = await client(url);
    await connection.query("set client_encoding = 'UTF8'");
    await connection.query(column("text", "('é')"));
    const only = entry("select v from t");
    expect([...(await (await open(url, [only])).snapshot.rowsAmong(only, ["日", "é", "x", "本"]))]).toEqual(["é"]);
  });

  test("throws rather than find a reloaded table empty", async () => {
    const { holds } = await following(STAFF, "select name from staff");
    await server.sql("truncate staff; insert into staff values (1, 'ida')");
    await expect(holds("ida")).rejects.toThrow("db app: a table was truncated or rewritten after the snapshot began");
  });
});

describe("a whole read", () => {
  test("is of its own snapshot, though a newer one is compared with that meanwhile", async () => {
    const { after, stream, only } = await following(STAFF, "select name from staff");
    await server.sql("update staff set name = 'cy' where id = 2");
    const first = stream.snapshot;
    const reading = first.read(only, linesOf);
    stream.snapshot = await stream.stream.takeSnapshot();
    expect(signed(await stream.snapshot.changesSince(first, only))).toEqual(["+cy", "-bo"]);
    expect(await reading).toEqual(new Set(["ida", "bo"]));
    first.release();
    await expect(stream.snapshot.read(only, () => Promise.reject(new Error("no room")))).rejects.toThrow(/^no room$/);
    expect(await after("delete from staff where id = 2")).toEqual(["-cy"]);
  });

  test("throws rather than find a reloaded table empty", async () => {
    const { stream, only } = await following(STAFF, "select name from staff");
    await server.sql("truncate staff; insert into staff values (1, 'ida')");
    await expect(stream.snapshot.read(only, linesOf)).rejects.toThrow("db app: staff was truncated");
  });
});

describe("opening", () => {
  test("polls what is off the allow-list, and says why", async () => {
    await server.sql(`${STAFF};
      create table keyless (name text); create table unlisted (name text primary key);
      create table deferred (name text primary key deferrable); create unlogged table loose (name text primary key);
      create table guarded (name text primary key); alter table guarded enable row level security;
      create materialized view frozen as select name from staff;
      create view recent as select name from staff where now() > '2020-01-01';
      create function shout(staff) returns text immutable return 'x'`);
    const reasons = {
      "select distinct on (id) name from staff": "`distinct on`",
      "select name from staff limit 5": "`limit`",
      "select rank() over (order by name) from staff": "a window function",
      "select name from staff except select name from bans": "`except`; use `not exists`",
      "with recursive r as (select name from staff) table r": "recursion",
      "with s as (table staff) select a.name from s a, s b": "`with s` twice",
      "select s.name from staff s left join bans b using (id)": "an outer join",
      "select s.name from staff s full join (values (1)) b (id) using (id)": "an outer join",
      "select max(name) from staff": "the aggregate max()",
      "select name from staff where id not in (select id from bans)": "use `not exists`",
      "select (select name from bans b where b.id = s.id) from staff s": "a subquery other than",
      "select name from staff where exists (table bans) = (id > 1)": "a subquery other than",
      "select name from staff where not exists (select from bans where not exists (table staff))": "inside another",
      "select name from staff tablesample system (50)": "system()",
      "select name from staff where current_date > '2020-01-01'": "the clock (current_date)",
      "select name from staff where 'today'::date > '2020-01-01'": "the clock ('today')",
      "table recent": "the clock (now())",
      "select name from staff where random() < 2": "random()",
      "select s.shout from staff s": "shout()",
      "table frozen": "a materialized view",
      "table keyless": "public.keyless has no primary key",
      "table deferred": "public.deferred has no primary key",
      "table loose": "unlogged",
      "table guarded": "row security",
      "table unlisted": "public.unlisted is not in the publication",
      "select ctid from staff": "the system column ctid",
      "table missing": 'its query fails (relation "missing" does not exist)',
      "table staff": "returns 2 columns",
    };
    const streamed = entry("select concat(name, '-now') from staff where id in (select max from (values (1)) v (max))");
    const entries = Object.keys(reasons).map((query) => entry(query));
    const stream = await open(database(server.url, { rowSecurity: true }), [...entries, streamed]);
    expect(stream.streamed).toEqual([streamed]);
    expect([...stream.polled.values()]).toEqual(
      Object.values(reasons).map((reason) => expect.stringContaining(reason)),
    );
  });

  test("polls a query that merges values whose spelling can differ, and streams other merges", async () => {
    await server.sql(`create extension citext; create domain mail as citext; create type mood as enum ('glad');
      create collation blind (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
      create table t (id int primary key, uid uuid, name text, mood mood, tags text[], whole numeric(9, 0), email mail,
        amount numeric, nick text collate blind, data jsonb, emails citext[]);
      create view plain as select id, email from t; create view mails as select email as address from t;
      create view ids as select id from t; create publication factsync for table t`);
    const polled = [
      "select email from t union select email from t",
      "select email from t intersect all select email from t",
      "select distinct amount from t",
      "select amount::text from t group by amount",
      "select distinct lower(nick)::text from t",
      "select distinct name collate blind from t",
      "select distinct name::citext from t",
      "select distinct id * 1.0 from t",
      "select distinct round(id, id) from t",
      "select distinct data -> 'a' from t",
      "select address::text from (select distinct address from mails) s",
      "select address::text from (select distinct * from mails) s",
      "select distinct name from (select email from t) s (name)",
      "with s (name) as (select email from t) select distinct name from s",
      "select distinct id from (select id::numeric from t) s",
      "select distinct id from (select id from t union all select amount from t) s",
      "select distinct id from (table ids union all select amount from t) s",
      "select distinct uid from (select id, emails from t) s, unnest(emails) e (uid)",
    ];
    const streamed = [
      "select id from t union select id from plain where email = 'a'",
      "select uid from t intersect select uid from t where amount > 1.5",
      "select distinct lower(name) || mood || whole from t",
      "select distinct tag from t, unnest(tags) tag",
      "select distinct tag from t, jsonb_array_elements_text(data -> 'tags') e (tag)",
      "select email::text from t union select data ->> 'a' from t",
      'select distinct nick collate "C" from t',
      "select distinct case when amount > 1.5 then 'big' else name end from t",
      "table ids union values (1)",
      "select email from t union all select email from t",
      "select email from t join (select distinct id from t) s using (id)",
    ];
    const stream = await open(
      server.url,
      [...polled, ...streamed].map((query) => entry(query)),
    );
    expect(stream.streamed.map(queryOf)).toEqual(streamed);
    for (const reason of stream.polled.values()) expect(reason).toContain("can be equal though their text differs");
  });

  test("takes the search path and the time zone that a plain read would", async () => {
    await server.sql(`${STAFF}; create schema tenant; create table tenant.staff (at timestamptz primary key);
      alter publication factsync add table tenant.staff`);
    const day = entry("select at::date from staff");
    const zones = [undefined, "UTC"].map((timeZone) => database(`${server.url}?search_path=tenant`, { timeZone }));
    const streams = [await open(zones[0], [day]), await open(zones[1], [day])];
    await server.sql("insert into tenant.staff values ('2024-01-01 23:00+00')");
    const moves = await Promise.all(streams.map((stream) => stream.tick()));
    expect(moves.map((moved) => signed(moved.get(day)))).toEqual([["+2024-01-02"], ["+2024-01-01"]]);
  });

  test("warns of a cast that makes each change a scan, and of nothing else", async () => {
    await server.sql(`${STAFF}; insert into staff select i, 'u' from generate_series(3, 40000) i; analyze staff`);
    const warnings: string[] = [];
    await open(
      server.url,
      [entry("select id::text, 'a' from staff", "A", "B"), entry("select id from staff")],
      warnings,
    );
    expect(warnings).toEqual([expect.stringMatching(/^db app: f\(A:_, B:_\): each change will scan all of staff\. /)]);
  });

  test("needs no more than replication and the columns that it reads", async () => {
    await server.sql(`${STAFF}; alter table staff add secret text; create view shown as select name from bans;
      create role reader login; alter role reader set default_transaction_read_only = on;
      grant usage on schema public to reader; grant select (id, name) on staff to reader; grant select on shown to reader`);
    const entries = [entry("select name from staff"), entry("table shown")];
    const url = server.url.replace("postgres@", "reader@");
    expect((await open(url, entries)).polled.get(entries[0])).toContain("alter role reader replication");

    await server.sql("alter role reader replication");
    const stream = await open(url, entries);
    expect([...stream.polled.values()]).toEqual([expect.stringContaining("permission denied for table bans")]);
    await server.sql("begin; delete from bans; select pg_current_xact_id(); rollback; delete from staff where id = 1");
    expect(signed((await stream.tick()).get(entries[0]))).toEqual(["-ida"]);
  });
});
