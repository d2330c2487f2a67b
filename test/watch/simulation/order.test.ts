import "./disk.js";
import { describe, expect, test } from "vitest";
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

test("after a takeover, an outage does not count from a read that failed under an earlier lease", async () => {
  const world = worldOf({ teams: tables().teams, docs: tables().docs });
  const first = await world.watching();
  const second = world.start();
  await world.run(5000);
  world.db().cutOff.add(first.name);
  await timeUntil(world, () => world.db().lockHolder === second.name);
  world.db().cutOff.clear();
  await world.run(MINUTE);

  second.stop();
  world.db().isDown = true;
  world.db().dropConnections();
  await world.run(5000);
  world.db().broken.add("teams");
  world.db().isDown = false;
  expect(await timeToGrant(world, "docs", "pay")).toBeGreaterThanOrEqual(29_000);
  expect(world.holds("docs", "pay")).toBe(true);
});

test("an outage ends when its fact type is read again, even if the pass that follows is slow", async () => {
  const world = worldOf({ teams: tables().teams, docs: tables().docs });
  await world.watching();
  world.db().broken.add("teams");
  await commit(world, { docs: ["+pay"] }, 20_000);
  world.store.readMs = MINUTE;
  world.db().broken.clear();
  await world.run(15_000);
  world.db().broken.add("teams");
  await commit(world, { teams: ["-u0"] }, 20_000);
  expect(world.holds("docs", "pay")).toBe(false);
});

describe("while the store will not list one fact type", () => {
  async function withFailingPasses() {
    const world = worldOf({ teams: tables().teams, docs: tables().docs });
    world.store.unlisted.add("in_team");
    return { world, watcher: await world.watching() };
  }

  test("the grants of its db go on after 30 s, with a warning", async () => {
    const { world, watcher } = await withFailingPasses();
    const waitedMs = await timeToGrant(world, "docs", "pay");
    expect(waitedMs).toBeGreaterThan(25_000);
    expect(waitedMs).toBeLessThan(45_000);
    await world.run(1000);
    expect(watcher.said(/warning: in_team.*grants of its db go on without it/)).toHaveLength(1);
  });

  test("they go on waiting for a pass that is only slow", async () => {
    const { world } = await withFailingPasses();
    world.store.put({ op: "add", fact: world.factOf("teams", "stray") });
    world.store.readMs = MINUTE;
    world.store.unlisted.clear();
    await timeToGrant(world, "docs", "pay");
    expect(batchesOf(world).flat()).toEqual(["remove stray", "add pay"]);
  });

  test("they still follow the revocations that its reads find", async () => {
    const world = worldOf({ teams: tables().teams, docs: tables().docs });
    await world.watching({ fullEverySeconds: 10 });
    world.store.unlisted.add("in_team");
    await world.run(2 * MINUTE);
    world.db().queryMs.set("teams", 2000);
    await commit(world, { teams: ["-u0"], docs: ["+pay"] }, 15_000);
    expect(batchesOf(world).flat()).toEqual(["remove u0", "add pay"]);
  });
});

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

test.for([1, 12])(
  "once someone has let a held promotion through, the firing of %i new admins still goes before a grant",
  async (count) => {
    const world = worldOf({ roles: { factType: ROLE, rows: members(0, 100) }, docs: tables().docs });
    world.store.readMs = 4000;
    await world.watching();
    await commit(world, { roles: [...removed(members(0, 60)), ...added(members(0, 60, "admin"))] });
    reconcileByHand(world);
    world.db().commit({ roles: removed(members(0, count, "admin")), docs: ["+pay"] });
    const firedInMs = await timeUntil(world, () => !world.holds("roles", members(0, 1, "admin")[0]));
    expect(firedInMs).toBeLessThan(count === 1 ? 200 : 7000);
    await world.run(1000);
    expect(batchesOf(world).flat().indexOf("add pay")).toBe(count);
  },
);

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

test.for([15, 1500])("each of %i role changes stays in one small batch, after the plain revocations", async (count) => {
  const world = worldOf({ roles: { factType: ROLE, rows: members(0, 6000) }, teams: tables(false).teams });
  world.store.mostEntries = 20;
  await world.watching();
  const promotion = [...removed(members(0, count)), ...added(members(0, count, "admin"))];
  await commit(world, { roles: [...promotion, ...removed(members(5000, 5025)), "+new\tadmin\tacme"] }, MINUTE);
  const batches = batchesOf(world);
  const batchOf = (change: string) => batches.findIndex((batch) => batch.includes(change));
  const lastPlainRevocation = Math.max(...range(5000, 5025).map((user) => batchOf(`remove ${user}`)));
  expect(range(0, count).filter((user) => batchOf(`add ${user}`) !== batchOf(`remove ${user}`))).toEqual([]);
  expect(range(0, count).filter((user) => batchOf(`add ${user}`) < lastPlainRevocation)).toEqual([]);
  expect(batchOf("add new")).toBe(batches.length - 1);
  expect(world.drift()).toEqual([]);
});

test("a role change's add does not overtake a plain revocation, and neither does any other grant", async () => {
  const world = worldOf({
    roles: { factType: ROLE, rows: members(0, 50) },
    teams: { ...tables(false).teams, rows: range(0, 500) },
  });
  await world.watching({ maxRate: 1200 });
  const roles = [...removed(members(0, 1)), ...added(members(0, 1, "admin")), "+new\tadmin\tacme"];
  await commit(world, { teams: removed(range(100, 140)), roles }, 10_000);
  expect(batchesOf(world).flat().slice(-2).sort()).toEqual(["add new", "add u0"]);
});

test("a grant does not overtake a revocation that waits a moment to stay with its role change", async () => {
  const world = worldOf({
    admins: { factType: "has_role(User:_, admin, Org:acme)", rows: ["root"], maxAdd: { count: 100 }, db: "billing" },
    members: { factType: "has_role(User:_, member, Org:acme)", rows: range(0, 50) },
    docs: tables().docs,
  });
  await world.watching();
  world.db("billing").queryMs.set("admins", 1500);
  world.db("billing").commit({ admins: ["+u0"] });
  await commit(world, { members: ["-u0"], docs: ["+pay"] }, 10_000);
  expect(batchesOf(world).flat()[0]).toBe("remove u0");
});

test("a grant does not overtake a revocation that has just failed", async () => {
  const world = worldOf(tables(false));
  await world.watching();
  const fates = ["lost", "lost", "lost"] as const;
  const left = [...fates];
  world.store.fateOf = (changes) => (changes.some(({ op }) => op === "remove") && left.pop()) || "answered";
  await commit(world, { teams: ["-u0"], docs: ["+pay"] }, 10_000);
  expect(batchesOf(world).flat()).toEqual(["remove u0", "add pay"]);
});

test("where the server has no snapshots, a grant waits for a later read of the fact types that were read before it", async () => {
  const world = worldOf({ teams: tables().teams, docs: { ...tables().docs, isPolled: true } });
  world.db().hasSnapshots = false;
  world.db().queryMs.set("teams", 100).set("docs", 200);
  await world.watching();
  const { wholeReads } = world.db();
  world.db().commit({ teams: ["+other"] });
  await timeUntil(world, () => world.db().wholeReads > wholeReads);
  await commit(world, { teams: ["-u0"], docs: ["+pay"] }, 10_000);
  const changes = batchesOf(world).flat();
  expect(changes.indexOf("remove u0")).toBeLessThan(changes.indexOf("add pay"));
});

test("a query that never ends counts as an outage", async () => {
  const world = worldOf(tables());
  await world.watching();
  world.db().queryMs.set("teams", 60 * MINUTE);
  expect(await timeToGrant(world, "docs", "pay")).toBeLessThan(35_000);
});

test("changes to rows whose adds are held neither stop other grants, nor have the store read all the time", async () => {
  const world = worldOf({ ...tables(false), teams: { ...tables(false).teams, maxAdd: { count: 5 } } });
  await world.watching();
  world.store.readMs = 700;
  await commit(world, { teams: added(range(100, 300)) });
  const { reads } = world.store;
  for (const row of range(100, 160)) {
    await commit(world, { teams: [`-${row}`] }, 400);
    expect(await timeToGrant(world, "docs", `for-${row}`)).toBeLessThan(200);
  }
  expect(world.store.reads - reads).toBeLessThan(8);
});

test("grants go on soon after the row of a rejected ban is deleted", async () => {
  const world = worldOf(tables(false));
  await world.watching();
  world.store.refused.add("is_banned(User:odd)");
  await commit(world, { bans: ["+odd"] }, 5000);
  world.db().commit({ bans: ["-odd"] });
  expect(await timeToGrant(world, "docs", "pay")).toBeLessThan(5000);
});
