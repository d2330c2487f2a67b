import "./disk.js";
import { describe, expect, test } from "vitest";
import { added, batchesOf, commit, MINUTE, range, removed, timeToRevoke, timeUntil, worldOf } from "./scenarios.js";

const twoTables = (isPolled = false, rows = 50) =>
  worldOf({
    teams: { factType: "in_team(User:_)", rows: range(0, rows), isPolled },
    docs: { factType: "is_shared(Doc:_)", rows: range(0, 50), isPolled },
  });

describe.for([
  ["streamed", false, 200],
  ["polled", true, 2500],
] as const)("a %s revocation does not wait for", ([, isPolled, boundMs]) => {
  test.for(["locked", "broken", "slow"])("another fact type's query that is %s", async (trouble) => {
    const world = twoTables(isPolled);
    await world.watching({ intervalSeconds: 1 });
    world.db()[trouble]?.add("teams");
    if (trouble === "slow") world.db().queryMs.set("teams", 15_000);
    for (const row of range(0, 12)) {
      await commit(world, { teams: [`-${row}`] }, 300);
      expect(await timeToRevoke(world, "docs", row)).toBeLessThan(boundMs);
      await world.run(3000);
    }
  });

  test("a lock on its own table that has since ended", async () => {
    const world = twoTables(isPolled);
    await world.watching({ intervalSeconds: 1 });
    world.db().locked.add("docs");
    await commit(world, { docs: ["-u0"] }, 9000);
    world.db().locked.clear();
    await timeUntil(world, () => !world.holds("docs", "u0"));
    expect(await timeToRevoke(world, "docs", "u1")).toBeLessThan(boundMs);
  });

  test("a full pass that is reading the store", async () => {
    const world = twoTables(isPolled);
    await world.watching({ intervalSeconds: 1, fullEverySeconds: 5 });
    world.store.readMs = MINUTE;
    await world.run(10_000);
    expect(await timeToRevoke(world, "docs", "u0")).toBeLessThan(boundMs);
  });
});

test("changes that overflow the stream again and again are found in the source, with no read of the store", async () => {
  const world = twoTables(false, 200);
  await world.watching();
  const { reads } = world.store;
  world.db().queryMs.set("teams", 1000);
  let tick = 0;
  const overflow = () => {
    world.db().commit({ teams: (tick++ % 2 === 0 ? added : removed)(range(1000, 1015)) });
    world.timeline.after(700, overflow);
  };
  overflow();
  await world.run(3000);
  expect(await timeToRevoke(world, "teams", "u7")).toBeLessThan(4500);
  expect(world.store.reads).toBe(reads);
});

test("a streamed revocation does not wait for the whole read of a full pass", async () => {
  const world = twoTables();
  await world.watching({ fullEverySeconds: 10 });
  const { wholeReads } = world.db();
  world.db().wholeReadMs = 20_000;
  await timeUntil(world, () => world.db().wholeReads > wholeReads + 1);
  expect(await timeToRevoke(world, "docs", "u0")).toBeLessThan(200);
});

test("a first pass that has waited long for a locked table is made again as soon as the table is free", async () => {
  const world = worldOf({ teams: { factType: "in_team(User:_)", rows: range(0, 50) } });
  world.store.readMs = 1000;
  const watcher = world.start();
  await timeUntil(world, () => world.store.reads > 0);
  world.db().locked.add("teams");
  world.db().commit({ teams: ["-u0"] });
  await timeUntil(world, () => watcher.said(/stays locked/).length > 0);
  world.db().locked.clear();
  expect(await timeUntil(world, () => !world.holds("teams", "u0"))).toBeLessThan(6000);
});

test("a revocation overtakes a first load and other revocations by the thousand, and is not undone by them", async () => {
  const world = twoTables(false, 4000);
  for (const row of range(2500, 4000)) world.store.put({ op: "remove", fact: world.factOf("teams", row) });
  world.start({ maxRate: 6000 });
  await world.run(3000);
  await commit(world, { teams: removed(range(0, 300)) });
  await commit(world, { teams: removed(range(300, 600)) });
  await commit(world, { teams: removed(range(3990, 4000)) });
  expect(await timeToRevoke(world, "teams", "u1000")).toBeLessThan(1200);
  await world.run(MINUTE);
  expect(world.drift()).toEqual([]);
});

test("a fact on which the store always fails is found among a thousand, is named, and holds up no other", async () => {
  const world = twoTables(false, 4000);
  const watcher = await world.watching();
  world.store.poisoned.add("in_team(User:u500)");
  await commit(world, { teams: removed(range(0, 1000)) }, 3000);
  expect(world.drift()).toEqual(["-in_team(User:u500)"]);
  for (const row of range(0, 10)) {
    await world.run(3100);
    expect(await timeToRevoke(world, "docs", row)).toBeLessThan(200);
  }
  expect(
    watcher.said(/error: the store takes other writes, but keeps failing on remove in_team\(User:u500\)/),
  ).toHaveLength(1);
});

test("after a batch has failed, its revocations are sent alone", async () => {
  const world = twoTables();
  await world.watching();
  world.store.poisoned.add("in_team(User:new)");
  await commit(world, { teams: ["-u0", "-u1", "+new"] }, 300);
  expect(batchesOf(world)).toEqual([["remove u0", "remove u1"]]);
});

test("through an outage of the store it asks about once a second, keeps memory bounded, and loses nothing", async () => {
  const world = twoTables(false, 400);
  const watcher = await world.watching({}, { changeSet: 10, queue: 40, overlay: 20 });
  world.store.takesWrites = false;
  let mostQueued = 0;
  for (let i = 0; i < 200; i++) {
    await commit(world, { teams: [`-u${i}`, `+u${400 + i}`] }, 500);
    mostQueued = Math.max(mostQueued, watcher.status.queued);
  }
  expect(world.store.requests).toBeLessThan(220);
  expect(mostQueued).toBeLessThan(160);
  expect(watcher.status.isReady).toBe(true);
  world.store.takesWrites = true;
  expect(await timeUntil(world, () => world.drift().length === 0)).toBeLessThan(7000);
  expect(watcher.said(/error: every write has failed|The store takes writes again/)).toHaveLength(2);
});

test("it gives up on the grants of a fact type that the store rejects wholesale, but never on a revocation", async () => {
  const world = twoTables(false, 200);
  await world.watching();
  for (const row of [...range(0, 29), ...range(200, 700)]) world.store.refused.add(`in_team(User:${row})`);
  await commit(world, { teams: [...removed(range(0, 30)), ...added(range(200, 700))] }, 20_000);
  expect(batchesOf(world)).toEqual([["remove u29"]]);
  expect(world.store.requests).toBeLessThan(150);
});

test("a narrowing query that fails is counted and logged once, and the changes are still found", async () => {
  const world = twoTables();
  const watcher = await world.watching();
  world.db().failsNarrowing = true;
  for (const row of range(0, 3)) expect(await timeToRevoke(world, "docs", row)).toBeLessThan(300);
  expect(watcher.said(/warning: is_shared.*it was read whole/)).toHaveLength(1);
});

test("a stream that breaks over and over leaves its fact types polled", async () => {
  const world = twoTables();
  const watcher = await world.watching();
  const breakAgain = () => {
    world.db().breakStreams();
    world.timeline.after(30, breakAgain);
  };
  breakAgain();
  expect(await timeToRevoke(world, "docs", "u0")).toBeLessThan(8000);
  await world.run(1000);
  expect(watcher.said(/is now polled: db app: the stream broke/)).not.toEqual([]);
});

test("it says so when nothing takes its report of the changes", async () => {
  const world = twoTables();
  let unblock = () => {};
  const blocked = new Promise<void>((resolve) => {
    unblock = resolve;
  });
  const watcher = await world.watching({ onChanges: () => blocked });
  await commit(world, { docs: ["-u0"] }, 11_000);
  expect(watcher.said(/error: stdout is blocked/)).toHaveLength(1);
  unblock();
  await world.run(100);
  expect(watcher.said(/being reported again/)).toHaveLength(1);
});

test("an idle watcher keeps one snapshot and a few files, and reads no table", async () => {
  const world = worldOf({
    teams: { factType: "in_team(User:_)", rows: range(0, 50), isPolled: true },
    docs: { factType: "is_shared(Doc:_)", rows: range(0, 50) },
  });
  await world.watching();
  for (const row of range(0, 20)) await commit(world, { docs: [`-${row}`], teams: [`+new-${row}`] });
  await world.run(10_000);
  const { wholeReads } = world.db();
  await world.run(MINUTE + 2500);
  expect(world.db().wholeReads).toBe(wholeReads);
  expect(world.db().openSnapshots).toBe(1);
  expect(world.files.size).toBe(2);
});

test("a fact on which the store hangs delays a revocation once, and after that only by a moment", async () => {
  const world = twoTables();
  const watcher = await world.watching();
  world.store.hanging.add("in_team(User:odd)");
  await commit(world, { teams: ["+odd"] }, MINUTE + 1000);
  for (const row of range(0, 5)) {
    expect(await timeToRevoke(world, "docs", row)).toBeLessThan(2500);
    await world.run(7000);
  }
  expect(watcher.said(/error.*add in_team\(User:odd\)/)).not.toEqual([]);
});

test("a fact on which the store hangs is tried so seldom that it leaves the writer to the grants", async () => {
  const world = twoTables();
  await world.watching();
  world.store.hanging.add("in_team(User:odd)");
  await commit(world, { teams: ["+odd"] }, 3 * MINUTE);
  await commit(world, { docs: ["+first"] }, 3 * MINUTE);
  const before = world.store.requests;
  await world.run(10 * MINUTE);
  expect(world.store.requests - before).toBeLessThanOrEqual(3);
});

test("a revocation does not wait for the store to be listed after the connection of the lock was lost", async () => {
  const world = twoTables();
  await world.watching();
  world.store.readMs = MINUTE;
  world.db().dropConnections();
  expect(await timeToRevoke(world, "docs", "u0")).toBeLessThan(3000);
});

test("a slow polled query is read by itself from then on", async () => {
  const world = twoTables(true);
  world.db().queryMs.set("teams", 15_000);
  await world.watching({ intervalSeconds: 1 });
  for (const row of range(0, 20)) {
    await commit(world, { teams: [`-${row}`] }, 3700);
    expect(await timeToRevoke(world, "docs", row)).toBeLessThan(1300);
  }
});

test("forty polled fact types take at most five connections, even while all but one are locked out", async () => {
  const names = range(0, 40);
  const world = worldOf(
    Object.fromEntries(
      names.map((name) => [name, { factType: `${name}(User:_)`, rows: ["ida", "jo"], isPolled: true }]),
    ),
  );
  await world.watching({ intervalSeconds: 1 });
  for (const name of names.slice(0, -1)) world.db().locked.add(name);
  expect(await timeToRevoke(world, "u39", "ida")).toBeLessThan(6000);
  expect(await timeToRevoke(world, "u39", "jo")).toBeLessThan(1500);
  world.db().locked.clear();
  expect(await timeToRevoke(world, "u20", "ida")).toBeLessThan(11_000);
  expect(world.db().plainReads.most).toBeLessThanOrEqual(5);
});

test.for([
  ["a small one", 1],
  ["a large one", 40],
] as const)("a change that waits, on disk or in memory, is not written once %s has reversed it", async ([, count]) => {
  const world = twoTables(false, 400);
  await world.watching({ maxRate: 600 }, { changeSet: 10, queue: 100, overlay: 100 });
  world.store.takesWrites = false;
  await commit(world, { teams: added(range(1000, 1005)) });
  await commit(world, { teams: added(range(2000, 2300)) });
  const late = [...range(1000, 1001), ...range(2000, 2300).filter((_, i) => i % 7 === 0)];
  for (let at = 0; at < late.length; at += count)
    await commit(world, { teams: removed(late.slice(at, at + count)) }, 100);
  world.store.takesWrites = true;
  await world.run(2 * MINUTE);
  expect(
    batchesOf(world)
      .flat()
      .filter((change) => late.includes(change.replace("add ", ""))),
  ).toEqual([]);
  expect(world.drift()).toEqual([]);
});

test("a queued revocation is not written once a large change has reversed it, however far back on disk that is", async () => {
  const world = twoTables();
  await world.watching({}, { changeSet: 10, queue: 100, overlay: 100 });
  world.store.takesWrites = false;
  await commit(world, { teams: removed(range(0, 9)) });
  await commit(world, { teams: added([...range(1000, 3000), ...range(0, 9)]) });
  world.store.takesWrites = true;
  await world.run(MINUTE);
  expect(batchesOf(world).join()).not.toContain("remove");
  expect(world.drift()).toEqual([]);
});
