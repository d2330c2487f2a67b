import { afterAll, beforeAll, describe, expect, test } from "vitest";
import type { Database } from "../../src/config/config.js";
import type { ReadOptions } from "../../src/sources/source.js";
import { mongod, startReplicaSet, type TestReplicaSet, type TestSecondary } from "../support/mongod.js";
import { startBalancer } from "./balancer.js";
import { database, readAll, request, resultsWith } from "./reading.js";

const NOW = { maxAgeMs: 0 };

describe.runIf(mongod)("a MongoDB replica set with two secondaries, one of which lacks the last write", () => {
  let set: TestReplicaSet;
  let ahead: TestSecondary;
  let behind: TestSecondary;
  beforeAll(async () => {
    set = await startReplicaSet(2);
    [ahead, behind] = set.secondaries as [TestSecondary, TestSecondary];
    await set.primary.client.db("admin").command({ createUser: "sync", pwd: "p@ss/word", roles: ["readAnyDatabase"] });
    await setRole("ida");
    await set.caughtUp();
    await behind.pause();
    await setRole("jo");
    await set.caughtUp(ahead);
  });
  afterAll(() => set.stop());

  const anySecondary = (): string => `${set.url}&readPreference=secondary&localThresholdMS=10000`;
  const onlyBehind = (): string => `${anySecondary()}&readPreferenceTags=name:s1`;

  async function setRole(name: string): Promise<void> {
    await set.primary.client.db().collection("roles").replaceOne({}, { name }, { upsert: true });
  }

  function roles(db: Database): ReturnType<typeof request> {
    const fields = [{ name: "name", isArray: false }];
    return request({ kind: "mongodb", dbs: [db], collection: "roles", fields, query: { find: {} } });
  }

  /** The one role, or the error. */
  async function role(db: Database, options: ReadOptions = {}): Promise<string> {
    return String(await resultsWith(options, roles(db)));
  }

  test("reads never go back to the old role, and go on from the secondary that is ahead", async () => {
    for (const level of ["", "&readConcernLevel=local"]) {
      const db = database(anySecondary() + level);
      await expect.poll(() => role(db), { timeout: 20_000, interval: 1 }).toBe("jo");
      const later = await Promise.all(Array.from({ length: 12 }, () => role(db)));
      expect(later).toEqual(Array(12).fill("jo"));
    }
  });

  test("the chosen secondary is read as the URL's user", async () => {
    const url = `${anySecondary().replace("//", "//sync:p%40ss%2Fword@")}&authSource=admin`;
    expect(await role(database(url), NOW)).toBe("jo");
  });

  test("behind one address, the secondary that is behind is refused after the other was read", async () => {
    const balancer = await startBalancer(ahead.port);
    const db = database(`mongodb://127.0.0.1:${balancer.port}/app?directConnection=true`, { maxLag: 0 });
    expect(await role(db)).toBe("jo");
    balancer.target = behind.port;
    expect(await role(db)).toContain("the secondary has yet to reach what an earlier read saw");
  });

  test("a read that may be old does not wait, and gives the lag of the secondary that it used", async () => {
    expect(await role(database(onlyBehind()), { maxAgeMs: 600_000 })).toBe("ida");
    expect(await role(database(onlyBehind(), { maxLag: "ignore" }), NOW)).toBe("ida");
    const [outcome] = await readAll(roles(database(onlyBehind())));
    expect(outcome).toMatchObject({ parts: [[["ida"]]], lagMs: expect.any(Number) });
    expect(await role(database(ahead.url, { maxLag: 0 }), NOW)).toBe("jo");
  });

  // This lets the secondary catch up, so it comes last.
  test("a read that must be recent waits for the secondary, through the set or directly", async () => {
    const urls = [onlyBehind(), behind.url];
    const waiting = Promise.all(urls.map((url) => role(database(url), NOW)));
    const refused = await Promise.all(urls.map((url) => role(database(url, { maxLag: 0 }), NOW)));
    expect(refused).toEqual(urls.map(() => expect.stringContaining("has yet to reach the primary's last write")));
    await behind.resume();
    expect(await waiting).toEqual(["jo", "jo"]);
  });
});
