// A steady load of statements, and the delay of each from its sending to the store's write.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import pg from "pg";
import { whole } from "../sync/measure.js";
import { keyOf } from "./rig.js";

/** Sends statements at a steady rate, whether or not the earlier ones are through. Gives the sorted delays in ms. */
export async function load(rig, watcher, { sql, perSecond, rows, seconds, from = 0, onAllSent }) {
  const { postgres, store, grants } = rig;
  const pool = new pg.Pool({ connectionString: postgres.url, max: 4 });
  const sent = new Map();
  const delays = [];
  const statements = new Set();
  store.onRemove = (key) => {
    // The store forgets its writes, so a watcher that reads it again repeats its removes.
    if (!sent.has(key) && store.removed.has(key)) return;
    assert.ok(sent.has(key), "a fact was removed that no statement touched");
    delays.push(performance.now() - sent.get(key));
    sent.delete(key);
    if (sql.startsWith("delete")) store.removed.add(key);
  };
  const started = performance.now();
  for (let i = 0; i < perSecond * seconds; i++) {
    await sleep(Math.max(0, started + (i * 1000) / perSecond - performance.now()));
    const ids = Array.from({ length: rows }, (_, j) => ((from + i * rows + j) * 7919) % grants);
    for (const id of ids) sent.set(keyOf(id), performance.now());
    const statement = pool.query(sql, [ids]).then(() => statements.delete(statement));
    statements.add(statement);
  }
  await Promise.all(statements);
  onAllSent?.();
  await watcher.until(() => sent.size === 0);
  await pool.end();
  return sorted(delays);
}

export const sorted = (values) => values.toSorted((a, b) => a - b);

export const percentile = (delays, share) => delays[Math.floor(share * (delays.length - 1))];

export function percentiles(delays) {
  const at = (share) => `${whole(percentile(delays, share))} ms`;
  return `p50 ${at(0.5)}, p99 ${at(0.99)}, at most ${at(1)}`;
}
