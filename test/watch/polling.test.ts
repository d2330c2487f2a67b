import { appendFileSync, readdirSync, readFileSync, renameSync, utimesSync, writeFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test, vi } from "vitest";
import { loadConfig } from "../../src/config/load.js";
import type { Fact } from "../../src/facts/fact.js";
import { parseFact } from "../../src/facts/parse.js";
import type { Run } from "../../src/run/run.js";
import { Marks } from "../../src/watch/marks.js";
import { Window } from "../../src/watch/window.js";
import { folder, start } from "../support/cli.js";
import { csvEntry, members, printed, ROLE, role, roleFiles } from "../support/facts.js";
import { osoStandIn } from "../support/oso-stand-in.js";
import { becomes, eventually, passes, startWatch, watching } from "./support.js";

const FAST = { intervalSeconds: 0.02 };

/** A folder whose CSV files are replaced whole, and look as if they were written a while ago. */
function files(facts: Fact[], more: (config: { facts: object }) => object = () => ({})) {
  const { "c.yaml": config } = roleFiles([]);
  const extra = more(config);
  const at = folder({ "c.yaml": config });
  const put = (name: string, text: string) => {
    writeFileSync(at("next"), text);
    utimesSync(at("next"), 1000, 1000);
    renameSync(at("next"), at(name));
  };
  const set = (next: Fact[]) => put("roles.csv", roleFiles(next)["roles.csv"]);
  for (const [name, text] of Object.entries(extra)) put(name, text);
  set(facts);
  return { at, set, put };
}

const withBans = (config) => {
  config.facts["is_banned(User:_)"] = csvEntry("bans.csv", "user");
  return { "bans.csv": "user\nmal\n" };
};
const splitByOrg = (config) => {
  config.facts[ROLE].split_by = 3;
  return {};
};
function blocked() {
  let resolve = () => {};
  const promise = new Promise<void>((done) => {
    resolve = done;
  });
  return { promise, resolve };
}
const ban = (id: string) => parseFact(`is_banned(User:${id})`);

test("a change is written, a role change in one batch, with no further read of the store and no files left", async () => {
  const store = await osoStandIn(members(2));
  const { at, set } = files(members(3));
  const watcher = await watching(at, store, { ...FAST, journal: at("journal") });
  expect([store.held(), watcher.first.factTypes]).toMatchObject([
    printed(members(3)),
    [{ state: "following", mode: "polled" }],
  ]);

  for (let i = 0; i < 9; i++) {
    set([...members(2), role("u2", `r${i}`)]);
    await becomes(store, [...members(2), role("u2", `r${i}`)]);
  }
  await eventually(() => watcher.changes.length).toBe(19);
  expect(store.batches.at(-1)).toEqual({ inserts: [role("u2", "r8")], deletes: [role("u2", "r7")] });
  expect([store.reads(), readFileSync(at("journal"), "utf8").split("\n").length]).toEqual([1, 21]);
  await eventually(() => readdirSync(at("tmp"), { recursive: true }).length).toBe(2);
  await watcher.end();
  expect([await watcher.done, readdirSync(at("tmp"))]).toEqual([undefined, []]);
});

test("a file that is being written in place is not read halfway", async () => {
  const store = await osoStandIn(members(9));
  const { at } = files(members(9));
  await watching(at, store, FAST);
  writeFileSync(at("roles.csv"), roleFiles(members(5))["roles.csv"]);
  await sleep(200);
  appendFileSync(at("roles.csv"), [5, 6, 7, 8, 9].map((i) => `u${i},member,acme\n`).join(""));
  await becomes(store, members(10));
  expect(store.batches.flatMap(({ deletes }) => deletes)).toEqual([]);
});

test("nor is one that never stands still, or one that starts to be written while another is waited for", async () => {
  const { at } = files(members(9), withBans);
  const { entries } = await loadConfig(at("c.yaml"));
  const whileWriting = (nameAt: (second: number) => string | undefined) => {
    let seconds = 0;
    const write = () => {
      const name = nameAt(seconds++);
      if (name === undefined) return;
      appendFileSync(at(name), "x");
      utimesSync(at(name), new Date(), new Date(Date.now() + 60_000));
    };
    write();
    return new Marks({ clock: { sleep: write } } as unknown as Run).of(entries);
  };
  expect(await whileWriting((second) => (second < 1 ? "bans.csv" : "roles.csv"))).toMatchObject({
    message: expect.stringMatching(/roles.csv: the file keeps changing/),
  });
  expect(await whileWriting((second) => (second < 3 ? "roles.csv" : undefined))).toBeTypeOf("string");
});

test("a mass removal is held and said once, lone changes pass it, and it is dropped as the rows come back", async () => {
  const store = await osoStandIn(members(100));
  const { at, set } = files(members(100));
  const watcher = await watching(at, store, FAST);
  set(members(5));
  await eventually(() => watcher.status()?.factTypes[0].held).toBe(95);
  set(members(4));
  await becomes(store, members(100).toSpliced(4, 1));

  // Halfway through a reload, what is still missing would pass the guard.
  set(members(80).toSpliced(4, 1));
  await sleep(300);
  set(members(99).toSpliced(4, 1));
  await becomes(store, members(99).toSpliced(4, 1));
  expect(store.batches).toEqual(["u4", "u99"].map((id) => ({ inserts: [], deletes: [role(id, "member")] })));
  expect(watcher.said(/^error/)).toEqual([expect.stringMatching(/would remove 95 of 100 facts.*--max-remove 100%/)]);
});

test("removes that trickle count together, and rows that return after someone let them go are added again", async () => {
  const store = await osoStandIn(members(100));
  const { at, set } = files(members(100));
  const watcher = await watching(at, store, FAST);
  set(members(80));
  await becomes(store, members(80));
  set(members(60));
  await eventually(() => watcher.said(/would remove 40 of 100/)).toHaveLength(1);

  const { code } = await start(["reconcile", "--perform-updates", at("c.yaml")], store.env).done;
  expect([code, store.held().length]).toEqual([0, 60]);
  set(members(80));
  await becomes(store, members(80));
});

test("the adds that come with a mass removal do not excuse it when it is judged again", async () => {
  const store = await osoStandIn(members(20));
  const { at, set } = files(members(20));
  const watcher = await watching(at, store, { ...FAST, fullEverySeconds: 0.05 });
  set(members(100, "guest"));
  await eventually(() => watcher.said(/would remove 20 of 20/)).toHaveLength(1);
  await passes(store, 2);
  expect(store.held()).toHaveLength(120);
});

test("nor do removes make a held flood a first load, and a first load opens no door to a flood", async () => {
  const store = await osoStandIn();
  const { at, set } = files(members(5));
  const watcher = await watching(at, store, { ...FAST, fullEverySeconds: 0.05, maxAdd: { percent: 50 } });
  set(members(7));
  await becomes(store, members(7));
  set(members(100, "admin"));
  await eventually(() => watcher.said(/would add 102 facts to the 5 stored/)).toHaveLength(1);
  await passes(store, 3);
  expect(store.held()).toEqual([]);
});

test.for([Infinity, 5])("under split_by, new values are no first load (the store lists %d)", async (maxResults) => {
  const store = await osoStandIn(members(10), { maxResults });
  const { at } = files([role("eve", "admin", "x"), role("mal", "admin", "x")], splitByOrg);
  const watcher = await watching(at, store, { maxAdd: { percent: 10 } });
  expect([store.batches, watcher.said(/would add 2 facts/).length]).toEqual([[], 1]);
});

test("under split_by, a full pass still sees the facts of a value that has left the source", async () => {
  const other = members(20).map(({ args }) => role(args[0].id, "member", "other"));
  const store = await osoStandIn([...members(5), ...other]);
  const { at, set } = files([...members(5), ...other], splitByOrg);
  const watcher = await watching(at, store, { ...FAST, fullEverySeconds: 0.05 });
  set(members(5));
  await eventually(() => watcher.said(/would remove 20 of 25.*remove those with `delete`/)).toHaveLength(1);
  const before = watcher.status();
  await passes(store, 4);
  await eventually(() => watcher.status()).not.toBe(before);
  expect(watcher.status().factTypes[0].held).toBe(20);
});

test("the journal has a fact's first change, even if a later one replaced it before it was sent", async () => {
  const store = await osoStandIn(members(3));
  const { at, set } = files(members(3));
  const stdout = blocked();
  const watcher = await watching(at, store, { ...FAST, journal: at("journal"), onChanges: () => stdout.promise });
  set(members(4));
  await becomes(store, members(4));
  set([...members(4), role("eve", "admin")]);
  await eventually(() => watcher.status()?.queued).toBe(2);
  set(members(5));
  await eventually(() => watcher.status()?.queued).toBe(3);
  stdout.resolve();
  await becomes(store, members(5));
  await watcher.end();
  await start(["undo", "--perform-updates", at("journal")], store.env).done;
  expect(store.held()).toEqual(printed(members(3)));
});

test("it says so when nothing takes its report of the changes", async () => {
  const store = await osoStandIn();
  const stdout = blocked();
  const onChanges = () => {
    vi.useFakeTimers({ toFake: ["setTimeout"] });
    queueMicrotask(() => vi.advanceTimersByTime(10_000).useRealTimers());
    return stdout.promise;
  };
  const watcher = await startWatch(files(members(1)).at, store, { onChanges });
  await vi.waitUntil(() => watcher.said(/^error: nothing is taking the report/).length, { timeout: 30_000 });
  stdout.resolve();
  await watcher.ready();
  expect(watcher.said(/being read again/)).toHaveLength(1);
});

test("a dry run that has found a change is not in sync, and a shard with no fact type is ready", async () => {
  const store = await osoStandIn();
  const { at } = files(members(1));
  const dry = await watching(at, store, { performUpdates: false });
  expect([dry.changes.length, dry.first.factTypes[0].inSyncAt]).toEqual([1, undefined]);
  const shards = await Promise.all([0, 1].map((index) => watching(at, store, { shard: { index, count: 2 } })));
  expect(shards.map(({ first }) => [first.isReady, first.factTypes.length]).sort()).toEqual([
    [true, 0],
    [true, 1],
  ]);
});

test("the guard's window is ten minutes long", () => {
  const window = new Window();
  window.record("remove", 5, 0);
  window.record("remove", 2, 300_000);
  expect([599_000, 620_000, 920_000].map((now) => window.total("remove", now))).toEqual([7, 2, 0]);
});

test("a source that is empty at the start is held, and --max-add holds a flood", async () => {
  const store = await osoStandIn([...members(10), ban("mal")]);
  const { at, set } = files(members(10), (config) => ({ ...withBans(config), "bans.csv": "user\n" }));
  const watcher = await watching(at, store, { ...FAST, maxAdd: { count: 5 } });
  set(members(16).slice(1));
  await becomes(store, [...members(10).slice(1), ban("mal")]);
  expect(watcher.said(/^error/)).toEqual([
    expect.stringContaining("its source is empty"),
    expect.stringContaining("would add 6"),
  ]);
});

test("one failing fact type is left untouched and does not stop another, and recovers", async () => {
  const store = await osoStandIn();
  const { at, set, put } = files(members(3), withBans);
  const watcher = await watching(at, store, FAST);
  put("bans.csv", "wrong\neve\n");
  await eventually(() => watcher.said(/^error: is_banned/)).toHaveLength(1);
  set(members(2));
  await becomes(store, [...members(2), ban("mal")]);
  put("bans.csv", "user\neve\n");
  await becomes(store, [...members(2), ban("eve")]);
  expect([watcher.said(/^error/).length, watcher.said(/can be read again/).length]).toEqual([1, 1]);
});

test("a bulk is written in full, and a revocation overtakes it and is not undone by it", async () => {
  const all = members(12_000);
  let gone: Fact[] = [];
  const store = await osoStandIn([], {
    async intercept({ inserts }) {
      if (inserts.length === 0) return;
      // The bulk crawls until the revocation has overtaken it.
      if (gone.length > 0) return store.batches.some(({ deletes }) => deletes.length > 0) ? false : sleep(500);
      // One that is written, and others that are mostly on the disk still.
      const sent = new Set(inserts.map(({ args }) => args[0].id));
      gone = [inserts[0], ...all.filter(({ args }) => !sent.has(args[0].id)).slice(0, 10)];
      set(all.filter((fact) => !gone.some(({ args }) => args[0].id === fact.args[0].id)));
    },
  });
  const { at, set } = files(all);
  const watcher = await startWatch(at, store, FAST);
  await watcher.ready();
  expect(store.held()).toHaveLength(12_000 - 11);
  const held = new Set(store.held());
  expect(printed(gone).filter((fact) => held.has(fact))).toEqual([]);
  expect(store.batches.findIndex(({ deletes }) => deletes.length > 0)).toBeLessThan(store.batches.length - 1);
});

test("the full pass repairs what others did to the store, and a rejected fact keeps nothing else out", async () => {
  const store = await osoStandIn([], {
    intercept: ({ inserts, reply }) =>
      inserts.some(({ args }) => args[1].id === "admn") && reply(400, { message: "no" }),
  });
  const { at } = files([...members(3), role("x", "admn")]);
  const watcher = await watching(at, store, { fullEverySeconds: 0.1 });
  await start(["delete", "has_role", "User:u1", "_", "_"], store.env).done;
  await eventually(() => watcher.changes.length).toBe(4);
  expect([store.held(), watcher.said(/rejected: add/).length, watcher.said(/^error/).length]).toEqual([
    printed(members(3)),
    1,
    1,
  ]);
  expect(watcher.first.factTypes[0].inSyncAt).toBeUndefined();
});

test("it waits for a store that is down at the start, and ends on a key that is refused", async () => {
  let status = 404;
  const store = await osoStandIn([], { intercept: ({ reply }) => status !== 200 && reply(status, { message: "no" }) });
  const { at, set } = files(members(1));
  const watcher = await startWatch(at, store, FAST);
  await eventually(() => watcher.said(/^error.*404/)).toHaveLength(1);
  status = 200;
  await watcher.ready();
  status = 403;
  set(members(2));
  await expect(watcher.done).rejects.toThrow("the store answered 403");
});

test("the command prints changes and writes none on a dry run, serves its probes, and ends on a signal", async () => {
  const store = await osoStandIn(members(2));
  const { at, set } = files(members(2));
  const { child, done } = start(
    ["watch", at("c.yaml"), "--interval", "0.02", "--listen", "0", "--log-format", "json"],
    store.env,
  );
  const text = { out: "", err: "" };
  for (const [name, stream] of [
    ["out", child.stdout],
    ["err", child.stderr],
  ] as const) {
    stream.on("data", (chunk) => {
      text[name] += chunk;
    });
  }
  await eventually(() => text.err).toContain('"message":"Watching 1 fact type');
  const get = (path: string) => fetch(`${/http:[^"]+/.exec(text.err)[0]}/${path}`);
  expect(await Promise.all(["healthz", "readyz", "other"].map(async (path) => (await get(path)).status))).toEqual([
    200, 200, 404,
  ]);
  set(members(1));
  await eventually(() => text.out).toBe(`${JSON.stringify({ op: "remove", fact: role("u1", "member") })}\n`);
  expect(await (await get("metrics")).text()).toMatch(
    /^factsync_in_sync_timestamp_seconds\{fact_type="has_role.*\} 1\d{9}/m,
  );
  child.kill("SIGTERM");
  expect([(await done).code, store.batches]).toEqual([143, []]);
});
