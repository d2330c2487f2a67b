// `watch`, from the statement to the store's write.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import pg from "pg";
import { startPostgres } from "../../scripts/servers.js";
import { FACTSYNC, measure, report, whole } from "../sync/measure.js";
import { GRANTS, keyOf, QUERY, restore, seed, startStore, withWatcher } from "./rig.js";

const megabytes = (bytes) => `${whole(bytes / 1e6)} MB`;
const row = (name, memory, note, delays = []) =>
  report(`watch: ${name}`, { memory, p50: delays[delays.length >> 1] }, note);
const DELETE = "delete from grants where id = any($1)";
const FLIP = "update grants set role = case role when 'member' then 'admin' else 'member' end where id = any($1)";

/** `soak` runs only the 20 minutes under load. */
export async function watchRuns(folder, isSoak) {
  const postgres = await startPostgres({ settings: { wal_level: "logical", shared_buffers: "512MB" } });
  const store = await startStore(folder);
  try {
    await seed(postgres, folder);
    const rig = { postgres, store, folder, env: { ...store.env, DATABASE_URL: postgres.url } };
    for (const run of isSoak ? [soak] : [streamed, bulk, polled]) {
      await run(rig);
      await restore(postgres);
    }
  } finally {
    store.close();
    await postgres.stop();
  }
}

/** Sends statements at a steady rate, whether or not the earlier ones are through. Gives the sorted delays in ms. */
async function load({ postgres, store }, watcher, { sql, perSecond, rows, seconds, from = 0 }) {
  const pool = new pg.Pool({ connectionString: postgres.url, max: 4 });
  const [sent, delays, statements] = [new Map(), [], new Set()];
  store.onRemove = (key) => {
    assert.ok(sent.has(key), "a fact was removed that no statement touched");
    delays.push(performance.now() - sent.get(key));
    sent.delete(key);
  };
  const started = performance.now();
  for (let i = 0; i < perSecond * seconds; i++) {
    await sleep(started + (i * 1000) / perSecond - performance.now());
    const ids = Array.from({ length: rows }, (_, j) => ((from + i * rows + j) * 7919) % GRANTS);
    for (const id of ids) sent.set(keyOf(id), performance.now());
    const statement = pool.query(sql, [ids]).then(() => statements.delete(statement));
    statements.add(statement);
  }
  await Promise.all(statements);
  await watcher.until(() => sent.size === 0);
  await pool.end();
  return delays.sort((a, b) => a - b);
}

function percentiles(delays) {
  const at = (share) => `${whole(delays[Math.floor(share * (delays.length - 1))])} ms`;
  return `p50 ${at(0.5)}, p99 ${at(0.99)}, at most ${at(1)}`;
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
    const revocations = await load(rig, watcher, { sql: DELETE, perSecond: 100, rows: 1, seconds: 30 });
    row("100 revocations a second", watcher.memory(), percentiles(revocations), revocations);
    const changes = await load(rig, watcher, { sql: FLIP, perSecond: 200, rows: 10, seconds: 30, from: 3000 });
    row("2,000 role changes a second", watcher.memory(), percentiles(changes));
  });
}

async function bulk(rig) {
  await withWatcher(rig, ["--max-remove", "100%"], async (watcher) => {
    Object.assign(rig.store, { changes: 0, onRemove() {} });
    await rig.postgres.sql("update grants set role = 'admin' where id % 2 = 0");
    const committed = performance.now();
    await watcher.until(() => rig.store.changes >= GRANTS);
    assert.equal(rig.store.changes, GRANTS);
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

async function polled(rig) {
  await rig.postgres.sql("drop publication factsync");
  const started = performance.now();
  await rig.postgres.sql(`copy (${QUERY}) to '/dev/null'`);
  const read = `the server alone takes ${whole(performance.now() - started)} ms for a read`;
  await withWatcher(rig, [], async (watcher) => {
    await idle(watcher, "polled");
    const delays = await load(rig, watcher, { sql: DELETE, perSecond: 10, rows: 1, seconds: 30 });
    row("polled every 5 s", watcher.peak(), `${percentiles(delays)}; ${read}`, delays);
  });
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
