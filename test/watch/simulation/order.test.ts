import "./disk.js";
import { expect, test } from "vitest";
import {
  added,
  batchesOf,
  commit,
  MINUTE,
  members,
  ROLE,
  range,
  reconcileByHand,
  removed,
  timeToRevoke,
  timeUntil,
  worldOf,
} from "./scenarios.js";

const tables = (isPolled = true) => ({
  teams: { factType: "in_team(User:_)", rows: range(0, 50), isPolled },
  docs: { factType: "is_shared(Doc:_)", rows: range(0, 50) },
  bans: { factType: "is_banned(User:_)", rows: range(0, 50), denies: true, isPolled },
  seats: { factType: "has_seat(User:_)", rows: range(0, 50), db: "billing" },
});
const timeToGrant = (world, table: string, row: string) => {
  world.dbOf(table).commit({ [table]: [`+${row}`] });
  return timeUntil(world, () => world.holds(table, row));
};

test("a streamed grant asks for the poll at once, and follows the revocation and the ban that it finds", async () => {
  const world = worldOf(tables());
  await world.watching({ intervalSeconds: 600 });
  await commit(world, { teams: ["-u0"], bans: ["+eve"], docs: ["+pay"] });
  expect(batchesOf(world).flat().slice(0, 2).sort()).toEqual(["add eve", "remove u0"]);
  expect(batchesOf(world).flat().slice(2)).toEqual(["add pay"]);
});

test("a ban is as urgent as a revocation, and the lifting of one waits as a grant does", async () => {
  const world = worldOf({ ...tables(false), teams: tables().teams });
  await world.watching();
  world.db().locked.add("teams");
  await commit(world, { bans: ["+eve", "-u0"] }, 5000);
  expect(batchesOf(world)).toEqual([["add eve"]]);
});

test.for([false, true])(
  "a role change is one batch where nothing has to be waited for (polled: %s)",
  async (isPolled) => {
    const world = worldOf({ roles: { factType: ROLE, rows: members(0, 50), isPolled }, teams: tables(isPolled).teams });
    await world.watching({ maxRate: 60 });
    world.db().queryMs.set("teams", 100);
    await commit(
      world,
      { roles: [...removed(members(0, 1)), ...added(members(0, 1, "admin"))], teams: ["+new"] },
      10_000,
    );
    expect(batchesOf(world)[0]).toEqual(["remove u0", "add u0"]);
  },
);

test("a role change's remove goes at once when its add must wait", async () => {
  const world = worldOf({ roles: { factType: ROLE, rows: members(0, 50) }, teams: tables().teams });
  await world.watching();
  world.db().queryMs.set("teams", 3000);
  await commit(world, { roles: [...removed(members(0, 1)), ...added(members(0, 1, "admin"))] }, 100);
  expect(batchesOf(world)).toEqual([["remove u0"]]);
  await world.run(5000);
  expect(world.drift()).toEqual([]);
});

test("no grant goes until the last of 1,500 revocations that wait on disk has", async () => {
  const world = worldOf({ ...tables(false), teams: { factType: "in_team(User:_)", rows: range(0, 6000) } });
  world.store.mostEntries = 100;
  await world.watching();
  await commit(world, { teams: removed(range(0, 1500)), docs: ["+pay"] }, MINUTE);
  expect(batchesOf(world).flat().indexOf("add pay")).toBe(1500);
});

test.for(["broken", "locked"])(
  "grants wait 30 s for a table that is %s, once for each outage, and then warn",
  async (trouble) => {
    const world = worldOf(tables());
    const watcher = await world.watching();
    for (const outage of [1, 2]) {
      world.db()[trouble].add("teams");
      const waitedMs = await timeToGrant(world, "docs", `first${outage}`);
      expect(waitedMs).toBeGreaterThanOrEqual(29_000);
      expect(waitedMs).toBeLessThan(32_000);
      expect(await timeToGrant(world, "docs", `second${outage}`)).toBeLessThan(1000);
      await world.run(1000);
      expect(watcher.said(/warning: in_team.*grants of its db go on without it/)).toHaveLength(outage);
      world.db()[trouble].clear();
      await world.run(20_000);
      await timeToGrant(world, "docs", `between${outage}`);
    }
  },
);

test("grants do not wait for a fact type of another db", async () => {
  const world = worldOf(tables());
  await world.watching();
  world.db().isDown = true;
  world.db().dropConnections();
  expect(await timeToGrant(world, "seats", "new")).toBeLessThan(200);
});

test("grants wait for as long as bans cannot be read, and that is an error", async () => {
  const world = worldOf(tables());
  const watcher = await world.watching();
  world.db().broken.add("bans");
  expect(await timeToGrant(world, "docs", "pay")).toBe(Infinity);
  expect(watcher.said(/error: is_banned.*the grants of its db wait/)).toHaveLength(1);
  expect(await timeToRevoke(world, "docs", "u0")).toBeLessThan(200);
  world.db().broken.clear();
  await world.run(15_000);
  expect(world.drift()).toEqual([]);
});

test.for(["held", "refused", "poisoned"])("grants wait for as long as a new ban is %s", async (trouble) => {
  const world = worldOf({ ...tables(false), bans: { ...tables(false).bans, maxAdd: { count: 3 } } });
  const watcher = await world.watching();
  world.store[trouble]?.add("is_banned(User:u50)");
  await commit(world, { bans: added(range(50, trouble === "held" ? 60 : 51)), docs: ["+pay"] }, 20_000);
  await commit(world, { docs: ["-u0"] }, 5 * MINUTE);
  expect(batchesOf(world)).toEqual([["remove u0"]]);
  expect(watcher.said(/error/)).not.toEqual([]);
});

test.for([
  ["holds", 200],
  ["refused", 500],
  ["poisoned", 25_000],
] as const)(
  "a revocation that the guard or the store keeps back does not stop grants (%s)",
  async ([trouble, boundMs]) => {
    const world = worldOf(tables(false));
    await world.watching();
    world.store[trouble]?.add("in_team(User:u0)");
    world.db().commit({ teams: removed(range(0, trouble === "holds" ? 40 : 1)) });
    expect(await timeToGrant(world, "docs", "first")).toBeLessThan(boundMs);
    await world.run(10_000);
    expect(await timeToGrant(world, "docs", "second")).toBeLessThan(200);
  },
);

test("a revocation still goes first when the store comes back from a long outage", async () => {
  const world = worldOf(tables(false));
  await world.watching();
  world.store.takesWrites = false;
  await commit(world, { teams: ["-u0"], docs: ["+pay"] }, MINUTE);
  world.store.takesWrites = true;
  await world.run(10_000);
  expect(batchesOf(world).flat()).toEqual(["remove u0", "add pay"]);
});

test("after a gap, grants wait until every fact type of the db has been compared with the store", async () => {
  const world = worldOf(tables(false));
  await world.watching();
  world.store.put({ op: "add", fact: world.factOf("teams", "stray") });
  world.db().breakStreams();
  await commit(world, { docs: ["+pay", "-u0"] }, 10_000);
  expect(batchesOf(world).flat()).toEqual(["remove u0", "remove stray", "add pay"]);
});

test("grants wait for a full pass when a ban that returns may have been lifted by someone meanwhile", async () => {
  const world = worldOf(tables(false));
  await world.watching();
  await commit(world, { bans: removed(range(0, 40)) });
  reconcileByHand(world);
  await commit(world, { bans: ["+u0"], docs: ["+pay"] }, 10_000);
  expect(batchesOf(world).flat()).toEqual(["add u0", "add pay"]);
});

test("a fact type that cannot be read never sends the grants that it found before", async () => {
  const world = worldOf(tables());
  await world.watching();
  world.db().queryMs.set("bans", 3000);
  await commit(world, { docs: ["+pay"] }, 100);
  world.db().broken.add("docs");
  await commit(world, { docs: ["-pay"] }, 2 * MINUTE);
  expect(world.holds("docs", "pay")).toBe(false);
});

test("at the start, it is ready without waiting for the grants that a broken fact type holds up", async () => {
  const world = worldOf(tables());
  world.db().broken.add("teams");
  world.db().commit({ docs: ["+pay"] });
  const watcher = world.start();
  expect(await timeUntil(world, () => watcher.isReady)).toBeLessThan(5000);
  expect(world.holds("docs", "pay")).toBe(false);
});
