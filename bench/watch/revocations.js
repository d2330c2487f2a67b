// The delay of a revocation: streamed, polled, and while a large tenant's row is being touched.
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { FACTSYNC, report, whole } from "../sync/measure.js";
import { load, percentile, percentiles, sorted } from "./load.js";
import { addLargeTenant, QUERY, restore, TENANT_MEMBERS, TOUCH_TENANT, withoutStream, withWatcher } from "./rig.js";

const DELETE = { sql: "delete from grants where id = any($1)", rows: 1 };
const TOUCH_EVERY_MS = 500;
/** Two builds take turns, so that a change in the machine's speed falls on both. */
const TURNS = 3;
/** Where the revocations that are not measured begin: well past those that are. */
const WARM_UP_FROM = 50_000;

/** This build, and the earlier release whose built checkout FACTSYNC_BENCH_RELEASE names, if it is set. */
export function buildsToMeasure() {
  const current = { suffix: "", program: FACTSYNC };
  const checkout = process.env.FACTSYNC_BENCH_RELEASE;
  if (!checkout) return [current];
  const missing = ["bin/factsync.js", "dist"].find((path) => !existsSync(resolve(checkout, path)));
  if (missing) throw new Error(`FACTSYNC_BENCH_RELEASE must name a built checkout, but ${checkout} has no ${missing}`);
  return [current, { suffix: " (earlier release)", program: resolve(checkout, "bin/factsync.js") }];
}

/**
 * Shares the rig's seconds among each build's turns, each with a fresh watcher. `measure` gives lists of delays by name.
 * The result has them for each build, joined and sorted.
 */
async function inTurns(rig, mode, measure) {
  const turns = rig.builds.length === 1 ? 1 : TURNS;
  const results = rig.builds.map((build) => ({ ...build, delays: {}, memory: 0 }));
  for (let turn = 0; turn < turns; turn++) {
    for (const result of results) {
      await withWatcher({ ...rig, program: result.program }, [], async (watcher) => {
        assert.match(watcher.log(), new RegExp(`^Watching .*${mode}`, "m"));
        const isStreamed = mode === "Streamed";
        if (isStreamed) await load(rig, watcher, { ...DELETE, perSecond: 100, seconds: 1, from: WARM_UP_FROM });
        for (const [name, delays] of Object.entries(await measure(watcher, rig.seconds / turns))) {
          result.delays[name] = sorted([...(result.delays[name] ?? []), ...delays]);
        }
        result.memory = Math.max(result.memory, isStreamed ? watcher.memory() : watcher.peak());
      });
      await restore(rig);
    }
  }
  return results;
}

function row({ label }, name, { suffix, memory }, delays, note) {
  report(`${label}: ${name}${suffix}`, { memory, p50: percentile(delays, 0.5) }, note);
}

/** The median of three reads of the query, by the server alone. */
async function timeOneRead({ postgres }) {
  const times = [];
  for (let i = 0; i < 3; i++) {
    const started = performance.now();
    await postgres.sql(`copy (${QUERY}) to '/dev/null'`);
    times.push(performance.now() - started);
  }
  return percentile(sorted(times), 0.5);
}

export async function streamedRevocations(rig) {
  const results = await inTurns(rig, "Streamed", async (watcher, seconds) => ({
    all: await load(rig, watcher, { ...DELETE, perSecond: 100, seconds }),
  }));
  for (const result of results) {
    row(rig, "100 revocations a second", result, result.delays.all, percentiles(result.delays.all));
  }
}

export async function polledRevocations(rig) {
  const read = `the server alone takes ${whole(await timeOneRead(rig))} ms for a read`;
  const results = await withoutStream(rig, () =>
    inTurns(rig, "Polled", async (watcher, seconds) => ({
      all: await load(rig, watcher, { ...DELETE, perSecond: 10, seconds }),
    })),
  );
  for (const result of results) {
    row(rig, "polled every 5 s", result, result.delays.all, `${percentiles(result.delays.all)}; ${read}`);
  }
}

/**
 * The target is a delay of at most 3 times that without the touches, or one read of the source if that is more. The
 * touches end with the last statement, so a watcher that they starve shows delays as long as its turn.
 *
 * The tenant stays in the source and the store, so this runs last.
 */
export async function touchedTenant(rig) {
  await addLargeTenant(rig);
  const readMs = await timeOneRead(rig);
  const results = await inTurns(rig, "Streamed", async (watcher, seconds) => {
    const revocations = { ...DELETE, perSecond: 20, seconds };
    const untouched = await load(rig, watcher, revocations);
    const timer = setInterval(() => rig.postgres.sql(TOUCH_TENANT), TOUCH_EVERY_MS);
    const stop = () => clearInterval(timer);
    const touched = await load(rig, watcher, { ...revocations, from: untouched.length, onAllSent: stop }).finally(stop);
    return { untouched, touched };
  });
  for (const result of results) {
    const { touched, untouched } = result.delays;
    const verdictAt = (share) => {
      const targetMs = Math.max(3 * percentile(untouched, share), readMs);
      return `p${share * 100} ${percentile(touched, share) <= targetMs ? "meets" : "misses"} ${whole(targetMs)} ms`;
    };
    const note = [
      `With the touches ${percentiles(touched)}`,
      `without them ${percentiles(untouched)}`,
      `one read of the source ${whole(readMs)} ms`,
      `target: ${verdictAt(0.5)}, ${verdictAt(0.99)}`,
    ].join("; ");
    row(rig, `a tenant of ${whole(TENANT_MEMBERS)} is touched twice a second`, result, touched, note);
  }
}
