import "./without-pauses.js";
import pg from "pg";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { readSources } from "../../src/sources/index.js";
import { pgbouncer, startPgbouncer } from "../support/pgbouncer.js";
import { startPostgres, type TestPostgres } from "../support/postgres.js";
import { startRelay } from "../support/tcp-relay.js";
import {
  afterFirstChunk,
  database,
  fail,
  type Row,
  read,
  readAll,
  readAloud,
  request,
  results,
  sql,
} from "./reading.js";

const NOT_A_SELECT = "db app: the query must be one SELECT that returns rows and writes nothing";
const ENDLESS = "select generate_series(1, 1e15::int8)";

let server: TestPostgres;
beforeAll(async () => {
  const settings = {
    timezone: "Asia/Tokyo",
    datestyle: "German",
    intervalstyle: "iso_8601",
    extra_float_digits: "-10",
    bytea_output: "escape",
    client_encoding: "LATIN1",
  };
  server = await startPostgres({ settings });
  await server.sql("create table kept (id int); insert into kept values (1); create sequence counter");
  await server.sql(`create domain moment as timestamptz; create type stay as (note text, since moment);
    create type span as range (subtype = timestamptz); create type rank as enum ('admin')`);
});
afterAll(() => server.stop());

const query = (text: string, columns = 1): Promise<Row[] | string | undefined> =>
  read(sql("postgres", server.url, text), columns);

function together(...texts: string[]): ReturnType<typeof request>[] {
  const db = database(server.url);
  return texts.map((text) => request(sql("postgres", db, text)));
}

async function running(text: string): Promise<number> {
  const active = "select from pg_stat_activity where state = 'active' and strpos(query, $1) > 0";
  return (await server.sql(active, [text])).length;
}

test.each([
  ["9007199254740993::int8", "9007199254740993"],
  ["1.10::numeric", "1.10"],
  ["'A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11'::uuid", "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"],
  ["true", "true"],
  ["'ab'::char(5)", "ab"],
  ["'10.0.0.1'::inet", "10.0.0.1/32"],
  ["'2024-03-01 09:00:00.000001+09'::timestamptz", "2024-03-01 00:00:00.000001+00"],
  ["'2024-03-01'::date", "2024-03-01"],
  ["'1 day 2 hours'::interval", "1 day 02:00:00"],
  ["0.1::float8 + 0.2", "0.30000000000000004"],
  [String.raw`'\x6162'::bytea`, String.raw`\x6162`],
  ["'zoë😀'", "zoë😀"],
  ["null", null],
])("%s is %s, whatever the server's settings", async (value, id) => {
  expect(await query(`select ${value}`)).toEqual([[id]]);
});

test.each([
  "t",
  "'infinity'::timestamptz",
  "'0044-03-15 12:00 BC'::timestamptz",
  "'1800-01-01 00:00'::timestamptz",
  "null::timestamptz",
  "t::moment",
  "array[t, null]",
  "array[t::moment]",
  "null::timestamptz[]",
  "tstzrange(t, null)",
  "array[tstzmultirange(tstzrange(t, null))]",
  "span(t, null)",
  "row('2024-03-01 09:00:00+09', t)::stay",
  "row(1, t)",
  "array[t::date::timestamptz]",
  "'admin'::rank",
  "array['admin'::rank]",
])("%s is worked out in the server's zone, and spelled as in UTC", async (value) => {
  const rows = `select ${value} as value, to_char(t, 'DD') as day
    from (values (timestamptz '2024-03-01 05:00:00.5'), ('2024-03-02 05:00')) as times (t)`;
  await server.sql(
    `begin; declare made cursor with hold for ${rows}; commit; set timezone = 'UTC'; set datestyle = 'ISO'`,
  );
  const expected = await server.text("fetch all made");
  await server.sql("close made; reset all");
  expect(await query(rows, 2)).toEqual(expected);
});

test.each([
  [undefined, "", "09:00:00"],
  [undefined, "?options=-ctimezone%3DAsia/Kolkata", "05:30:00"],
  ["UTC", "?timezone=Asia/Kolkata", "00:00:00"],
  ["+02:00", "", "02:00:00"],
  ["-03:30", "", "20:30:00"],
  ["Mars/Olympus", "", 'invalid value for parameter "TimeZone"'],
])("with time_zone %s and the URL's %j, midnight in UTC is %s", async (timeZone, parameters, time) => {
  const db = database(server.url + parameters, { timeZone });
  expect(String(await read(sql("postgres", db, "select timestamptz '2024-03-01 00:00Z'::time")))).toContain(time);
});

test.each([
  [
    `'"ida"'::jsonb`,
    ['db app: column "id" holds JSON strings, whose ids keep their quotes; select the text with ->> in place of ->'],
  ],
  ["'null'::json", [expect.stringContaining('holds JSON null, which becomes the id "null"')]],
  ["'7'::jsonb", []],
  ["null::jsonb", []],
])("%s, after many JSON numbers, warns of %j", async (last, warnings) => {
  const text = `select '"quoted"', to_jsonb(i) as id from generate_series(1, 20000) i union all select 'x', ${last}::jsonb`;
  expect(await readAll(request(sql("postgres", server.url, text), 2))).toMatchObject([{ warnings }]);
});

test("bytes that are not UTF-8, in a database that checks none, fail", async () => {
  await server.sql("create database unchecked encoding 'SQL_ASCII' template template0");
  const url = server.url.replace(/postgres$/, "unchecked");
  const source = sql("postgres", url, String.raw`select convert_from('\x61e9', 'SQL_ASCII')`);
  expect(await readAloud(source)).toEqual([expect.stringContaining('invalid byte sequence for encoding "UTF8"')]);
});

test("a database in another encoding is read as UTF-8", async () => {
  await server.sql("create database latin encoding 'LATIN1' template template0");
  expect(await read(sql("postgres", server.url.replace(/postgres$/, "latin"), "select chr(235)"))).toEqual([["ë"]]);
});

test.each([
  ["select 'a';", "a"],
  ["select 'a';;\n", "a"],
  ["select 'a'; -- note", "a"],
  ["select 'a' -- note", "a"],
  ["/* it's */ select 'a'; /* a /* nested */ ; */", "a"],
  ["select ';--'", ";--"],
  ["select $x$;'--$x$;", ";'--"],
  [String.raw`select e'\';--';`, "';--"],
  [String.raw`select '\' as "a;--";`, "\\"],
  ["with one as (select 'a') select * from one", "a"],
  ["values ('a')", "a"],
  ["table kept", "1"],
])("%j runs", async (text, id) => {
  expect(await query(text)).toEqual([[id]]);
});

test("two columns may share a name", async () => {
  expect(await query("select 1 as id, 2 as id", 2)).toEqual([["1", "2"]]);
});

test("more or fewer columns than variables fails, with both numbers", async () => {
  expect(await query("select 1 as a, 2 as b")).toBe(
    "db app: the query returns 2 columns (a, b), but the fact type has 1 variable",
  );
  expect(await query("select 1 as a where false", 3)).toMatch(/1 column \(a\), but the fact type has 3 variables/);
});

test.each([
  ["select 1; select 2", NOT_A_SELECT],
  ["commit; delete from kept", NOT_A_SELECT],
  ["commit", NOT_A_SELECT],
  ["delete from kept returning id", NOT_A_SELECT],
  ["select 1 into copied", NOT_A_SELECT],
  ["with gone as (delete from kept returning id) select * from gone", "data-modifying"],
  ["select nextval('counter')", "read-only transaction"],
  ["select set_config('transaction_read_only', 'off', true)", "read-only transaction"],
  ["select 1) as source (c0)) to stdout; commit; delete from kept; copy (select * from (select 1", "syntax error"],
  ["select 1 /*", "unterminated"],
  ["-- nothing", "the query is empty"],
])("%j fails, and changes nothing", async (text, message) => {
  expect(await results(...together(text, "table kept"))).toEqual([expect.stringContaining(message), [["1"]]]);
  expect(await server.sql("select id, is_called from kept, counter")).toEqual([{ id: 1, is_called: false }]);
});

test("an error has the server's hint, and a caret in the user's own query", async () => {
  expect(await query("-- 😀\nselect 'é', idd\nfrom kept", 2)).toBe(
    [
      'db app: column "idd" does not exist',
      "  line 2: select 'é', idd",
      "                      ^",
      '  hint: Perhaps you meant to reference the column "kept.id".',
    ].join("\n"),
  );
});

test("a query that fails after many rows fails alone", async () => {
  const late = "select 1 / (90000 - i) from generate_series(1, 100000) i";
  expect(await results(...together(late, "table kept"))).toEqual(["db app: division by zero", [["1"]]]);
});

test("one query's settings do not reach the next", async () => {
  const found = await results(
    ...together("select set_config('timezone', 'CET', false)", "select current_setting('timezone')"),
  );
  expect(found).toEqual([[["CET"]], [["Asia/Tokyo"]]]);
});

test("200 fact types share one connection", async () => {
  const pids = await results(...together(...Array(200).fill("select pg_backend_pid()")));
  expect(pids).toEqual(Array(200).fill(pids[0]));
  expect(pids[0]).toEqual([[expect.stringMatching(/^\d+$/)]]);
});

test("row-level security fails the read unless it is accepted", async () => {
  await server.sql(`create table hidden (id int); insert into hidden values (1), (2); create role reader login;
    alter table hidden enable row level security; create policy low on hidden using (id = 1);
    grant select on hidden to reader`);
  const url = server.url.replace("postgres@", "reader@");
  expect(await read(sql("postgres", url, "table hidden"))).toMatch(/policy for table "hidden".*`row_security: true`/);
  expect(await read(sql("postgres", database(url, { rowSecurity: true }), "table hidden"))).toEqual([["1"]]);
});

test("a recovery conflict is retried like a lost connection", async () => {
  await server.sql(`create function conflict() returns int language plpgsql as $$ begin
    if (select max(id) from kept) = 1 then raise 'conflict with recovery' using errcode = '40001'; end if;
    return 7; end $$`);
  const db = database(server.url);
  const calm = vi.fn().mockImplementationOnce(() => server.sql("update kept set id = 2"));
  const first = request(sql("postgres", db, "table kept"), 1, afterFirstChunk(calm));
  const notes = [expect.stringMatching(/^db app: started again .*: conflict with recovery; .*hot_standby_feedback/)];
  expect(await readAll(first, request(sql("postgres", db, "select conflict()")))).toEqual([
    { parts: [[["2"]]], warnings: [], notes },
    { parts: [[["7"]]], warnings: [], notes },
  ]);
  await server.sql("update kept set id = 1");
});

test("a query whose server process dies each time fails alone", async () => {
  expect(await results(...together("select pg_terminate_backend(pg_backend_pid())", "table kept"))).toEqual([
    "db app: terminating connection due to administrator command (tried 3 times)",
    [["1"]],
  ]);
});

test("a slow keep holds the server back, and one that fails stops the query", async () => {
  const blocked = "select from pg_stat_activity where wait_event = 'ClientWrite'";
  const keep = afterFirstChunk(async () => {
    await expect.poll(() => server.sql(blocked), { timeout: 20_000 }).toHaveLength(1);
    throw new Error("disk full");
  });
  const db = database(server.url);
  const found = await results(
    request(sql("postgres", db, ENDLESS), 1, keep),
    request(sql("postgres", db, "table kept")),
  );
  expect(found).toEqual(["disk full", [["1"]]]);
});

test("an abort stops the query on the server", async () => {
  const stop = new AbortController();
  const reading = readSources(together("select pg_sleep(600)"), stop.signal);
  await expect.poll(() => running("pg_sleep(600)"), { timeout: 10_000 }).toBe(1);
  stop.abort(new Error("stopped"));
  await expect(reading).rejects.toThrow("stopped");
  await expect.poll(() => running("pg_sleep(600)")).toBe(0);
});

test("a server that never answers times out", async () => {
  const { port } = await startRelay(server.port, { afterBytes: 0, by: "stall" });
  expect(await read(sql("postgres", `postgres://postgres@127.0.0.1:${port}/x?connect_timeout=0.05`, "select 1"))).toBe(
    "db app: cannot connect: timeout expired (tried 4 times)",
  );
});

test("keywords, a Unix socket and a list of hosts all connect", async () => {
  const urls = [
    `host=127.0.0.1 port = ${server.port} user=postgres dbname='postgres'`,
    `postgresql:///postgres?host=${server.folder}&port=${server.port}&user=postgres`,
    `postgresql://postgres@127.0.0.1:1,127.0.0.1:${server.port}/postgres`,
  ];
  for (const url of urls) expect(await read(sql("postgres", url, "table kept"))).toEqual([["1"]]);
});

test("an unknown parameter is a note on every fact type of the database", async () => {
  const db = database(`${server.url}?pgbouncer=true`);
  const outcomes = await readAll(request(sql("postgres", db, "select 1")), request(sql("postgres", db, "select 1")));
  const notes = ["db app: ignored in the connection string: pgbouncer"];
  expect(outcomes).toMatchObject([{ notes }, { notes }]);
});

describe.runIf(pgbouncer)("through PgBouncer in transaction mode", () => {
  let bouncer: Awaited<ReturnType<typeof startPgbouncer>>;
  beforeAll(async () => {
    bouncer = await startPgbouncer(server);
  });
  afterAll(() => bouncer.stop());

  test("reads work, and leave the pooled connection as they found it", async () => {
    const client = await new pg.Client(`${bouncer.url}?application_name=other`).connect();
    const state = "select pg_backend_pid(), array_agg(name || setting order by name) from pg_settings";
    const before = (await client.query(state)).rows;
    const db = database(bouncer.url);
    const texts = ["selec", "select '2024-03-01 00:00+00'::timestamptz", "select set_config('work_mem', '7MB', false)"];
    expect(await results(...texts.map((text) => request(sql("postgres", db, text))))).toEqual([
      expect.stringContaining("syntax error"),
      [["2024-03-01 00:00:00+00"]],
      [["7MB"]],
    ]);
    expect((await client.query(state)).rows).toEqual(before);
    await client.end();
  });

  test("a query that is left early is cancelled", async () => {
    const db = database(bouncer.url);
    const quitter = request(sql("postgres", db, ENDLESS), 1, afterFirstChunk(fail("no")));
    expect(await results(quitter, request(sql("postgres", db, "table kept")))).toEqual(["no", [["1"]]]);
  });
});
