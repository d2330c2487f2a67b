import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test } from "vitest";
import { mongod, startMongod, startReplicaSet, type TestMongod, type TestReplicaSet } from "../support/mongod.js";
import { osoStandIn } from "../support/oso-stand-in.js";
import { configFor, fact } from "./name-tables.js";
import { batchOf, eventually, holds, watching } from "./support.js";

const OPTIONS = { intervalSeconds: 0.02, fullEverySeconds: 0 };

const entryFor = (collection: string) => ({ collection, fields: [{ name: "name" }], query: { find: {} } });
const collectionOf = ({ client }: TestMongod, name: string) => client.db().collection(name);
const command = ({ client }: TestMongod, body: object) => client.db("admin").command(body);

describe.runIf(mongod)("watching a MongoDB replica set", () => {
  let set: TestReplicaSet;
  beforeAll(async () => {
    set = await startReplicaSet(2);
  });
  beforeEach(async () => {
    await collectionOf(set.primary, "admins").deleteMany({});
    await collectionOf(set.primary, "admins").insertMany([{ name: "ida" }, { name: "jo" }]);
    await set.caughtUp();
  });
  afterAll(() => set.stop());

  test("with one of two secondaries paused, a role is never removed and added again", async () => {
    const store = await osoStandIn();
    const url = `${set.url}&readPreference=secondary&localThresholdMS=10000`;
    const watcher = await watching(configFor(url, { admins: entryFor("admins") }), store, OPTIONS);
    const [, behind] = set.secondaries;
    await behind.pause();
    onTestFinished(() => behind.resume());

    const admins = collectionOf(set.primary, "admins");
    await admins.deleteOne({ name: "jo" });
    await holds(store, [fact("admins", "ida")]);
    // Each of these takes a read of its own, which could go to either secondary.
    const newcomers = Array.from({ length: 10 }, (_, i) => `u${i}`);
    for (const name of newcomers) {
      await admins.insertOne({ name });
      await eventually(() => watcher.changes).toContain(`add ${fact("admins", name)}`);
    }
    expect(watcher.changes.slice(2)).toEqual([
      `remove ${fact("admins", "jo")}`,
      ...newcomers.map((name) => `add ${fact("admins", name)}`),
    ]);
  });

  // This leaves the set with another primary, so it comes last.
  test("after a step-down, changes on the new primary reach the store", async () => {
    const [successor] = set.secondaries;
    const { config } = await command(set.primary, { replSetGetConfig: 1 });
    Object.assign(config.members[1], { votes: 1, priority: 1 });
    await command(set.primary, { replSetReconfig: { ...config, version: config.version + 1 } });
    const store = await osoStandIn();
    const watcher = await watching(configFor(set.url, { admins: entryFor("admins") }), store, OPTIONS);

    await command(set.primary, { replSetStepDown: 120, secondaryCatchUpPeriodSecs: 30 });
    await eventually(() => command(successor, { hello: 1 })).toMatchObject({ isWritablePrimary: true });
    await collectionOf(successor, "admins").deleteOne({ name: "jo" });
    await holds(store, [fact("admins", "ida")]);
    await eventually(() => watcher.changes.slice(2)).toEqual([`remove ${fact("admins", "jo")}`]);
  });
});

test.runIf(mongod)("a grant never overtakes a revocation in another collection of a standalone MongoDB", async () => {
  const server = await startMongod("standalone", "--setParameter=enableTestCommands=1");
  onTestFinished(() => server.stop());
  await collectionOf(server, "members").insertMany([{ name: "ida" }, { name: "jo" }]);
  await collectionOf(server, "readers").insertOne({ name: "jo" });
  const store = await osoStandIn();
  const at = configFor(server.url, { members: entryFor("members"), readers: entryFor("readers") });
  // Collections share a poll only if the interval leaves both time to rest.
  await watching(at, store, { ...OPTIONS, intervalSeconds: 1 });

  // Both writes fall in a poll that has read `members` and is held up before `readers`, so it sees only the grant.
  // A poll reads its slowest collection last, so the first polls are let through for it to learn which that is.
  const data = { failCommands: ["find"], namespace: "app.readers", blockConnection: true, blockTimeMS: 300 };
  const { count } = await command(server, { configureFailPoint: "failCommand", mode: "alwaysOn", data });
  await command(server, { waitForFailPoint: "failCommand", timesEntered: count + 3, maxTimeMS: 30_000 });
  await collectionOf(server, "members").deleteOne({ name: "ida" });
  await collectionOf(server, "readers").insertOne({ name: "team" });

  await eventually(() => store.held()).toContain(fact("readers", "team"));
  const grantBatch = batchOf(store, "inserts", fact("readers", "team"));
  expect(batchOf(store, "deletes", fact("members", "ida"))).toBeLessThanOrEqual(grantBatch);
});
