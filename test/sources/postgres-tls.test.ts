import { copyFileSync, mkdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { afterAll, afterEach, beforeAll, describe, expect, test, vi } from "vitest";
import type { Database } from "../../src/config/config.js";
import { startPostgres, type TestPostgres } from "../support/postgres.js";
import { startRelay } from "../support/tcp-relay.js";
import { type Certificates, makeCertificates, openssl, type PemFile } from "../support/tls.js";
import { database, read, readAll, request, sql } from "./reading.js";

const HBA = `local all all trust
hostssl all certified all cert
host all guarded all scram-sha-256
host all naive all password
hostssl all plain_only all reject
hostnossl all tls_only all reject
host all all all trust
`;
const IS_TLS = "select case when ssl then 'TLS' else 'plain' end from pg_stat_ssl where pid = pg_backend_pid()";
const UNTRUSTED = /self.signed certificate|unable to verify/;
const WRONG_NAME = /does not match certificate's altnames/;

describe.runIf(openssl)("PostgreSQL and TLS", () => {
  let certificates: Certificates;
  let server: TestPostgres;
  let plain: TestPostgres;
  beforeAll(async () => {
    certificates = makeCertificates();
    const pems = (["ca.crt", "server.crt", "server.key"] as const).map((file) => [file, certificates.text(file)]);
    const files = { ...Object.fromEntries(pems), "pg_hba.conf": HBA };
    [server, plain] = await Promise.all([
      startPostgres({ files, settings: { ssl: "on", ssl_ca_file: "ca.crt" } }),
      startPostgres(),
    ]);
    await server.sql(`create user certified; create user plain_only; create user tls_only;
      create user guarded password 'p@ss/#1'; create user naive password 'secret'`);
  });
  afterEach(() => void vi.unstubAllEnvs());
  afterAll(async () => {
    await Promise.all([server.stop(), plain.stop()]);
    certificates.remove();
  });

  /** "TLS", "plain", or the error. The names of the test's certificate files become paths. */
  async function connect(parameters: string, ssl?: Database["ssl"], url = server.url): Promise<string> {
    const resolved = parameters.replace(/\w+\.(?:crt|key)/g, (file) => certificates.path(file as PemFile));
    return String(await read(sql("postgres", database(`${url}?${resolved}`, { ssl }), IS_TLS)));
  }

  test.each([
    ["", /^TLS$/],
    ["sslmode=disable", /^plain$/],
    ["sslmode=allow", /^plain$/],
    ["sslmode=allow&user=tls_only", /^TLS$/],
    ["sslmode=prefer", /^TLS$/],
    ["sslmode=prefer&user=plain_only", /^plain$/],
    ["sslmode=require", /^TLS$/],
    ["sslmode=require&user=plain_only", /pg_hba.conf rejects/],
    ["sslmode=require&sslrootcert=ca.crt&host=localhost", /^TLS$/],
    ["sslmode=require&sslrootcert=stranger.crt", UNTRUSTED],
    ["sslmode=require&sslrootcert=absent.crt", /cannot read the CA certificate: ENOENT/],
    ["sslmode=verify-ca", /needs a CA certificate/],
    ["sslmode=verify-ca&sslrootcert=ca.crt&host=localhost", /^TLS$/],
    ["sslmode=verify-ca&sslrootcert=stranger.crt", UNTRUSTED],
    ["sslmode=verify-full", UNTRUSTED],
    ["sslmode=verify-full&sslrootcert=ca.crt", /^TLS$/],
    ["sslmode=verify-full&sslrootcert=ca.crt&host=localhost", WRONG_NAME],
    ["sslcert=stranger.crt", UNTRUSTED],
    ["sslrootcert=system", UNTRUSTED],
    ["sslmode=sure", /sslmode must be one of disable, allow, prefer/],
    ["sslmode=require&user=certified", /requires a valid client certificate/],
    ["sslmode=require&user=certified&sslcert=client.crt&sslkey=client.key", /^TLS$/],
    ["user=guarded", /wants a password, and none was given/],
    ["user=guarded&password=p%40ss%2F%231&channel_binding=require", /^TLS$/],
    ["user=guarded&password=p%40ss%2F%231&channel_binding=require&sslmode=disable", /did not offer it/],
    ["user=naive&password=secret&channel_binding=require", /did not offer it/],
    ["channel_binding=require", /did not offer it/],
  ])("?%s gives %s", async (parameters, expected) => {
    expect(await connect(parameters)).toMatch(expected);
  });

  test("sslnegotiation=direct gives TLS from version 17, and never plain text before it", async () => {
    const [[version]] = await server.text("show server_version_num");
    expect(await connect("sslnegotiation=direct")).toMatch(Number(version) >= 170_000 ? /^TLS$/ : /cannot connect/);
  });

  test("a server without TLS satisfies prefer, but not require", async () => {
    expect(await connect("", undefined, plain.url)).toBe("plain");
    expect(await connect("", { mode: "prefer" }, plain.url)).toBe("plain");
    for (const demand of [
      "sslmode=require",
      "ssl=1",
      "ssl=require",
      "ssl=verify-full",
      "requiressl=1",
      "sslaccept=strict",
    ]) {
      expect(await connect(demand, undefined, plain.url)).toMatch(/does not support SSL/);
    }
    expect(await connect("", { caFile: certificates.path("ca.crt") }, plain.url)).toMatch(/does not support SSL/);
    vi.stubEnv("PGREQUIRESSL", "1");
    expect(await connect("", undefined, plain.url)).toMatch(/does not support SSL/);
  });

  test("prefer warns when TLS failed and it went on without", async () => {
    const url = `${server.url}?sslrootcert=${certificates.path("stranger.crt")}`;
    expect(await readAll(request(sql("postgres", url, IS_TLS)))).toEqual([
      { parts: [[["plain"]]], warnings: [], notes: [expect.stringContaining("connected without TLS")] },
    ]);
  });

  test("the environment and ~/.postgresql fill in what the URL leaves out", async () => {
    vi.stubEnv("PGSSLMODE", "verify-ca");
    vi.stubEnv("PGSSLROOTCERT", certificates.path("stranger.crt"));
    expect(await connect("")).toMatch(UNTRUSTED);
    expect(await connect("sslmode=disable")).toBe("plain");

    const home = dirname(certificates.path("ca.crt"));
    mkdirSync(join(home, ".postgresql"));
    copyFileSync(certificates.path("ca.crt"), join(home, ".postgresql", "root.crt"));
    vi.stubEnv("PGSSLROOTCERT", undefined).stubEnv("HOME", home).stubEnv("PGPASSWORD", "p@ss/#1");
    expect(await connect("user=guarded")).toBe("TLS");
  });

  test("the ssl block verifies the server, and never weakens the URL", async () => {
    const caFile = certificates.path("ca.crt");
    expect(await connect("", { caFile })).toBe("TLS");
    expect(await connect("", { caFile: certificates.path("stranger.crt") })).toMatch(UNTRUSTED);
    expect(await connect("sslmode=disable", { mode: "require" })).toBe("TLS");
    expect(await connect("sslmode=verify-full&host=localhost", { mode: "prefer", caFile })).toMatch(WRONG_NAME);
  });

  test("the system's certificates are trusted only for the right name", async () => {
    expect(await connect("", { useSystemCerts: true })).toMatch(UNTRUSTED);
    vi.stubEnv("SSL_CERT_FILE", certificates.path("ca.crt"));
    expect(await connect("", { useSystemCerts: true })).toBe("TLS");
    expect(await connect("host=localhost", { useSystemCerts: true })).toMatch(WRONG_NAME);
  });

  test("a wrong password is tried once", async () => {
    const relay = await startRelay(server.port);
    expect(await connect(`user=guarded&password=wrong&port=${relay.port}`)).toBe(
      'db app: cannot connect: password authentication failed for user "guarded"',
    );
    expect(relay.accepted).toBe(1);
  });

  test("a TLS connection that is cut mid-read is read again", async () => {
    const { port } = await startRelay(server.port, { afterBytes: 300_000, by: "close", times: 1 });
    const source = sql("postgres", `${server.url}?sslmode=require&port=${port}`, "select generate_series(1, 100000)");
    expect(await read(source)).toHaveLength(100_000);
  });
});
