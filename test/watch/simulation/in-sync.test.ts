import "./disk.js";
import { describe, expect, test } from "vitest";
import { simulatedTimeOf } from "./clock.js";
import { batchesOf, commit, MINUTE, range, removed, timeToRevoke, timeUntil, worldOf } from "./scenarios.js";

const teams = (isPolled = false) => worldOf({ teams: { factType: "in_team(User:_)", rows: range(0, 50), isPolled } });
const inSyncAt = ({ status }) => simulatedTimeOf(status.factTypes[0].inSyncAt);
const stateOf = ({ status }) => status.factTypes[0].state;

describe("a full pass", () => {
  test("repairs what others did to the store", async () => {
    const world = teams();
    await world.watching({ fullEverySeconds: 20 });
    world.store.put({ op: "add", fact: world.factOf("teams", "stray") });
    world.store.put({ op: "remove", fact: world.factOf("teams", "u0") });
    await world.run(25_000);
    expect(batchesOf(world)).toEqual([["remove stray", "add u0"]]);
  });

  test.for([false, true])("finds a row that went with no commit to show for it (polled: %s)", async (isPolled) => {
    const world = teams(isPolled);
    await world.watching({ fullEverySeconds: 20 });
    (world.db().tables.teams as Set<string>).delete("u0");
    await world.run(25_000);
    expect(batchesOf(world)).toEqual([["remove u0"]]);
  });

  test("waits for the commit of a grant that the application has written to the store first", async () => {
    const world = teams();
    world.store.put({ op: "add", fact: world.factOf("teams", "new") });
    world.timeline.after(1900, () => world.db().commit({ teams: ["+new"] }));
    await world.watching();
    expect(batchesOf(world).flat()).not.toContain("remove new");
  });

  test("waits for a replica to reach the time at which the store was read", async () => {
    const world = teams(true);
    world.db().lagMs = 8000;
    world.db().commit({ teams: ["-u0"] });
    world.store.put({ op: "remove", fact: world.factOf("teams", "u0") });
    await world.watching();
    await world.run(20_000);
    expect(batchesOf(world)).toEqual([]);
  });

  test("does not repeat or undo our own writes that landed while it read the store", async () => {
    const world = teams();
    await world.watching({ fullEverySeconds: 10 });
    world.store.readMs = 8000;
    const { reads } = world.store;
    await timeUntil(world, () => world.store.reads > reads);
    await world.run(5000);
    await commit(world, { teams: ["-u0", "+new"] }, 8000);
    expect(batchesOf(world)).toEqual([["remove u0", "add new"]]);
  });

  test("does not repeat the changes that were queued when it began", async () => {
    const world = teams();
    await world.watching({ fullEverySeconds: 3, maxRate: 60 });
    await commit(world, { teams: removed(range(0, 12)) }, 30_000);
    expect(batchesOf(world).flat()).toHaveLength(12);
  });

  test("does not grant what the source has revoked since the pass read it", async () => {
    const world = teams();
    world.store.put({ op: "add", fact: world.factOf("teams", "stray") });
    world.store.put({ op: "remove", fact: world.factOf("teams", "u0") });
    world.timeline.after(1200, () => world.db().commit({ teams: ["-u0"] }));
    await world.watching();
    expect(world.drift()).toEqual([]);
  });

  test("under strict, leaves a fact type with near misses untouched until they are mended", async () => {
    const world = teams();
    world.db().commit({ teams: ["-u0", "+U0"] });
    const watcher = world.start({ strict: true });
    await world.run(5000);
    await commit(world, { teams: ["-u1"] }, 5000);
    expect(stateOf(watcher)).toBe("failing");
    expect(batchesOf(world)).toEqual([]);
    await commit(world, { teams: ["+u0", "-U0"] }, 15_000);
    expect(batchesOf(world)).toEqual([["remove u1"]]);
  });
});

describe("the in-sync time", () => {
  test("stands still while an unanswered write may land, and a later pass mends one that does", async () => {
    const world = teams();
    const watcher = await world.watching();
    const sentAt = world.now;
    const fates = [{ landsAfterMs: 50_000 }];
    world.store.fateOf = () => fates.pop() ?? "answered";
    await commit(world, { teams: ["+brief"] });
    await commit(world, { teams: ["-brief"] }, MINUTE);
    expect(world.drift()).toEqual(["-in_team(User:brief)"]);
    expect(inSyncAt(watcher)).toBeLessThanOrEqual(sentAt);
    await world.run(20_000);
    expect(world.drift()).toEqual([]);
    expect(inSyncAt(watcher)).toBeGreaterThan(world.now - 7000);
  });

  test("subtracts a replica's known lag", async () => {
    const world = teams(true);
    world.db().lagMs = 20_000;
    const watcher = await world.watching({ intervalSeconds: 1 });
    await world.run(MINUTE);
    expect(world.now - inSyncAt(watcher)).toBeGreaterThanOrEqual(20_000);
    expect(world.now - inSyncAt(watcher)).toBeLessThan(23_000);
  });

  test.for(["held", "rejected", "skipped", "queued"])("stands still while something is %s", async (trouble) => {
    const world = teams();
    const watcher = await world.watching();
    const before = world.now;
    if (trouble === "rejected") world.store.refused.add("in_team(User:u0)");
    if (trouble === "queued") world.store.writeMs = 3 * MINUTE;
    const changes = trouble === "skipped" ? [`+${"x".repeat(600)}`] : removed(range(0, trouble === "held" ? 40 : 1));
    await commit(world, { teams: changes }, 2 * MINUTE);
    expect(inSyncAt(watcher)).toBeLessThanOrEqual(before);
  });
});

describe("of two watchers", () => {
  async function twoWatchers(isPolled = false, options = {}) {
    const world = teams(isPolled);
    const first = await world.watching(options);
    const second = world.start(options);
    await world.run(2000);
    expect(stateOf(second)).toBe("standby");
    return { world, first, second };
  }

  test("one that was frozen sends nothing once it wakes, not even a batch that was waiting for the rate", async () => {
    const { world, first } = await twoWatchers(false, { maxRate: 120 });
    await commit(world, { teams: ["+brief"] }, 100);
    first.clock.frozenUntil = world.now + 50_000;
    await commit(world, { teams: ["-brief"] }, MINUTE);
    expect(world.store.landings).toEqual([]);
  });

  test("one that is cut off from its lock stops writing before the other takes over", async () => {
    const { world, first, second } = await twoWatchers();
    world.db().cutOff.add(first.name);
    await timeUntil(world, () => second.said(/Taking over/).length > 0);
    await commit(world, { teams: ["-u0"] }, 5000);
    expect(world.store.landings.map(({ by }) => by)).toEqual([second.name]);
  });

  test("the one that takes over mends a write of the other that lands late", async () => {
    const { world, first } = await twoWatchers();
    world.store.fateOf = () => ({ landsAfterMs: 40_000 });
    world.db().commit({ teams: ["+brief"] });
    await timeUntil(world, () => world.store.requests > 0);
    first.stop();
    await world.run(100);
    world.store.fateOf = () => "answered";
    await commit(world, { teams: ["-brief"] }, 90_000);
    expect(batchesOf(world)).toEqual([["add brief"], ["remove brief"]]);
  });

  test("one that gets its lock back does not send the revocations that it had queued before", async () => {
    const { world, first, second } = await twoWatchers();
    world.store.takesWrites = false;
    await commit(world, { teams: ["-u0"] }, 100);
    world.db().cutOff.add(first.name);
    await timeUntil(world, () => second.said(/Taking over/).length > 0);
    await commit(world, { teams: ["+u0"] }, 1000);
    world.store.takesWrites = true;
    world.db().cutOff.delete(first.name);
    await timeUntil(world, () => stateOf(first) === "standby");
    second.stop();
    await world.run(MINUTE);
    expect(stateOf(first)).toBe("following");
    expect(batchesOf(world)).toEqual([]);
  });

  test("one that cannot log in gives way after 30 s", async () => {
    const { world, first } = await twoWatchers(true);
    world.db().refusesLogin.add(first.name);
    const waitedMs = await timeToRevoke(world, "teams", "u0");
    expect(waitedMs).toBeGreaterThan(30_000);
    expect(waitedMs).toBeLessThan(42_000);
    await world.run(5000);
    expect(stateOf(first)).toBe("standby");
  });

  test("only one holds a lock on the new server after a switchover, though the old one stays up", async () => {
    const { world } = await twoWatchers();
    world.db().switchOver();
    const third = world.start();
    await world.run(10_000);
    expect(world.db().lockHolder).toBe(third.name);
    expect(world.watchers.map(stateOf)).toEqual(["standby", "standby", "following"]);
  });
});

test("a lone watcher that cannot log in warns, takes its locks again, and goes on streaming", async () => {
  const world = teams();
  const watcher = await world.watching();
  world.db().refusesLogin.add(watcher.name);
  await world.run(2 * MINUTE);
  expect(await timeToRevoke(world, "teams", "u0")).toBeLessThan(4500);
  expect(watcher.said(/warning: db app: cannot connect/)).toHaveLength(1);
  expect(watcher.said(/warning.*releases its locks/)).toHaveLength(1);
});

test("a grant that is in flight when the lock is lost is taken back if it lands after its row has gone", async () => {
  const world = teams();
  await world.watching();
  world.store.writeMs = 20_000;
  await commit(world, { teams: ["+brief"] }, 100);
  world.store.writeMs = 0;
  world.db().dropConnections();
  await commit(world, { teams: ["-brief"] }, 30_000);
  expect(batchesOf(world)).toEqual([["add brief"], ["remove brief"]]);
});

test("a grant that is queued when the lock is lost is not sent once its row has gone", async () => {
  const world = teams();
  await world.watching();
  world.store.takesWrites = false;
  await commit(world, { teams: ["+brief"] }, 100);
  world.db().dropConnections();
  await world.run(1200);
  world.db().isDown = true;
  world.db().dropConnections();
  await commit(world, { teams: ["-brief"] }, 3000);
  world.db().isDown = false;
  world.store.takesWrites = true;
  await world.run(30_000);
  expect(batchesOf(world).flat()).not.toContain("add brief");
});

test("each cause of a lost connection is one error for all fact types, and it is not ready until one of them is back", async () => {
  const world = worldOf(
    Object.fromEntries(range(0, 22).map((name) => [name, { factType: `${name}(User:_)`, rows: ["ida"] }])),
  );
  const watcher = await world.watching();
  world.db().isDown = true;
  world.db().dropConnections();
  await world.run(20_000);
  expect(watcher.status.isReady).toBe(false);
  expect(watcher.said(/error/).length).toBeLessThanOrEqual(3);
  expect(
    watcher.said(/u0\(User:_\), u1\(User:_\), u2\(User:_\) and 19 more: db app: the connection was lost/),
  ).toHaveLength(1);
  world.db().isDown = false;
  await world.run(5000);
  expect(watcher.status.isReady).toBe(true);
  expect(watcher.said(/can be read again/)).toHaveLength(1);
});

test("a store that comes back from an outage without some facts gets them again", async () => {
  const world = teams();
  await world.watching();
  world.store.fateOf = () => "throttled";
  await commit(world, { teams: ["-u0"] }, 6 * MINUTE);
  world.store.put({ op: "remove", fact: world.factOf("teams", "u1") });
  world.store.fateOf = () => "answered";
  await world.run(20_000);
  expect(world.drift()).toEqual([]);
});

test("a watcher that has offered its locks to others looks at the store when it has them again", async () => {
  const world = teams();
  const watcher = await world.watching();
  world.db().refusesLogin.add(watcher.name);
  await timeUntil(world, () => watcher.said(/releases its locks/).length > 0);
  world.store.put({ op: "add", fact: world.factOf("teams", "stray") });
  await world.run(15_000);
  expect(world.drift()).toEqual([]);
});

test("under strict, a grant that was queued before its fact type failed is not sent once its row has gone", async () => {
  const world = worldOf({
    teams: { factType: "in_team(User:_)", rows: range(0, 50) },
    bans: { factType: "is_banned(User:_)", rows: [], denies: true, isPolled: true },
  });
  await world.watching({ strict: true, fullEverySeconds: 5 });
  world.db().broken.add("bans");
  await commit(world, { teams: ["+brief"] });
  world.store.put({ op: "remove", fact: world.factOf("teams", "u0") });
  world.store.put({ op: "add", fact: world.factOf("teams", "U0") });
  await world.run(10_000);
  await commit(world, { teams: ["-brief"] }, 10_000);
  world.store.put({ op: "remove", fact: world.factOf("teams", "U0") });
  world.db().broken.clear();
  await world.run(MINUTE);
  expect(batchesOf(world).flat()).toEqual(["add u0"]);
});

test("the standby never takes over because the leader moves its locks after a switchover", async () => {
  for (const offsetMs of [500, 2500, 4500]) {
    const world = teams();
    await world.watching();
    await world.run(offsetMs);
    const second = world.start();
    await world.run(7000);
    world.db().switchOver();
    await world.run(20_000);
    expect(second.said(/Taking over/), `started ${offsetMs} ms later`).toEqual([]);
    await world.end();
  }
});

test("two watchers do not share out the fact types of linked databases between them", async () => {
  const world = worldOf({
    roles: { factType: "has_role(User:_, String:_)", rows: ["ida\tadmin"], db: "accounts" },
    admins: { factType: "has_role(User:_, admin)", rows: ["jo"] },
    docs: { factType: "is_shared(Doc:_)", rows: ["pay"] },
  });
  const first = await world.watching();
  const second = world.start();
  await world.run(2500);
  first.clock.frozenUntil = world.now + 3000;
  world.db().dropConnections();
  await world.run(20_000);
  expect(first.status.factTypes.map(({ state }) => state)).toEqual(["following", "following", "following"]);
  expect(second.status.factTypes.map(({ state }) => state)).toEqual(["standby", "standby", "standby"]);
});

test("a standby that cannot log in leaves the locks to one that can", async () => {
  const world = teams();
  const first = await world.watching();
  const second = world.start();
  await world.run(2000);
  world.db().refusesLogin.add(second.name);
  first.stop();
  await world.run(3000);
  world.start();
  expect(await timeToRevoke(world, "teams", "u0")).toBeLessThan(5000);
});

test("the time that a watcher stood by does not count as an outage once it has taken over", async () => {
  const world = worldOf({
    teams: { factType: "in_team(User:_)", rows: range(0, 50) },
    docs: { factType: "is_shared(Doc:_)", rows: range(0, 50) },
  });
  const first = await world.watching();
  world.start();
  await world.run(MINUTE);
  first.stop();
  world.db().broken.add("teams");
  await commit(world, { docs: ["+pay"] }, 25_000);
  expect(world.holds("docs", "pay")).toBe(false);
});

test("two errors that take turns during one outage are each logged once", async () => {
  const world = teams(true);
  const watcher = await world.watching();
  const db = world.db();
  db.broken.add("teams");
  for (let turn = 0; turn < 6; turn++) {
    db.isDown = turn % 2 === 1;
    await world.run(12_000);
  }
  expect(watcher.said(/error.*does not exist/)).toHaveLength(1);
  expect(watcher.said(/error.*cannot connect/)).toHaveLength(1);
});
