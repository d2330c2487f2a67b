import "./disk.js";
import { expect, test } from "vitest";
import { commit, MINUTE, range, removed, timeToRevoke, timeUntil, worldOf } from "./scenarios.js";

/** The store answers 500 to the removes of this many facts, which have just been revoked. */
async function withBadRemoves(count: number) {
  const world = worldOf({
    teams: { factType: "in_team(User:_)", rows: range(0, 2000) },
    docs: { factType: "is_shared(Doc:_)", rows: range(0, 50) },
  });
  await world.watching();
  for (const user of range(0, count)) world.store.poisoned.add(`in_team(User:${user})`);
  await commit(world, { teams: removed(range(0, count)) });
  return world;
}

function loseRequestsWith(world, id: string, times: number) {
  let left = times;
  world.store.fateOf = (changes) => {
    if (left === 0 || !changes.some(({ fact }) => fact.args[0].id === id)) return "answered";
    left--;
    return "lost";
  };
}

test.for([1, 2])("a revocation whose request is lost %i times does not wait behind 100 bad ones", async (times) => {
  const world = await withBadRemoves(100);
  loseRequestsWith(world, "u999", times);
  expect(await timeToRevoke(world, "teams", "u999")).toBeLessThan(3000);
});

test("a grant goes on once each of 30 bad removes has failed alone for 15 s", async () => {
  const world = await withBadRemoves(30);
  world.db().commit({ docs: ["+pay"] });
  expect(await timeUntil(world, () => world.holds("docs", "pay"))).toBeLessThan(45_000);
});

test("a grant whose request is lost is tried again, though one of 100 bad removes is always due", async () => {
  const world = await withBadRemoves(100);
  world.db().commit({ docs: ["+first"] });
  loseRequestsWith(world, "first", 1);
  expect(await timeUntil(world, () => world.holds("docs", "first"))).toBeLessThan(2.5 * MINUTE);
});

test("while the store is down and a revocation waits, grants test it only every 10 s", async () => {
  const world = await withBadRemoves(0);
  world.store.takesWrites = false;
  let tests = 0;
  world.store.onSend = (_, changes) => {
    if (changes.every(({ op }) => op === "add")) tests++;
  };
  await commit(world, { teams: ["-u0"] });
  for (const doc of range(100, 160)) await commit(world, { docs: [`+${doc}`] });
  expect(tests).toBeGreaterThan(0);
  expect(tests).toBeLessThanOrEqual(5);
});

test("a revocation that meets a short outage does not wait behind 100 bad ones that came one by one", async () => {
  const world = await withBadRemoves(0);
  for (const user of range(0, 100)) {
    world.store.poisoned.add(`in_team(User:${user})`);
    await commit(world, { teams: [`-${user}`] }, 50);
  }
  world.store.takesWrites = false;
  await commit(world, { teams: ["-u999"] }, 3000);
  world.store.takesWrites = true;
  expect(await timeUntil(world, () => !world.holds("teams", "u999"))).toBeLessThan(4000);
});

test("a revocation whose request is lost does not wait for 100 bad ones that come just after it", async () => {
  const world = await withBadRemoves(0);
  loseRequestsWith(world, "u999", 1);
  for (const user of range(0, 100)) world.store.poisoned.add(`in_team(User:${user})`);
  await commit(world, { teams: ["-u999"] }, 60);
  await commit(world, { teams: removed(range(0, 100)) }, 3000);
  expect(world.holds("teams", "u999")).toBe(false);
});
