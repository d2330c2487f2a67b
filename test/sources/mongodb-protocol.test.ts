import "./without-pauses.js";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import type { Database, MongoSource } from "../../src/config/config.js";
import { readSources } from "../../src/sources/index.js";
import { MongoStandIn, type StandInOptions } from "../support/mongo-stand-in.js";
import { NOT_UTF8 } from "../support/mongo-wire.js";
import { freePort } from "../support/ports.js";
import { makeCertificates, openssl } from "../support/tls.js";
import { afterFirstChunk, database, fail, read, readAloud, request, results } from "./reading.js";

// These tests look at what the driver sends, or make the server fail, so they always use the stand-in.

const USERS = 20_000;

async function start(options?: StandInOptions, length = USERS): Promise<MongoStandIn> {
  const server = await MongoStandIn.start(options);
  onTestFinished(() => server.stop());
  server.insert(
    "users",
    Array.from({ length }, (_, i) => ({ _id: i, name: { first: `user${i}` }, bio: "…" })),
  );
  return server;
}

function users(url: string, ssl?: Database["ssl"], query: MongoSource["query"] = { find: {} }): MongoSource {
  const fields = [{ name: "name.first", isArray: false }];
  return { kind: "mongodb", dbs: [database(url, { ssl })], collection: "users", fields, query };
}

test("only the fields that are needed are fetched", async () => {
  const server = await start();
  await read(users(server.url));
  await read(users(server.url, undefined, { aggregate: [{ $limit: 1n }] }));
  expect(server.commands.find((command) => command.find)?.projection).toEqual({ name: 1 });
  expect(server.commands.find((command) => command.aggregate)?.pipeline).toEqual([
    { $limit: 1 },
    { $project: { name: 1 } },
  ]);
});

test.each([
  ["a replica set", {}, "", "snapshot"],
  ["a standalone server", { standalone: true }, "", undefined],
  ["a URL with a read concern", {}, "?readConcernLevel=majority", "majority"],
])("%s is read at the right level", async (_name, options, parameters, level) => {
  const server = await start(options);
  expect(await read(users(server.url + parameters))).toHaveLength(USERS);
  expect(server.commands.find((command) => command.find)?.readConcern?.level).toBe(level);
});

test("a cursor that expires is read again from the start", async () => {
  const server = await start();
  let batches = 0;
  const expired = { ok: 0, code: 43, errmsg: "cursor not found" };
  server.intercept = (command) => (command.getMore && ++batches === 5 ? expired : undefined);
  expect(await read(users(server.url))).toHaveLength(USERS);
  expect(server.commands.filter((command) => command.find)).toHaveLength(2);
});

test.each([
  [
    { code: 239, codeName: "SnapshotTooOld", errmsg: "too old." },
    "db app: too old; to read without a snapshot, add readConcernLevel=majority to the URL",
  ],
  [{ code: 13, codeName: "Unauthorized", errmsg: "not authorized" }, "db app: not authorized"],
])("a cursor that keeps failing with %o fails", async (error, message) => {
  const server = await start();
  server.intercept = (command) => (command.getMore ? { ok: 0, ...error } : undefined);
  expect(await read(users(server.url))).toBe(message);
});

test("batches are fetched as they are needed, and a cursor that is left early is killed", async () => {
  const server = await start();
  expect(await results(request(users(server.url), 1, afterFirstChunk(fail("no"))))).toEqual(["no"]);
  expect(server.commands.filter((command) => command.getMore).length).toBeLessThan(5);
  expect(server.cursors.size).toBe(0);
});

test("a URL without a database fails", async () => {
  expect(await read(users("mongodb://127.0.0.1:1"))).toMatch(/names no database.*authSource/);
});

test.each([
  [
    "uuidRepresentation=standard&w=1&maxLifeTimeMS=5",
    "ignored in the connection string: uuidRepresentation, maxLifeTimeMS",
  ],
  ["ssl_ca_certs=ca.pem", "ssl_ca_certs is not supported; write it as tlsCAFile"],
  ["w=majority?tls=true", "tls is part of w; put & between them"],
  ["appName=sync;replicaSet=other", "replicaSet is part of appName"],
  ["dbName=other", "database and dbName disagree"],
  ["replicaSets=other", 'did you mean "replicaSet"?'],
  ["tlsProtocols=TLS1_3", "tlsProtocols is not supported, and may choose"],
  ["compressors=snappy", "`snappy` not found"],
  ["authMechanism=GSSAPI&authSource=$external", "`kerberos` not found"],
])("?%s says %j", async (parameters, message) => {
  const server = await start({}, 2);
  if (parameters.includes("snappy")) server.says = { compression: ["snappy"] };
  const login = parameters.includes("GSSAPI") ? "//ida@" : "//";
  const said = await readAloud(
    users(`${server.url.replace("//", login)}?${parameters}`, undefined, { find: { _id: 1n } }),
  );
  expect(said).toEqual([...(message.startsWith("ignored") ? [[["user1"]]] : []), expect.stringContaining(message)]);
  expect(said.at(-1)).not.toContain("tried");
});

test("a server that is too old fails at once", async () => {
  const server = await start({}, 0);
  server.says = { maxWireVersion: 5 };
  expect(await read(users(`${server.url}?serverSelectionTimeoutMS=600000`))).toMatch(
    /wire version 5.*upgrade the server[^(]*$/,
  );
});

test("a server without hello or sessions is read without a snapshot", async () => {
  const server = await start();
  server.says = { helloOk: false, logicalSessionTimeoutMinutes: null };
  server.intercept = (command) => (command.hello ? { ok: 0, code: 59, errmsg: "no such command" } : undefined);
  expect(await read(users(server.url))).toHaveLength(USERS);
  expect(server.commands.find((command) => command.find)).not.toHaveProperty("readConcern");
});

test("a string that is not UTF-8 fails, whatever the URL says", async () => {
  const server = await start({}, 0);
  server.insert("users", [{ name: { first: NOT_UTF8 } }]);
  expect(await read(users(`${server.url}?enableUtf8Validation=false`))).toMatch(/Invalid UTF-8/);
});

test("an abort tells why there was no connection yet", async () => {
  const note = vi.fn();
  const source = users(`mongodb://127.0.0.1:${await freePort()}/app`);
  await expect(readSources([request(source)], AbortSignal.timeout(1000), { onAbortedNote: note })).rejects.toThrow(
    /timeout/,
  );
  expect(note.mock.calls).toEqual([[expect.stringMatching(/^db app: had yet to connect: .*ECONNREFUSED/)]]);
});

describe.runIf(openssl)("TLS", () => {
  test("is set by the URL or by the ssl block, and verifies the server", async () => {
    const certificates = makeCertificates();
    onTestFinished(certificates.remove);
    const server = await start({
      tls: { cert: certificates.text("server.crt"), key: certificates.text("server.key") },
    });
    const caFile = certificates.path("ca.crt");
    expect(await read(users(`${server.url}?tls=true&tlsCAFile=${caFile}`))).toHaveLength(USERS);
    expect(await read(users(`${server.url}?tlsCAFile=${caFile}`))).toHaveLength(USERS);
    expect(await read(users(server.url, { caFile }))).toHaveLength(USERS);

    const url = `${server.url}?serverSelectionTimeoutMS=500`;
    expect(await read(users(url, { caFile: certificates.path("stranger.crt") }))).toMatch(
      /^db app: cannot connect: unable to verify the first certificate(?!.*tried)/,
    );
    expect(await read(users(url.replace("127.0.0.1", "localhost"), { caFile }))).toMatch(/does not match/);
  });
});
