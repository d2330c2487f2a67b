import "./without-pauses.js";
import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { afterAll, afterEach, beforeAll, describe, expect, test, vi } from "vitest";
import type { Database } from "../../src/config/config.js";
import { readSources } from "../../src/sources/index.js";
import { findProgram } from "../support/daemon.js";
import { mariadbd, startMariadb, type TestMariadb } from "../support/mariadb.js";
import { startRelay } from "../support/tcp-relay.js";
import { type Certificates, makeCertificates, openssl, type PemFile } from "../support/tls.js";
import { afterFirstChunk, database, type Row, read, readAll, readAloud, request, results, sql } from "./reading.js";

const NOT_A_SELECT = "db app: the query must be one SELECT that returns rows and writes nothing";
const ENDLESS = "select seq from seq_1_to_1000000000000000";
const UNTRUSTED = /self.signed certificate|unable to verify/;
const client = findProgram("mariadb", "mariadb-client");

describe.runIf(mariadbd && openssl)("MySQL", () => {
  let certificates: Certificates;
  let server: TestMariadb;
  beforeAll(async () => {
    certificates = makeCertificates();
    server = await startMariadb(certificates);
    await server.sql(`set global time_zone = '+09:00', sql_select_limit = 1, group_concat_max_len = 4;
      set global transaction isolation level read uncommitted;
      set time_zone = '+00:00'; create table kept (id int); insert into kept values (1), (2);
      create user certified require x509; grant select on app.* to certified`);
  });
  afterAll(async () => {
    await server.stop();
    certificates.remove();
  });

  const KEPT = [["1"], ["2"]];
  const query = (text: string, columns = 1): Promise<Row[] | string | undefined> =>
    read(sql("mysql", server.url, text), columns);
  const thenKept = (text: string, keep?: Parameters<typeof request>[2]): ReturnType<typeof results> => {
    const db = database(server.url);
    return results(request(sql("mysql", db, text), 1, keep), request(sql("mysql", db, "select id from kept")));
  };
  const threads = (condition: string): Promise<unknown[]> =>
    server.sql(`select id from information_schema.processlist where id <> connection_id() and ${condition}`);
  const store = (type: string, value: string): Promise<unknown> =>
    server.sql(`create or replace table one (v ${type}); insert into one values (${value})`);

  test.each([
    ["bigint", "9007199254740993", "9007199254740993"],
    ["bigint unsigned", "18446744073709551615", "18446744073709551615"],
    ["decimal(5,2)", "1.10", "1.10"],
    ["datetime(6)", "'2024-03-01 12:00:00.000001'", "2024-03-01 12:00:00.000001"],
    ["timestamp", "'2024-03-01 12:00:00'", "2024-03-01 12:00:00"],
    ["timestamp(3)", "'2024-03-01 12:00:00.5'", "2024-03-01 12:00:00.500"],
    ["timestamp", "'0000-00-00'", "0000-00-00 00:00:00"],
    ["timestamp null", "null", null],
    ["varchar(9) character set utf8mb3", "x'61EDA0BDEDB880'", "a😀"],
    ["varchar(9)", "x'EFBFBD'", "\uFFFD"],
    ["varchar(9) character set cp1250", "'kdo?č'", "kdo?č"],
    ["tinyint(1)", "0", "0"],
    ["varchar(9)", "'a\\\\b\\tc~'", "a\\b\tc~"],
    ["bit(1)", "1", "1"],
    ["bit(1)", "0", "0"],
    ["bit(1)", "null", null],
    ["varchar(9) character set latin1", "'zoë'", "zoë"],
    ["varbinary(9)", "'zoë😀'", "zoë😀"],
    ["enum('admin', 'member')", "'member'", "member"],
    ["uuid", "'A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11'", "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"],
  ])("%s %s is %s", async (type, value, id) => {
    await store(type, value);
    expect(await query("select v from one")).toEqual([[id]]);
    expect(await query("select max(v) from one")).toEqual([[id]]);
  });

  test.each([
    [
      "binary(16)",
      "unhex(repeat('ff', 16))",
      /column "v" holds bytes that are not text \(0xf{32}\).*BIN_TO_UUID or HEX/,
    ],
    ["binary(4)", "'ab'", /not text \(0x61620000\)/],
    ["varchar(9) character set utf8mb3", "x'61EDA0BD'", /column "v" holds text that is not UTF-8 \(0x61eda0bd\)/],
    ["varchar(9) character set ascii", "x'3F81'", /column "v" holds bytes that are not text in its .*0x3f81/],
    ["varchar(9) character set tis620", "x'61FC'", /not text in its character set \(0x61fc\)/],
    ["bit(8)", "49", /has several bits; select v \+ 0/],
  ])("%s %s fails alone", async (type, value, message) => {
    await store(type, value);
    expect(await thenKept("select v from one")).toEqual([expect.stringMatching(message), KEPT]);
  });

  test.each([
    ["select 'a';; -- note", "a"],
    ["# it's\n(select 'a'); /* ; */", "a"],
    ["select '\\';-- ' as `a;#`;", "';-- "],
    ["select 1--1;", "2"],
    ["select '?'", "?"],
    ["with one as (select 'a') select * from one", "a"],
    ["select group_concat('abc', id order by id) from kept", "abc1,abc2"],
  ])("%j runs", async (text, id) => {
    expect(await query(text)).toEqual([[id]]);
  });

  test.each([
    ["select 1; delete from kept", "error in your SQL syntax"],
    ["selec 1", "near 'selec 1'"],
    ["delete from kept returning id", /READ ONLY|one SELECT/],
    ["drop table kept", /READ ONLY|one SELECT/],
    ["commit", NOT_A_SELECT],
    ["set session transaction read write", NOT_A_SELECT],
    ["/*! commit */ -- select", NOT_A_SELECT],
    ["select id from kept into outfile 'kept.txt'", NOT_A_SELECT],
    ["select id, id from kept", "2 columns .id, id., but the fact type has 1 variable"],
  ])("%j fails, and changes nothing", async (text, message) => {
    expect(await thenKept(text)).toEqual([expect.stringMatching(message), KEPT]);
    expect(await server.sql("select id from kept")).toHaveLength(2);
  });

  test.each([
    "with recursive n (i) as (select 1 union all select i + 1 from n where i < 5000) select i from n",
    "select cast(concat(seq, 'x') as unsigned) from seq_1_to_5000 limit rows examined 200",
    "select seq from seq_1_to_5000 limit rows examined 10",
  ])("an answer that the server cuts short with only a warning fails: %s", async (text) => {
    const db = database(server.url);
    const found = await results(request(sql("mysql", db, text)), request(sql("mysql", db, "select 1")));
    expect(found).toEqual([expect.stringContaining("the server cut its answer short"), [["1"]]]);
  });

  test.each([
    [undefined, "", "09:00:00"],
    [undefined, "?time_zone='%2B05:30'", "05:30:00"],
    [undefined, "?timezone=Z", "00:00:00"],
    [undefined, "?timezone=local&serverTimezone=UTC", "09:00:00"],
    ["UTC", "?timezone=%2B05:30", "00:00:00"],
    ["Mars/Olympus", "", 'does not know the time zone "Mars/Olympus"; load its zone tables'],
  ])("with time_zone %s and the URL's %j, midnight in UTC is %s", async (timeZone, parameters, time) => {
    const db = database(server.url + parameters, { timeZone });
    expect(String(await read(sql("mysql", db, "select time(from_unixtime(86400))")))).toContain(time);
  });

  test.each([
    "select v, n from one order by v limit 9",
    "select v, n as V from one -- both are v",
    "select high_priority SQL_NO_CACHE sql_calc_found_rows v, n from one",
    "select /*!40001 SQL_NO_CACHE */ v, n from one",
    "with rest as (select * from one) select v, concat(n, '') from rest",
  ])("a TIMESTAMP stays in UTC in the hour that comes twice: %s", async (text) => {
    await server.sql(`replace into mysql.time_zone values (1, 'N'); replace into mysql.time_zone_name values ('Folding', 1);
      replace into mysql.time_zone_transition_type values (1, 0, 7200, 1, 'S'), (1, 1, 3600, 0, 'W');
      replace into mysql.time_zone_transition values (1, 1, 0), (1, unix_timestamp('2024-10-27 01:00:00'), 1);
      create or replace table one (v timestamp, n text);
      insert into one values ('2024-10-27 00:30:00', 'summer'), ('2024-10-27 01:30:00', 'winter')`);
    expect(await read(sql("mysql", database(server.url, { timeZone: "Folding" }), text), 2)).toEqual([
      ["2024-10-27 00:30:00", "summer"],
      ["2024-10-27 01:30:00", "winter"],
    ]);
  });

  test.each([
    ["v", `'"ida"'`, [expect.stringMatching(/column "v" holds JSON strings.*JSON_VALUE/)]],
    ["json_extract(v, '$.id')", `'{"id": null}'`, [expect.stringContaining("holds JSON null")]],
    ["json_unquote(json_extract(v, '$.id'))", `'{"id": null}'`, [expect.stringContaining("holds JSON null")]],
    ["json_unquote(json_extract(v, '$.id'))", `'{"id": "nullah"}'`, []],
    ["json_value(v, '$.id')", `'{"id": "ida"}'`, []],
    ["json_value(v, '$.id')", `'{"id": "null"}'`, []],
    ["v", "'7'", []],
  ])("%s of the JSON %s warns of %j", async (column, value, warnings) => {
    await store("json", value);
    expect((await readAloud(sql("mysql", server.url, `select ${column} from one`))).slice(1)).toEqual(warnings);
  });

  test("rows are whole across chunks, whatever their cells' sizes", async () => {
    const text = "select seq, repeat(if(seq % 2, 'é', 'e'), seq * seq * 20), nullif(seq % 3, 0) from seq_1_to_70";
    const rows = Array.from({ length: 70 }, (_, i) => i + 1).map((n) => [
      String(n),
      (n % 2 ? "é" : "e").repeat(n * n * 20),
      n % 3 ? String(n % 3) : null,
    ]);
    expect(await query(text, 3)).toEqual(rows);
  });

  test.each([
    ["/app?schema=public", [[["app"]], "db app: ignored in the connection string: schema"]],
    ["?schema=mysql", [[["mysql"]]]],
    ["/app?schema=mysql", ["db app: the connection string's database and schema disagree; remove one"]],
  ])("%s chooses the database: %j", async (rest, said) => {
    const url = `mysql://root@127.0.0.1:${server.port}${rest}`;
    expect(await readAloud(sql("mysql", url, "select database()"))).toEqual(said);
  });

  test.each([
    "rename table live to retired, staged to live",
    "alter table live exchange partition p0 with table staged",
    "create or replace view current as select * from staged",
  ])("a table that is filled and swapped in during the read does not look empty: %s", async (swap) => {
    await server.sql(`drop table if exists live, staged, retired; create table staged (id int);
      create table live (id int) partition by hash (id) partitions 1; insert into live values (7);
      create or replace view current as select * from live`);
    const migrate = afterFirstChunk(async () => {
      await server.sql("insert into staged values (7)");
      await expect(server.sql(`set statement lock_wait_timeout = 0 for ${swap}`)).rejects.toThrow("Lock wait timeout");
    });
    const db = database(server.url);
    const [first, second] = [sql("mysql", db, "select id from kept"), sql("mysql", db, "select id from current")];
    expect(await results(request(first, 1, migrate), request(second))).toEqual([KEPT, [["7"]]]);
  });

  test("the snapshot is taken after a migration that is under way", async () => {
    await server.sql("create or replace table one (v int); lock tables one write");
    const db = database(server.url);
    const reading = results(
      ...["select count(*) from kept", "select v from one"].map((text) => request(sql("mysql", db, text))),
    );
    await expect.poll(() => threads("state like '%metadata lock'"), { timeout: 10_000 }).toHaveLength(1);
    await server.sql("insert into one values (7); unlock tables");
    expect(await reading).toEqual([[["2"]], [["7"]]]);
  });

  test("an abort ends the wait for a lock, and is not told as a lost connection", async ({ onTestFinished }) => {
    await server.sql("lock tables kept write");
    onTestFinished(async () => void (await server.sql("unlock tables")));
    const [stop, note] = [new AbortController(), vi.fn()];
    const reading = readSources([request(sql("mysql", server.url, "select id from kept"))], stop.signal, {
      onAbortedNote: note,
    });
    await expect.poll(() => threads("state like '%metadata lock'"), { timeout: 10_000 }).toHaveLength(1);
    stop.abort(new Error("stopped"));
    await expect(reading).rejects.toThrow("stopped");
    expect(note).not.toHaveBeenCalled();
  });

  test("a function cannot write", async () => {
    await server.sql("create function sneak() returns int begin delete from kept; return 1; end");
    expect(await thenKept("select sneak()")).toEqual([expect.stringContaining("READ ONLY"), KEPT]);
  });

  test("a login plugin that the driver lacks is named, with those that work", async () => {
    await server.sql("install soname 'auth_ed25519'; create user curved identified via ed25519 using password('x')");
    expect(await connect("user=curved&password=hunter2")).toMatch(/client_ed25519.*mysql_native_password/);
  });

  test("the server's other warnings are passed on", async () => {
    expect(await readAll(request(sql("mysql", server.url, "select cast('12ab' as unsigned)")))).toEqual([
      {
        parts: [[["12"]]],
        warnings: ["db app: the server warns: Truncated incorrect INTEGER value: '12ab'"],
        notes: [],
      },
    ]);
  });

  test("a slow keep holds the server back, and one that fails stops the query", async () => {
    const keep = afterFirstChunk(async () => {
      await expect.poll(() => threads("state = 'Writing to net'"), { timeout: 20_000 }).toHaveLength(1);
      throw new Error("disk full");
    });
    expect(await thenKept(ENDLESS, keep)).toEqual(["disk full", KEPT]);
  });

  test("a connection that the server kills mid-read is no end of rows", async () => {
    const kill = vi.fn(async () => {
      const [thread] = await server.sql("select id from information_schema.processlist where info = ?", [ENDLESS]);
      await server.sql("kill ?", [thread?.id]);
    });
    expect(await thenKept(ENDLESS, afterFirstChunk(kill))).toEqual([expect.stringContaining("(tried 3 times)"), KEPT]);
    expect(kill).toHaveBeenCalledTimes(3);
  });

  test("an abort stops the query on the server", async () => {
    const text = "select benchmark(1e15, md5(1))";
    const stop = new AbortController();
    const reading = readSources([request(sql("mysql", server.url, text))], stop.signal);
    await expect.poll(() => threads(`command = 'Query' and info = '${text}'`), { timeout: 10_000 }).toHaveLength(1);
    stop.abort(new Error("stopped"));
    await expect(reading).rejects.toThrow("stopped");
    await expect.poll(() => threads(`info = '${text}'`)).toHaveLength(0);
  });

  describe.runIf(client)("beside the mariadb client", () => {
    const WHERE = `select concat_ws(' ', database(), current_user(), @@time_zone,
      (select if(host = 'localhost', 'socket', 'TCP') from information_schema.processlist where id = connection_id()),
      (select variable_value from information_schema.session_status where variable_name = 'ssl_version'), '.')`;
    const fill = (text: string): string => text.replace("PORT", String(server.port)).replace("SOCKET", server.socket);
    beforeAll(() => server.sql("create user guarded identified by 'hunter2'; grant select on app.* to guarded"));
    afterEach(() => void vi.unstubAllEnvs());

    test.each<[string, string, Record<string, string>?]>([
      ["mysql://root@127.0.0.1:PORT/app", "-uroot -h127.0.0.1 -PPORT app"],
      [
        "jdbc:mysql://127.0.0.1:PORT/?user=root&database=mysql&useSSL=false",
        "-uroot -h127.0.0.1 -PPORT --skip-ssl mysql",
      ],
      ["mysql://root@127.0.0.1:PORT?tls-version=TLSv1.2", "-uroot -h127.0.0.1 -PPORT --tls-version=TLSv1.2"],
      ["mysql://root@/app?socket=SOCKET", "-uroot -SSOCKET app"],
      ["mysql://root@/app?protocol=socket&socket=SOCKET", "-uroot -SSOCKET app"],
      ["mysql://root@127.0.0.1:PORT/app?protocol=tcp&socket=SOCKET", "-uroot -h127.0.0.1 -PPORT app"],
      ["mysql://root@127.0.0.1:1/app?socketPath=SOCKET", "-uroot -SSOCKET app"],
      ["mysql+pymysql://root@localhost/app?unix_socket=SOCKET", "-uroot -SSOCKET app"],
      ["mysql://root@localhost/app", "-uroot app", { MYSQL_UNIX_PORT: "SOCKET" }],
      ["mysql://root@127.0.0.1:PORT/app", "-uroot -h127.0.0.1 -PPORT app", { MYSQL_UNIX_PORT: "SOCKET" }],
      [
        "mysql://guarded@/app",
        "-uguarded app",
        { MYSQL_HOST: "127.0.0.1", MYSQL_TCP_PORT: "PORT", MYSQL_PWD: "hunter2" },
      ],
    ])("%s leads where %s does, with %o", async (url, flags, environment = {}) => {
      for (const [name, value] of Object.entries(environment)) vi.stubEnv(name, fill(value));
      const args = ["--no-defaults", "-N", "-e", WHERE, ...fill(flags).split(" ")];
      const { stdout } = await promisify(execFile)(client ?? "", args);
      expect(await read(sql("mysql", fill(url), WHERE))).toEqual([[stdout.trim()]]);
    });
  });

  /** "TLS", "plain", or the error. */
  async function connect(parameters: string, ssl?: Database["ssl"], url = server.url): Promise<string> {
    const resolved = parameters.replace(/\w+\.(?:crt|crl|key)/g, (file) => certificates.path(file as PemFile));
    const isTls = `select if(variable_value = '', 'plain', 'TLS') from information_schema.session_status
      where variable_name = 'ssl_cipher'`;
    return String(await read(sql("mysql", database(`${url}?${resolved}`, { ssl }), isTls)));
  }

  test.each([
    ["", /^TLS$/],
    ["ssl-mode=DISABLED", /^plain$/],
    ["sslMode=required", /^TLS$/],
    ["ssl-ca=stranger.crt", UNTRUSTED],
    ["ssl-mode=VERIFY_CA&ssl-ca=ca.crt&host=localhost", /^TLS$/],
    ["ssl-mode=VERIFY_IDENTITY&ssl-ca=ca.crt", /^TLS$/],
    ["ssl-mode=VERIFY_IDENTITY&ssl-ca=ca.crt&host=localhost", /does not match certificate's altnames/],
    ["ssl=true", UNTRUSTED],
    ['ssl={"rejectUnauthorized":false}', /^TLS$/],
    ["tls=preferred", /^TLS$/],
    ["ssl=require", /^TLS$/],
    ["ssl=maybe", /ssl must be one of/],
    ["ssl=true", /name the file of its CA's certificate in ssl-ca/],
    ["useSSL=false", /^plain$/],
    ["useSSL=false&requireSSL=true", /both on and off/],
    ["ssl_verify_identity=true&ssl_ca=ca.crt&host=localhost", /does not match/],
    ["sslcert=ca.crt&sslaccept=strict", /^TLS$/],
    ["sslcert=stranger.crt", UNTRUSTED],
    ['ssl={"ca":"ca.crt"}', /^TLS$/],
    ["ssl-ca=ca.crt&ssl-crl=client.crl", /^TLS$/],
    ["ssl-ca=ca.crt&ssl-crl=server.crl", /certificate revoked/],
    ["ssl-cipher=AES128-SHA", /ssl-cipher is not supported/],
    ["read_default_file=my.cnf", /read_default_file is not supported/],
    ["sessionVariables=time_zone=UTC", /sessionVariables is not supported/],
    ["host=127.0.0.1,127.0.0.1", /a list of hosts is not supported/],
    ["charset=utf8mb4&parseTime=true&serverVersion=8&socketTimeout=5&useServerPrepStmts=true", /^TLS$/],
    ["createDatabaseIfNotExist=true&nullCatalogMeansCurrent=true&insecureAuth=true&auth_plugin=x", /^TLS$/],
    ["charset=utf8,ssl=true", /ssl is part of charset/],
    ["ssl-mode=", /ssl-mode is empty/],
    ["ssl-mode=DISABLED&ssl-cert=absent.crt", /^plain$/],
    ["ssl-cert=absent.crt", /cannot read the client certificate/],
    ["connectionTimeZone=UTC&forceConnectionTimeZoneToSession=true", /name the zone in time_zone/],
    ["ssl-mode=sure", /ssl-mode must be one of/],
    ["user=certified", /Access denied/],
    ["user=certified&ssl-cert=client.crt&ssl-key=client.key", /^TLS$/],
  ])("?%s gives %s", async (parameters, expected) => {
    expect(await connect(parameters)).toMatch(expected);
  });

  test("a connection that is cut during the TLS handshake is tried again", async () => {
    const { port } = await startRelay(server.port, { afterBytes: 300, by: "close", times: 1 });
    expect(await connect(`port=${port}`)).toBe("TLS");
  });

  test("the ssl block verifies the server", async () => {
    expect(await connect("", { caFile: certificates.path("ca.crt") })).toBe("TLS");
    expect(await connect("", { caFile: certificates.path("stranger.crt") })).toMatch(UNTRUSTED);
  });

  test("a server without TLS satisfies PREFERRED, but not REQUIRED", async ({ onTestFinished }) => {
    const plain = await startMariadb();
    onTestFinished(plain.stop);
    expect(await connect("", undefined, plain.url)).toBe("plain");
    expect(await connect("ssl-mode=REQUIRED", undefined, plain.url)).toMatch(/does not support secure connection/);
  });
});
