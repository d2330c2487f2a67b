import "./disk.js";
import { describe, expect, test } from "vitest";
import { added, commit, MINUTE, range, timeToRevoke, worldOf } from "./scenarios.js";

describe("two watchers of a fact type that reads the dbs app and west, whose lock is in app", () => {
  async function watchingBoth() {
    const world = worldOf({
      docs: { factType: "is_shared(Doc:_)", rows: range(0, 500) },
      teams: { factType: "in_team(User:_)", rows: range(0, 50), db: "west", alsoReads: "app", isPolled: true },
    });
    const first = await world.watching();
    const second = world.start();
    await world.run(2000);
    return { world, first, second };
  }

  test.for(["refusesLogin", "cutOff"])("the standby takes over when only the leader loses west (%s)", async (how) => {
    const { world, first, second } = await watchingBoth();
    world.db("west")[how].add(first.name);
    expect(await timeToRevoke(world, "teams", "u0")).toBeLessThan(50_000);
    expect(world.db().lockHolder).toBe(second.name);
  });

  test("the leader keeps its locks when west refuses both, and offers them only every 5 minutes", async () => {
    const { world, first, second } = await watchingBoth();
    world.db("west").refusesLogin.add(first.name).add(second.name);
    await world.run(4 * MINUTE);
    expect(first.said(/releases its locks/)).toHaveLength(1);
    expect(second.said(/Taking over/)).toEqual([]);
    expect(await timeToRevoke(world, "docs", "u0")).toBeLessThan(200);
  });

  test("a standby that west refuses still takes over when the leader ends", async () => {
    const { world, first, second } = await watchingBoth();
    world.db("west").refusesLogin.add(second.name);
    first.stop();
    expect(await timeToRevoke(world, "docs", "u0")).toBeLessThan(12_000);
  });
});

test("a grant waits while a ban of its db is left to another watcher, and that is an error", async () => {
  const world = worldOf({
    docs: { factType: "is_shared(Doc:_)", rows: range(0, 50) },
    teams: { factType: "in_team(User:_)", rows: range(0, 50), db: "west", alsoReads: "app", isPolled: true },
    bans: { factType: "is_banned(User:_)", rows: range(0, 50), db: "west", denies: true, maxAdd: { count: 3 } },
  });
  const first = await world.watching();
  const second = world.start();
  await world.run(2000);
  world.db().cutOff.add(first.name);
  await world.run(2 * MINUTE);
  await commit(world, { teams: ["+u50"], bans: added(range(50, 60)) }, MINUTE);
  expect(world.holds("teams", "u50")).toBe(false);
  expect(second.said(/error: is_banned.*wait until this watcher has its lock too/)).toHaveLength(1);
});
