import "./disk.js";
import { describe, expect, test } from "vitest";
import { MINUTE, range, timeToRevoke, worldOf } from "./scenarios.js";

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

  test("the standby takes over when west refuses the leader", async () => {
    const { world, first, second } = await watchingBoth();
    world.db("west").refusesLogin.add(first.name);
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

  test("no revocation of app waits when west is down", async () => {
    const { world } = await watchingBoth();
    world.db("west").isDown = true;
    for (const row of range(0, 60)) {
      expect(await timeToRevoke(world, "docs", row), row).toBeLessThan(200);
      await world.run(1000);
    }
  });
});
