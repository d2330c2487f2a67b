import "./disk.js";
import { expect, onTestFinished, test } from "vitest";
import { Schedule } from "./schedule.js";

const SCHEDULES = Number(process.env.SCHEDULES ?? 60);
const FIRST = Number(process.env.FIRST_SCHEDULE ?? 0);

const checked = { revocations: 0, grants: 0, inSyncTimes: 0, locks: 0 };
const troubles = new Set<string>();

async function play(seed: number) {
  const schedule = new Schedule(seed);
  onTestFinished(() => schedule.world.end());
  await schedule.play();
  return schedule;
}

/** All that happened, in order. */
function traceOf({ events, world }: Schedule) {
  const logs = world.watchers.flatMap(({ name, log }) =>
    log.map((line) => line.replace(" ", ` ${name}: `).slice(0, 240)),
  );
  return [...events, ...logs].sort((a, b) => Number.parseFloat(a) - Number.parseFloat(b)).join("\n");
}

test.each(Array.from({ length: SCHEDULES }, (_, i) => FIRST + i))(
  "the watchers keep promises 1 to 3 at every step of schedule %i",
  async (seed) => {
    const schedule = await play(seed);
    expect(schedule.promises.violations.slice(0, 1), traceOf(schedule)).toEqual([]);
    for (const [name, times] of Object.entries(schedule.promises.checked)) checked[name] += times;
    for (const event of schedule.events) troubles.add(event.replace(/^\S+ | \(.*/g, ""));
  },
);

test.runIf(SCHEDULES >= 60)("the schedules met every kind of trouble, and every check had work", ({ annotate }) => {
  annotate(JSON.stringify(checked));
  expect(troubles.size).toBe(22);
  for (const [name, times] of Object.entries(checked)) expect(times, name).toBeGreaterThan(1000);
});

test("a seed replays the same schedule", async () => {
  const first = await play(7);
  await first.world.end();
  const second = await play(7);
  expect(second.world.store.landings).toEqual(first.world.store.landings);
  expect(traceOf(second)).toBe(traceOf(first));
});
