// `watch`, from the statement to the store's write.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { startPostgres } from "../../scripts/servers.js";
import { FACTSYNC, measure, report, whole } from "../sync/measure.js";
import { load, percentiles } from "./load.js";
import { buildsToMeasure, polledRevocations, streamedRevocations, touchedTenant } from "./revocations.js";
import { restore, seed, startStore, withoutStream, withWatcher } from "./rig.js";

const megabytes = (bytes) => `${whole(bytes / 1e6)} MB`;
const row = (name, memory, note) => report(`watch: ${name}`, { memory }, note);
const FLIP = "update grants set role = case role when 'member' then 'admin' else 'member' end where id = any($1)";

const FULL_SIZE = { label: "watch", grants: 1_000_000, seconds: 30 };
const REVOCATIONS = [streamedRevocations, polledRevocations, touchedTenant];

/** `seconds` is the length of the load behind each revocation row. */
export const WATCH_GROUPS = {
  watch: { ...FULL_SIZE, runs: [streamed, bulk, idlePolled, ...REVOCATIONS] },
  "watch-revocations": { ...FULL_SIZE, runs: REVOCATIONS },
  "watch-smoke": { label: "watch-smoke", grants: 100_000, seconds: 3, runs: REVOCATIONS },
  "watch-soak": { ...FULL_SIZE, runs: [soak] },
};

export async function watchRuns(folder, group) {
  const { runs, ...size } = WATCH_GROUPS[group];
  const builds = buildsToMeasure();
  const postgres = await startPostgres({ settings: { wal_level: "logical", shared_buffers: "512MB" } });
  const store = await startStore(folder);
  try {
    const rig = { ...size, builds, postgres, store, folder, env: { ...store.env, DATABASE_URL: postgres.url } };
    await seed(rig);
    for (const run of runs) {
      await run(rig);
      await restore(rig);
    }
  } finally {
    store.close();
    await postgres.stop();
  }
}

async function idle(watcher, name) {
  await sleep(10_000);
  const before = watcher.cpuSeconds();
  await sleep(30_000);
  row(`idle, ${name}`, watcher.memory(), `${(((watcher.cpuSeconds() - before) / 30) * 100).toFixed(1)}% of a core`);
}

function streamed(rig) {
  return withWatcher(rig, [], async (watcher) => {
    assert.match(watcher.log(), /Streamed/);
    await idle(watcher, "streamed");
    const changes = await load(rig, watcher, { sql: FLIP, perSecond: 200, rows: 10, seconds: 30 });
    row("2,000 role changes a second", watcher.memory(), percentiles(changes));
  });
}

async function bulk(rig) {
  await withWatcher(rig, ["--max-remove", "100%"], async (watcher) => {
    Object.assign(rig.store, { changes: 0, onRemove() {} });
    await rig.postgres.sql("update grants set role = 'admin' where id % 2 = 0");
    const committed = performance.now();
    await watcher.until(() => rig.store.changes >= rig.grants);
    assert.equal(rig.store.changes, rig.grants);
    const seconds = (performance.now() - committed) / 1000;
    report("watch: one statement changes 500,000 rows", { seconds, memory: watcher.peak() }, "From its commit");
  });
  const plain = await measure(
    rig,
    [FACTSYNC, "reconcile", "--perform-updates", "--max-remove", "100%", "watch.yaml"],
    1,
  );
  report("watch: `reconcile` applies the same change", plain);
}

function idlePolled(rig) {
  return withoutStream(rig, () => withWatcher(rig, [], (watcher) => idle(watcher, "polled")));
}

function soak(rig) {
  return withWatcher(rig, ["--max-remove", "100%"], async (watcher) => {
    for (let part = 0; part < 10; part++) {
      const delays = await load(rig, watcher, {
        sql: FLIP,
        perSecond: 100,
        rows: 5,
        seconds: 120,
        from: part * 60_000,
      });
      const [{ count }] = await rig.postgres.sql(
        "select count(*) from pg_stat_activity where application_name = 'factsync'",
      );
      const held = `${count} connections, ${watcher.files()} files of ${megabytes(watcher.disk())}`;
      row(`minute ${2 * part + 2} at 500 role changes a second`, watcher.memory(), `${held}; ${percentiles(delays)}`);
    }
  });
}
