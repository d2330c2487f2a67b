import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import type { Entry } from "../../../src/config/config.js";
import { queryMaker, randomWrite, SCHEMA, VALUES } from "./random.js";
import {
  type Cursor,
  client,
  dice,
  entry,
  linesOf,
  logicalPostgres,
  open,
  queryOf,
  rowsNow,
  SEEDS,
  SOAK,
  signed,
} from "./support.js";

const server = logicalPostgres();

test.for(SEEDS)("for random queries and changes, the narrowed diff is the full diff (seed %i)", async (seed) => {
  const random = dice(seed);
  const writes = (length: number) => Array.from({ length }, () => randomWrite(random)).join(";");
  const views: string[] = [];
  const entries = Array.from({ length: 30 }, queryMaker(random, views)).map((query) => entry(query, "User", "Integer"));
  await server.sql([SCHEMA, ...views, writes(250), "analyze plain, pairs, parted, parent, child"].join(";"));
  const stream = await open(server.url, entries);
  expect([...stream.polled].map(([polled, reason]) => [queryOf(polled), reason])).toEqual([]);

  const held = new Map<Entry, Set<string>>();
  for (const each of entries) held.set(each, await rowsNow(server, each));
  let moved = 0;
  for (let round = 0; round < (SOAK ? 20 : 8); round++) {
    const statements = writes(1 + random.below(20));
    await server.sql(statements);
    const moves = await stream.tick();
    for (const [each, before] of held) {
      const after = await rowsNow(server, each);
      const full = {
        kind: "rows" as const,
        added: [...after].filter((row) => !before.has(row)),
        removed: [...before].filter((row) => !after.has(row)),
      };
      expect(signed(moves.get(each)), `${queryOf(each)}\nafter ${statements}`).toEqual(signed(full));
      held.set(each, after);
    }
    moved += moves.size;
  }
  expect(moved).toBeGreaterThan(20);
});

const EVERY_ROW = Array.from({ length: VALUES * 16 }, (_, i) => `${i % 16}\t${Math.floor(i / 16)}`);

/** Sets that only ticks keep up. */
class Follower {
  readonly sets = new Map<Entry, Set<string>>();
  readonly wrong: string[] = [];
  readonly failures: string[] = [];
  ticks = 0;
  #stream: Cursor | undefined;

  constructor(readonly entries: Entry[]) {}

  async step(signal: AbortSignal): Promise<void> {
    try {
      if (!this.#stream) {
        this.#stream = await open(server.url, this.entries);
        for (const each of this.entries) this.sets.set(each, await this.#stream.snapshot.read(each, linesOf));
      }
      await this.#stream.stream.waitForCommit(signal);
      for (const [each, moved] of await this.#stream.tick()) {
        if (moved.kind === "read whole") {
          this.sets.set(each, await this.#stream.snapshot.read(each, linesOf));
          continue;
        }
        for (const row of moved.added) this.sets.get(each).add(row);
        for (const row of moved.removed) this.sets.get(each).delete(row);
      }
      this.ticks++;
      // A later write to the same row would hide a miss, so every tick is checked and not only the last.
      for (const [each, set] of this.sets) {
        const truth = await this.#stream.snapshot.rowsAmong(each, EVERY_ROW);
        if (truth.size !== set.size || [...truth].some((row) => !set.has(row))) this.wrong.push(queryOf(each));
      }
    } catch (error) {
      this.failures.push(String(error));
      await this.#stream?.stream.close();
      this.#stream = undefined;
    }
  }
}

const MIGRATIONS = [
  "truncate pairs; insert into pairs select i, i, i from generate_series(0, 8) i",
  "create or replace view shown as select id, y from plain where x > 3",
  "vacuum full parted",
  "alter table parent alter y type int using (y + 1) % 9",
  "alter table parted detach partition low; update low set y = 1; alter table parted attach partition low for values from (0) to (6)",
  "alter publication factsync drop table pairs; delete from pairs where id < 4; alter publication factsync add table pairs",
  "select pg_terminate_backend(active_pid) from pg_replication_slots",
];

test.for(SEEDS)(
  "among writers, rollbacks and migrations, ticks alone keep a set equal to its query (seed %i)",
  async (seed) => {
    await server.sql(`${SCHEMA}; create view shown as select id, coalesce(x, 0) as y from pairs`);
    const follower = new Follower(
      [
        "select a.id, b.y from plain a join parted b on a.x = b.x",
        "select id, y from parent p where not exists (select from pairs q where q.id = p.id and q.x < 3)",
        "select id, y from parted union table shown",
      ].map((query) => entry(query, "User", "Integer")),
    );
    const done = new AbortController();
    onTestFinished(() => done.abort());
    const following = (async () => {
      while (!done.signal.aborted) await follower.step(done.signal);
    })();

    let commits = 0;
    const writers = [0, 1, 2, 3].map(async (writer) => {
      const [random, connection] = [dice(seed * 10 + writer), await client(server.url)];
      await connection.query("set lock_timeout = '20ms'");
      while (!done.signal.aborted) {
        const undone = `savepoint s; ${randomWrite(random)}; rollback to s`;
        const commit = `set local synchronous_commit = ${random.pick("on", "on", "off")}; commit`;
        try {
          await connection.query(`begin; ${randomWrite(random)}; ${random.pick(undone, randomWrite(random))}`);
          await sleep(writer === 0 ? random.below(150) : random.below(4));
          await connection.query(random.pick(commit, commit, commit, "rollback"));
          commits++;
        } catch {
          await connection.query("rollback");
        }
      }
    });

    const [random, migrator] = [dice(seed), await client(server.url)];
    await migrator.query("set lock_timeout = '500ms'");
    for (const migration of [...MIGRATIONS, "select"]) {
      const ticks = follower.ticks + (SOAK ? 10 : 2) + random.below(5);
      await expect.poll(() => follower.ticks, { interval: 5, timeout: 30_000 }).toBeGreaterThan(ticks);
      await expect.poll(() => migrator.query(migration), { timeout: 30_000 }).toBeDefined();
    }
    done.abort();
    await Promise.all([following, ...writers]);

    for (const ticks = follower.ticks; follower.ticks === ticks; ) await follower.step(AbortSignal.abort());
    expect(follower.wrong).toEqual([]);
    for (const [each, set] of follower.sets) expect(set, queryOf(each)).toEqual(await rowsNow(server, each));
    expect(commits).toBeGreaterThan(50);
    expect(follower.failures.length, follower.failures.join("\n")).toBeLessThan(MIGRATIONS.length * 2);
  },
);
