import { type Document, Timestamp } from "mongodb";
import { expect, type TestContext, test } from "vitest";
import type { Database } from "../../src/config/config.js";
import type { WhenStale } from "../../src/sources/source.js";
import { MongoStandIn } from "../support/mongo-stand-in.js";
import { database, readAll, readAloud, request } from "./reading.js";

const NOW = new Date("2024-03-01T12:00:00Z");
const SECONDARY = { ismaster: false, isWritablePrimary: false, secondary: true };
const IDA = [["ida"]];

/** What `hello` says when the member's last write, and its majority commit point, are this many seconds old. */
function ages(member: number, majority = member): Document {
  const ago = (seconds: number): Date => new Date(NOW.getTime() - seconds * 1000);
  return { localTime: NOW, lastWrite: { lastWriteDate: ago(member), majorityWriteDate: ago(majority) } };
}

async function start({ onTestFinished }: TestContext, says: Document): Promise<MongoStandIn> {
  const server = await MongoStandIn.start();
  onTestFinished(() => server.stop());
  server.says = says;
  server.insert("users", [{ name: "ida" }]);
  return server;
}

function users(url: string, maxLag?: Database["maxLag"], whenStale?: WhenStale): ReturnType<typeof readAloud> {
  const rest = { collection: "users", fields: [{ name: "name", isArray: false }], query: { find: {} } };
  return readAloud({ kind: "mongodb", dbs: [database(url, { maxLag })], ...rest }, whenStale);
}

test.concurrent.for<[string, Document, string, unknown[]]>([
  ["an idle primary", ages(3600), "", [IDA]],
  ["an idle secondary", { ...SECONDARY, ...ages(15) }, "", [IDA]],
  ["a secondary that is behind", { ...SECONDARY, ...ages(90) }, "", [/^db app: the secondary is 90 s behind.*max_lag/]],
  ["a primary whose majority is behind", ages(0, 90), "", [/^db app: the majority commit point is 90 s behind/]],
  ["the same, read at the majority", ages(0, 90), "&readConcernLevel=majority", [/majority commit point/]],
  ["the same, read locally", ages(0, 90), "&readConcernLevel=local", [IDA]],
  ["a secondary that does not say", SECONDARY, "", [IDA, /does not say how far behind/]],
])("%s", async ([, says, parameters, expected], context) => {
  const { url } = await start(context, says);
  expect(await users(`${url}?directConnection=true${parameters}`, 0)).toEqual(
    expected.map((part) => (part instanceof RegExp ? expect.stringMatching(part) : part)),
  );
});

test.concurrent("a member that is behind is waited for, or warned of, or ignored", async (context) => {
  const server = await start(context, ages(0, 90));
  const waiting = users(server.url);
  expect(await users(server.url, "ignore")).toEqual([IDA]);
  expect(await users(server.url, 60, "warn")).toEqual([IDA, expect.stringContaining("may be out of date")]);
  server.insert("users", [{ name: "jo" }]);
  server.says = ages(0);
  expect(await waiting).toEqual([[...IDA, ["jo"]]]);
});

test.concurrent("a snapshot waits for what the primary had when first asked, and no more", async (context) => {
  const at = (written: number, committed: number): Document => {
    const [opTime, majorityOpTime] = [written, committed].map((i) => ({ ts: new Timestamp({ t: 1, i }) }));
    return { lastWrite: { ...ages(0).lastWrite, opTime, majorityOpTime } };
  };
  const server = await start(context, at(2, 1));
  const waiting = users(server.url);
  expect(await users(server.url, 0)).toEqual([expect.stringContaining("has yet to reach the primary's last write")]);
  expect(await users(`${server.url}?readConcernLevel=local`, 0)).toEqual([IDA]);
  server.insert("users", [{ name: "jo" }]);
  server.says = at(3, 2);
  expect(await waiting).toEqual([[...IDA, ["jo"]]]);
});

test.concurrent("queries go to the secondary that was checked, and to no other", async (context) => {
  const members = await Promise.all([ages(0), ages(90)].map((age) => start(context, { ...SECONDARY, ...age })));
  const hosts = members.map(({ port }) => `127.0.0.1:${port}`);
  for (const member of members) Object.assign(member.says, { hosts, primary: undefined });
  const url = `mongodb://${hosts}/app?readPreference=secondary&localThresholdMS=10000`;
  await Promise.all(Array.from({ length: 12 }, () => users(url)));
  expect(members.map(({ commands }) => commands.filter((command) => command.find).length)).toEqual([12, 0]);
});

test.concurrent("a secondary that is behind is passed over, unless the read preference allows no other", async (context) => {
  const members = await Promise.all([
    start(context, ages(0)),
    start(context, { ...SECONDARY, ...ages(0), tags: { use: "app" } }),
    start(context, { ...SECONDARY, ...ages(90), tags: { use: "backup" } }),
  ]);
  const hosts = members.map(({ port }) => `127.0.0.1:${port}`);
  for (const member of members) Object.assign(member.says, { hosts, primary: hosts[0] });
  const url = `mongodb://${hosts}/app?readPreference=`;
  expect(await users(`${url}secondary`)).toEqual([IDA]);
  expect(await users(`${url}secondary&readPreferenceTags=use:backup`, 0)).toEqual([
    expect.stringContaining("is 90 s behind"),
  ]);
  expect(await users(`${url}secondary&readPreferenceTags=use:app`, 0)).toEqual([IDA]);
  expect(await users(`${url}primary`, 0)).toEqual([IDA]);
});

test("a primary's lag counts from its last write that a read would see", async (context) => {
  const opTimeAt = (t: number): Document => ({ ts: new Timestamp({ t, i: 1 }) });
  const says = ages(40, 42);
  Object.assign(says.lastWrite, { opTime: opTimeAt(2), majorityOpTime: opTimeAt(1) });
  const { url } = await start(context, says);
  const dbs = [database(`${url}?directConnection=true`, { maxLag: "ignore" })];
  const fields = [{ name: "name", isArray: false }];
  const [outcome] = await readAll(request({ kind: "mongodb", dbs, collection: "users", fields, query: { find: {} } }));
  expect(outcome).toHaveProperty("lagMs", 42_000);
});
