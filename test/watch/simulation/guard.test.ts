import "./disk.js";
import { describe, expect, test } from "vitest";
import {
  added,
  batchesOf,
  commit,
  heldBy,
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

const rolesOf = (count: number, more = {}) => worldOf({ roles: { factType: ROLE, rows: members(0, count), ...more } });
const BANS = { factType: "is_banned(User:_)", rows: range(0, 100), denies: true };

describe("the watcher's default guard", () => {
  test("holds a mass removal and says so once, lets a lone revocation pass it, and drops it as the rows return", async () => {
    const world = rolesOf(100);
    const watcher = await world.watching();
    await commit(world, { roles: removed(members(5, 100)) }, 2000);
    expect(heldBy(watcher)).toBe(95);
    expect(await timeToRevoke(world, "roles", members(4, 5)[0])).toBeLessThan(200);

    // Halfway through the reload, what is still missing would pass.
    await commit(world, { roles: added(members(5, 80)) }, 1500);
    await commit(world, { roles: added(members(80, 81)) }, 1500);
    await commit(world, { roles: added(members(81, 99)) }, 15_000);
    expect(batchesOf(world)).toEqual([["remove u4"], ["remove u99"]]);
    expect(watcher.said(/error/)).toEqual([expect.stringMatching(/would remove 95 of 100 facts.*--max-remove 100%/)]);
    expect(watcher.said(/the hold has ended/)).toHaveLength(1);
  });

  test("stops a tenant that leaves in batches at 30%, for longer than its window, and still demotes an admin", async () => {
    const world = rolesOf(1000);
    const watcher = await world.watching();
    for (let i = 0; i < 12; i++) await commit(world, { roles: removed(members(50 * i, 50 * i + 50)) });
    await world.run(12 * MINUTE);
    expect(world.store.facts.size).toBe(700);
    expect(heldBy(watcher)).toBe(300);
    expect(await timeToRevoke(world, "roles", members(999, 1000)[0])).toBeLessThan(200);
  });

  test.for([
    ["roles", 50],
    ["bans", 70],
  ] as const)("stops a delete of %s that goes row by row at %i of 100", async ([table, left]) => {
    const world = worldOf({ [table]: table === "bans" ? BANS : { factType: ROLE, rows: members(0, 100) } });
    await world.watching();
    for (const row of [...world.db().tables[table]].slice(0, 90)) await commit(world, { [table]: [`-${row}`] }, 200);
    await world.run(11 * MINUTE);
    expect(world.store.facts.size).toBe(left);
  });

  test("lets the last nine facts of a healthy source go one by one", async () => {
    const world = rolesOf(9);
    await world.watching();
    for (const row of members(0, 9)) await commit(world, { roles: [`-${row}`] });
    expect(world.drift()).toEqual([]);
  });

  test("never holds steady churn, though it replaces a small table five times over", async () => {
    const world = rolesOf(40);
    const watcher = await world.watching();
    for (let i = 0; i < 200; i++)
      await commit(world, { roles: [`-${members(i, i + 1)}`, `+${members(i + 40, i + 41)}`] });
    expect(world.drift()).toEqual([]);
    expect(watcher.log).toEqual([]);
  });

  test("forgets a size that is over 10 minutes old while nothing is held", async () => {
    const world = rolesOf(100);
    await world.watching();
    await commit(world, { roles: removed(members(0, 25)) }, 11 * MINUTE);
    await commit(world, { roles: removed(members(25, 45)) });
    expect(world.drift()).toEqual([]);
  });

  test("judges each held change set again by itself", async () => {
    const world = rolesOf(100);
    const watcher = await world.watching();
    await commit(world, { roles: removed(members(0, 25)) });
    await commit(world, { roles: removed(members(25, 65)) });
    await commit(world, { roles: removed(members(65, 77)) });
    expect(heldBy(watcher)).toBe(52);
    await commit(world, { roles: added(members(100, 110)) }, 12_000);
    expect(heldBy(watcher)).toBe(40);
  });

  test("does not let later adds excuse a mass removal", async () => {
    const world = rolesOf(20);
    const watcher = await world.watching({ fullEverySeconds: 10 });
    await commit(world, { roles: [...removed(members(0, 20)), ...added(members(20, 120))] }, MINUTE);
    expect(heldBy(watcher)).toBe(20);
    expect(world.store.facts.size).toBe(120);
  });

  test("keeps what was held in its own set after a gap, so a revocation made during the gap passes", async () => {
    const world = rolesOf(100);
    const watcher = await world.watching();
    await commit(world, { roles: removed(members(0, 60)) });
    world.db().dropConnections();
    expect(await timeToRevoke(world, "roles", members(99, 100)[0])).toBeLessThan(10_000);
    await world.run(2000);
    expect(heldBy(watcher)).toBe(60);
  });

  test("accepts the smaller size once someone has made the held removes", async () => {
    const world = rolesOf(100);
    const watcher = await world.watching();
    await commit(world, { roles: removed(members(0, 80)) });
    reconcileByHand(world);
    await world.run(MINUTE + 5000);
    expect(watcher.said(/the hold has ended/)).toHaveLength(1);
    expect(await timeToRevoke(world, "roles", members(99, 100)[0])).toBeLessThan(200);
  });

  test("adds rows that return just after someone has made their held removes", async () => {
    const world = rolesOf(100);
    await world.watching();
    await commit(world, { roles: removed(members(0, 80)) });
    reconcileByHand(world);
    await commit(world, { roles: added(members(0, 80)) }, 5000);
    expect(world.drift()).toEqual([]);
  });

  test("holds the one remove of a source that has been empty since the start", async () => {
    const world = rolesOf(1);
    world.db().commit({ roles: removed(members(0, 1)) });
    const watcher = await world.watching();
    expect(watcher.said(/error.*its source is empty/)).toHaveLength(1);
    expect(world.store.facts.size).toBe(1);
  });

  test.for([false, true])(
    "demotes an admin although an overlapping fact type's source has always been empty (polled: %s)",
    async (isPolled) => {
      const world = worldOf({
        roles: { factType: ROLE, rows: members(0, 50, "admin"), isPolled },
        owners: { factType: "has_role(User:_, String:admin, Org:_)", rows: [], isPolled },
      });
      const watcher = await world.watching({ intervalSeconds: 1 });
      expect(await timeToRevoke(world, "roles", members(0, 1, "admin")[0])).toBeLessThan(1500);
      expect(watcher.said(/error/)).toEqual([]);
    },
  );

  test("does not let a held add through because its row goes and returns while the store is down", async () => {
    const world = rolesOf(100, { maxAdd: { count: 5 } });
    await world.watching();
    await commit(world, { roles: added(members(100, 120, "admin")) });
    world.store.takesWrites = false;
    for (const row of members(100, 120, "admin")) {
      await commit(world, { roles: [`-${row}`] }, 200);
      await commit(world, { roles: [`+${row}`] }, 200);
    }
    world.store.takesWrites = true;
    await world.run(MINUTE);
    expect(world.store.facts.size).toBe(105);
  });

  test.for([
    ["has_role(User:_, Role:_, Org:_)", (i, role) => `u${i}\t${role}\tacme`],
    ["has_level(User:_, Integer:_)", (i, role) => `u${i}\t${role}`],
  ] as const)("holds the later half of a role change in %s", async ([factType, rowOf]) => {
    const rows = (role: number) => range(0, 20, (i) => rowOf(i, role));
    const world = worldOf({ roles: { factType, rows: rows(1) } });
    await world.watching();
    await commit(world, { roles: removed(rows(1)) });
    await commit(world, { roles: added(rows(2)) }, 10_000);
    expect(batchesOf(world)).toEqual([]);
  });

  test("removes a held grant that someone let through, and whose row went while another watcher had the lock", async () => {
    const world = rolesOf(100, { maxAdd: { count: 5 } });
    const first = await world.watching();
    const second = world.start();
    await commit(world, { roles: added(members(100, 120)) }, 3000);
    reconcileByHand(world);
    world.db().cutOff.add(first.name);
    await timeUntil(world, () => world.db().lockHolder === second.name);
    world.db().cutOff.clear();
    await world.run(10_000);
    second.stop();
    expect(await timeToRevoke(world, "roles", members(100, 101)[0])).toBeLessThan(5000);
  });

  test("is not in sync while it holds a grant whose revocation it has sent as a precaution", async () => {
    const world = rolesOf(100, { maxAdd: { count: 0 } });
    const watcher = await world.watching();
    await commit(world, { roles: added(members(100, 101)) });
    reconcileByHand(world);
    world.store.fateOf = () => "throttled";
    world.store.readMs = 3000;
    await commit(world, { roles: removed(members(100, 101)) }, 200);
    await commit(world, { roles: added(members(100, 101)) }, 90_000);
    world.store.fateOf = () => "answered";
    await world.run(20_000);
    expect(world.drift()).toHaveLength(1);
    expect(heldBy(watcher)).toBe(1);
  });

  test("advises a command that has the watcher's own limit on removes too", async () => {
    const world = rolesOf(100);
    const watcher = await world.watching({ maxAdd: { count: 5 }, maxRemove: { percent: 100 } });
    await commit(world, { roles: [...removed(members(0, 100)), ...added(members(0, 100, "admin"))] });
    expect(watcher.said(/--max-add 100 --max-remove 100%` once/)).toHaveLength(1);
  });

  test("does not let go of what it held while it may have missed the rows' return", async () => {
    const world = rolesOf(100, { maxRemove: { count: 30 } });
    await world.watching();
    await commit(world, { roles: removed(members(0, 20)) });
    await commit(world, { roles: removed(members(20, 40)) });
    world.db().isDown = true;
    world.db().dropConnections();
    await commit(world, { roles: added(members(20, 40)) }, 11 * MINUTE);
    // The pass finds a stray fact, so it waits for the sources to settle, and they are read meanwhile.
    world.store.put({ op: "add", fact: world.factOf("roles", members(500, 501)[0]) });
    world.db().isDown = false;
    await world.run(MINUTE);
    expect(batchesOf(world).flat().slice(20)).toEqual(["remove u500"]);
  });
});

describe("a limit that the user has set", () => {
  test("counts the removes of 10 minutes together, and lets held ones go once there is room", async () => {
    const world = rolesOf(100, { maxRemove: { count: 5 } });
    const watcher = await world.watching();
    for (const row of members(0, 8)) await commit(world, { roles: [`-${row}`] });
    expect(watcher.said(/error/)).toEqual([
      expect.stringContaining("would remove 6 of 100 facts (6%; the limit is 5) within"),
    ]);
    expect(world.store.facts.size).toBe(95);
    await world.run(11 * MINUTE);
    expect(world.drift()).toEqual([]);
  });

  test("does not count a rejected remove again each time that it is tried", async () => {
    const world = rolesOf(100, { maxRemove: { count: 3 } });
    await world.watching();
    world.store.refused.add("has_role(User:u0, String:member, Org:acme)");
    await commit(world, { roles: removed(members(0, 1)) }, 5 * MINUTE);
    expect(await timeToRevoke(world, "roles", members(1, 2)[0])).toBeLessThan(200);
  });

  test("as a percentage of adds lets a first load pass, and sets later adds against it", async () => {
    const world = rolesOf(5);
    world.store.facts.clear();
    const watcher = await world.watching({ maxAdd: { percent: 50 }, fullEverySeconds: 5 });
    await commit(world, { roles: added(members(5, 7)) });
    await commit(world, { roles: [...removed(members(0, 7)), ...added(members(100, 200))] }, MINUTE);
    expect(watcher.said(/error/)).toEqual([expect.stringContaining("would add 102 facts to the 5 stored")]);
    expect(world.store.facts.size).toBe(0);
  });

  test("on adds keeps those that it holds from making up for removes", async () => {
    const world = rolesOf(100);
    await world.watching({ maxAdd: { count: 5 } });
    await commit(world, { roles: removed(members(0, 20)) });
    await commit(world, { roles: [...removed(members(20, 40)), ...added(members(100, 120))] });
    expect(world.store.facts.size).toBe(80);
  });
});

describe("both halves of a role change are held together", () => {
  const promotion = { roles: [...removed(members(0, 20)), ...added(members(0, 20, "admin"))] };
  const byRole = (memberCount: number, isPolled = false) =>
    worldOf({
      admins: { factType: "has_role(User:_, admin, Org:acme)", rows: ["root"] },
      members: { factType: "has_role(User:_, member, Org:acme)", rows: range(0, memberCount), isPolled },
    });
  const promotionByRole = { members: removed(range(0, 20)), admins: added(range(0, 20)) };

  test.for([
    ["the removes", 20, {}],
    ["the adds", 200, { maxAdd: { count: 5 } }],
  ] as const)("when the guard objects to %s", async ([, count, options]) => {
    const world = rolesOf(count);
    await world.watching(options);
    await commit(world, promotion, 2 * MINUTE);
    expect(batchesOf(world)).toEqual([]);
  });

  test.for([
    ["the removes", 20, false, {}],
    ["the removes, and they are polled", 20, true, {}],
    ["the adds", 200, false, { maxAdd: { count: 5 } }],
  ] as const)(
    "across fact types that do not overlap, when the guard objects to %s",
    async ([, count, isPolled, options]) => {
      const world = byRole(count, isPolled);
      await world.watching(options);
      world.db().queryMs.set("admins", isPolled ? 0 : 700);
      await commit(world, promotionByRole, 2 * MINUTE);
      expect(batchesOf(world)).toEqual([]);
      await commit(world, { members: added(range(0, 20)), admins: [...removed(range(0, 20)), "+new"] }, MINUTE);
      expect(batchesOf(world)).toEqual([["add new"]]);
    },
  );

  test("across fact types, when the migration ran before the watcher started, until someone makes the removes", async () => {
    const world = byRole(20);
    world.db().commit(promotionByRole);
    await world.watching();
    await world.run(2 * MINUTE);
    expect(batchesOf(world)).toEqual([]);
    for (const row of range(0, 20)) world.store.put({ op: "remove", fact: world.factOf("members", row) });
    await world.run(2 * MINUTE);
    expect(world.drift()).toEqual([]);
  });
});

describe("a row that can make no fact", () => {
  const LONG = "x".repeat(600);

  test.for([false, true])("is skipped and reported, and stops no revocation (polled: %s)", async (isPolled) => {
    const world = rolesOf(20, { isPolled });
    const watcher = await world.watching();
    await commit(world, { roles: [`+${LONG}\tmember\tacme`] }, 6000);
    expect(watcher.said(/error.*skipped 1 row.*600 bytes/)).toHaveLength(1);
    expect(await timeToRevoke(world, "roles", members(0, 1)[0])).toBeLessThan(5500);
    expect(watcher.status.factTypes[0].state).toBe("following");
  });

  test("may be a healthy source's last, turned NULL", async () => {
    const world = rolesOf(1);
    const watcher = await world.watching();
    await commit(world, { roles: [...removed(members(0, 1)), "+u0\t\\N\tacme"] });
    expect(world.store.facts.size).toBe(0);
    expect(watcher.said(/error.*skipped 1 row.*NULL/)).toHaveLength(1);
  });

  test("keeps bans from being lifted until it is gone, but not from being added", async () => {
    const world = worldOf({ bans: BANS });
    await world.watching();
    await commit(world, { bans: ["-u0", `+${LONG}`, "+eve"] }, MINUTE);
    expect(batchesOf(world)).toEqual([["add eve"]]);
    await commit(world, { bans: [`-${LONG}`] }, 10_000);
    expect(world.drift()).toEqual([]);
  });
});

describe("the guard never creates access", () => {
  test.for([15, 3000])("by holding the removes of %i rows whose adds are still queued", async (count) => {
    const world = rolesOf(20);
    await world.watching();
    world.store.takesWrites = false;
    await commit(world, { roles: added(members(100, 100 + count, "admin")) });
    await commit(world, { roles: removed(members(0, 1)) });
    await commit(world, { roles: removed(members(100, 100 + count, "admin")) });
    world.store.takesWrites = true;
    await world.run(MINUTE);
    expect(world.drift()).toEqual([]);
    expect(await timeToRevoke(world, "roles", members(1, 2)[0])).toBeLessThan(200);
  });

  test("by letting the second step of a migration pass beside the first, and it reports both", async () => {
    const world = rolesOf(20);
    const watcher = await world.watching();
    const change = (from: string, to: string) =>
      commit(world, { roles: [...removed(members(0, 20, from)), ...added(members(0, 20, to))] }, MINUTE);
    await change("member", "temporary");
    await change("temporary", "admin");
    expect(watcher.said(/error/)).toHaveLength(2);
    await change("admin", "member");
    expect(batchesOf(world)).toEqual([]);
    expect(heldBy(watcher)).toBe(0);
  });
});

test("a member of a tenant whose removal is held may still join another tenant", async () => {
  const world = rolesOf(20);
  await world.watching();
  await commit(world, { roles: removed(members(0, 15)) });
  await commit(world, { roles: ["+u0\tmember\tglobex"] });
  expect(batchesOf(world)).toEqual([["add u0"]]);
});

test("a hold that grows is reported again, but not for each change set", async () => {
  const world = rolesOf(100);
  const watcher = await world.watching();
  for (const row of members(0, 70)) await commit(world, { roles: [`-${row}`] }, 200);
  await world.run(MINUTE);
  expect(watcher.said(/error/)).toEqual([
    expect.stringContaining("would remove 1 of 50 facts"),
    expect.stringContaining("has held 19 more changes, and holds 20 in all"),
  ]);
});
