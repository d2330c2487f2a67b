import "./without-pauses.js";
import { execFile } from "node:child_process";
import { chmodSync, copyFileSync, mkdirSync, writeFileSync } from "node:fs";
import { userInfo } from "node:os";
import { dirname, join } from "node:path";
import { afterAll, afterEach, beforeAll, describe, expect, test, vi } from "vitest";
import { findProgram } from "../support/daemon.js";
import { startPostgres, type TestPostgres } from "../support/postgres.js";
import { type Certificates, makeCertificates, openssl } from "../support/tls.js";
import { read, readAloud, sql } from "./reading.js";

const psql = findProgram("psql", "postgresql-client");

const HBA = "local all all trust\nhost all guarded all scram-sha-256\nhost all all all trust\n";
const WHERE = `select concat_ws(' ', current_database(), current_schema, current_user, current_setting('timezone'),
  (select coalesce(version, 'plain') from pg_stat_ssl where pid = pg_backend_pid()), '01/02/2024'::date - '2024-01-01')`;

type Environment = Record<string, string>;

describe.runIf(psql && openssl)("beside psql", () => {
  let certificates: Certificates;
  let server: TestPostgres;
  let files: string;
  beforeAll(async () => {
    certificates = makeCertificates();
    files = dirname(certificates.path("ca.crt"));
    const pems = (["server.crt", "server.key"] as const).map((file) => [file, certificates.text(file)]);
    const settings = { ssl: "on", timezone: "Asia/Tokyo" };
    server = await startPostgres({ files: { ...Object.fromEntries(pems), "pg_hba.conf": HBA }, settings });
    await server.sql("create database other");
    await server.sql(`create schema tenant; create schema "Tenant"; create user guarded password 'p:w\\d'`);
    const { username } = userInfo();
    if (username !== "postgres") await server.sql(`create user "${username}"`);

    for (const home of ["home", "open", "revoking"]) mkdirSync(join(files, home, ".postgresql"), { recursive: true });
    const passwords = "# a comment\n*:1:*:*:wrong\n127.0.0.1:*:postgres:guarded:p\\:w\\\\d\n*:*:*:*:wrong\n";
    for (const home of ["home", "open"]) writeFileSync(join(files, home, ".pgpass"), passwords, { mode: 0o600 });
    chmodSync(join(files, "open/.pgpass"), 0o644);
    copyFileSync(certificates.path("ca.crt"), join(files, "revoking/.postgresql/root.crt"));
    copyFileSync(certificates.path("server.crl"), join(files, "revoking/.postgresql/root.crl"));
  });
  afterEach(() => void vi.unstubAllEnvs());
  afterAll(async () => {
    await server.stop();
    certificates.remove();
  });

  const fill = (text: string): string =>
    text
      .replace(/^\?/, `${server.url}?`)
      .replaceAll("PORT", String(server.port))
      .replaceAll("SOCKETS", server.folder)
      .replaceAll("FILES", files);

  /** Where a string leads us, or our error. Only `given` is left of libpq's variables, for psql too. */
  async function ours(text: string, given: Environment = {}): Promise<string> {
    for (const name of Object.keys(process.env)) if (/^PG|^USER$/.test(name)) vi.stubEnv(name, undefined);
    for (const [name, value] of Object.entries({ HOME: "FILES", ...given })) vi.stubEnv(name, fill(value));
    return String(await read(sql("postgres", fill(text), WHERE)));
  }

  function theirs(text: string): Promise<string | undefined> {
    return new Promise((resolve) => {
      execFile(psql ?? "", ["-XAtw", "-c", WHERE, fill(text)], (error, out) => resolve(error ? undefined : out.trim()));
    });
  }

  test.each<[string, Environment?]>([
    ["?"],
    ["?ssl=true", { PGSSLMODE: "disable" }],
    ["?requiressl=1"],
    ["?", { PGREQUIRESSL: "1", PGSSLMODE: "disable" }],
    ["?ssl_max_protocol_version=TLSv1.2"],
    ["?dbname=other&user=guarded&password=p:w%5Cd"],
    ["?options=-csearch_path%3Dtenant%20-ctimezone%3DCET", { PGOPTIONS: "-csearch_path=public" }],
    ["?", { PGOPTIONS: "-csearch_path=tenant", PGTZ: "America/Lima", PGDATESTYLE: "SQL, DMY" }],
    ["?host=db.invalid&hostaddr=127.0.0.1"],
    ["host=db.invalid port=PORT user=postgres", { PGHOSTADDR: "127.0.0.1" }],
    ["hostaddr=127.0.0.1 port=PORT user=postgres sslmode=verify-ca sslrootcert=FILES/ca.crt"],
    ["postgresql://127.0.0.1:PORT/postgres"],
    ["postgresql://", { PGHOST: "SOCKETS", PGPORT: "PORT", PGUSER: "postgres", PGDATABASE: "other" }],
    ["?user=guarded", { HOME: "FILES/home" }],
    ["?user=guarded&passfile=FILES/home/.pgpass"],
    ["?user=guarded", { PGPASSFILE: "FILES/home/.pgpass" }],
    ["?sslmode=verify-ca&sslrootcert=FILES/ca.crt&sslcrl=FILES/client.crl"],
    ["?", { PGTZ: "default", PGDATESTYLE: "default" }],
    ["?", { PGTZ: "+09:00" }],
    ["?sslmode=disable&sslcert=FILES/absent.crt"],
    ["?options=&sslrootcert=&password=", { PGPASSWORD: "unused" }],
    ["?gssencmode=disable&sslsni=1&keepalives_idle=5&fallback_application_name=x&tcp_user_timeout=9000"],
  ])("%s with %o leads both to one place", async (text, environment) => {
    const warned = vi.spyOn(process, "emitWarning");
    expect(await ours(text, environment)).toBe(await theirs(text));
    expect(warned).not.toHaveBeenCalled();
  });

  test.each<[string, RegExp, Environment?]>([
    ["?sslmode=require&sslrootcert=FILES/ca.crt&sslcrl=FILES/server.crl", /certificate revoked/],
    ["?sslmode=require&sslrootcert=FILES/ca.crt", /certificate revoked/, { PGSSLCRL: "FILES/server.crl" }],
    ["?sslmode=require", /certificate revoked/, { HOME: "FILES/revoking" }],
    ["?host=db.invalid&hostaddr=127.0.0.1&sslmode=verify-full&sslrootcert=FILES/ca.crt", /does not match/],
    ["?sslmode=verify-full", /name the file of its CA's certificate in sslrootcert/],
    ["?hostaddr=localhost", /hostaddr must be an IP address/],
    ["?port=PORT,PORT", /cannot match 2 ports to 1 host/],
    ["?ssl=maybe", /ssl must be one of/],
    ["?channel_binding=required", /channel_binding must be one of disable, prefer, require/],
    ["?sslmod=require", /sslmod is not supported.*did you mean "sslmode"/],
    ["?shema=tenant", /did you mean "schema"/],
    ["?sslfactory=custom", /sslfactory is not supported/],
    ["?pgbouncer=true?sslmode=require", /sslmode is part of pgbouncer; put & between them/],
    ["?application_name=x sslmode=require", /sslmode is part of application_name/],
    ["?connect_timeout=10,sslmode=require", /sslmode is part of connect_timeout/],
    ["?schema=public&options=-c%20search_path%3Dtenant", /schema and options disagree/],
    ["?sslmode=", /sslmode is empty; fill it in or remove it/],
    ["?schema=", /schema is empty/],
    ["?search_path=$TENANT,public", /search_path holds a variable that was not filled in/],
    ["?currentSchema=$(TENANT),public", /currentSchema holds a variable/],
    ["?unix_sock=SOCKETS/.s.PGSQL.PORT", /unix_sock is not supported; name the socket's folder in host/],
    ["?app.tenant=7", /app.tenant is not supported/],
    ["?initial_catalog=other", /initial_catalog is not supported/],
    ["?uid=guarded", /uid is not supported/],
    ["?assume_role=guarded", /assume_role is not supported/],
    ["?ssl=true&rejectUnauthorized=true", /rejectUnauthorized is not supported/],
    ["?ca_file=FILES/ca.crt", /ca_file is not supported/],
    ["?connectionInitSql=set%20role%20guarded", /connectionInitSql is not supported/],
    ["?timezone=GMT%2B9", /write \+09:00 for east/],
    ["?secure=true", /secure is not supported/],
    ["?schema=tenant&currentSchema=public", /schema and currentSchema disagree/],
    ["?database=other", /dbname and database disagree/],
    ["?user=guarded", /wants a password/, { HOME: "FILES/open" }],
    ["?", /PGSERVICE is not supported/, { PGSERVICE: "app" }],
    ["?", /PGGSSENCMODE is not supported/, { PGGSSENCMODE: "require" }],
    ["?require_auth=scram-sha-256", /require_auth is not supported/],
    ["Host=127.0.0.1;Port=PORT;Database=other;Username=postgres", /of the form Host=…;Database=… is not supported/],
    ["DATABASE_URL=postgresql://postgres@127.0.0.1:PORT/other", /DATABASE_URL is not supported/],
  ])("%s is refused by both: %s", async (text, message, environment) => {
    expect(await ours(text, environment)).toMatch(message);
    expect(await theirs(text)).toBeUndefined();
  });

  test.each<[string, RegExp, Environment?]>([
    ["?application_name=x%26sslmode%3Drequire", /sslmode is part of application_name/],
    ["?options=", /options is empty, but PGOPTIONS has a value/, { PGOPTIONS: "-csearch_path=tenant" }],
    ["host=127.0.0.1 port=PORT dbname=''", /dbname is empty, but PGDATABASE has a value/, { PGDATABASE: "other" }],
    ["?ssl=true&sslmode=disable", /turns TLS both on and off/],
    ["?sslmode=require&sslcrl=FILES/server.crl", /needs its CA's certificate/],
    ["postgresql://127.0.0.1:PORT/postgres", /\$USER is not this account's name/, { USER: "guarded" }],
  ])("%s is refused, where psql would pick a meaning: %s", async (text, message, environment) => {
    expect(await ours(text, environment)).toMatch(message);
  });

  test.each([
    ["?schema=tenant", "?options=-csearch_path%3Dtenant"],
    ["?schema=Tenant", "?options=-csearch_path%3D%22Tenant%22"],
    ["?currentSchema=absent,Tenant", "?options=-csearch_path%3Dtenant"],
    ["?search_path=tenant&TimeZone=CET", "?options=-csearch_path%3Dtenant%20-ctimezone%3DCET"],
    ["?schema=absent&options=-csearch_path%3Dabsent,tenant", "?options=-csearch_path%3Dtenant"],
    ["?currentSchema=$user,tenant", "?options=-csearch_path%3Dtenant"],
    ["?timezone=+05:30", "?options=-ctimezone%3D<+0530>-05:30"],
    ["?timezone=Z", "?options=-ctimezone%3DUTC"],
    ["?timezone=local&serverVersion=16&pool_max_conns=4&loadBalanceHosts=true&hostRecheckSeconds=1", "?"],
    ["?sslmode=disable&sslaccept=accept_invalid_certs", "?sslmode=disable"],
    ["?ssl=true&sslfactory=org.postgresql.ssl.NonValidatingFactory", "?sslmode=require"],
    ["?ssl=false", "?sslmode=disable"],
    ["?ssl=verify-full&sslcert=FILES/ca.crt", "?sslmode=require"],
    ["jdbc:postgresql://127.0.0.1:PORT/other?user=postgres&sslMode=disable", "?dbname=other&sslmode=disable"],
    ["postgresql+asyncpg://postgres@127.0.0.1:PORT?database=other", "?dbname=other"],
  ])("another client's %s is psql's %s", async (text, libpq) => {
    expect(await ours(text)).toBe(await theirs(libpq));
  });

  test("a schema of the path that the server would pass over is named", async () => {
    await server.sql(`create table tenant.m as values ('ida'); create table public.m as values ('old');
      grant select on tenant.m, public.m to guarded`);
    const said = (path: string) =>
      readAloud(sql("postgres", fill(`?options=-crole%3Dguarded&currentSchema=${path}`), "table m"));
    expect(await said("tenant,public")).toEqual([expect.stringMatching(/schema "tenant", so "m" .* grant USAGE/)]);
    expect(await said("tenat,public")).toEqual([[["old"]], expect.stringContaining('"tenat" does not exist')]);
    expect(await said('$user,"Tenant",public,tenant,absent')).toEqual([[["old"]]]);
  });

  test("a password file that others can read is named", async () => {
    const url = fill("?user=guarded&passfile=FILES/open/.pgpass&frobnicate=1");
    expect(await readAloud(sql("postgres", url, WHERE))).toEqual([
      "db app: cannot connect: the server wants a password, and none was given",
      "db app: ignored in the connection string: frobnicate",
      expect.stringMatching(/password file .*open.\.pgpass is not used.*chmod/),
    ]);
  });
});
