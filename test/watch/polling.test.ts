import { appendFileSync, readdirSync, readFileSync, renameSync, utimesSync, writeFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import type { Fact } from "../../src/facts/fact.js";
import { parseFact } from "../../src/facts/parse.js";
import type { Run } from "../../src/run/run.js";
import { settledVersionsOf } from "../../src/watch/sources/file-versions.js";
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
  const whileWriting = (nameAt: (second: number) => string | undefined) => {
    let seconds = 0;
    const write = () => {
      const name = nameAt(seconds++);
      if (name === undefined) return;
      appendFileSync(at(name), "x");
      utimesSync(at(name), new Date(), new Date(Date.now() + 60_000));
    };
    write();
    return settledVersionsOf([at("roles.csv"), at("bans.csv")], { clock: { sleep: write, unixMs: Date.now } } as Run);
  };
  await expect(whileWriting((second) => (second < 1 ? "bans.csv" : "roles.csv"))).rejects.toThrow(
    /roles.csv: the file keeps changing/,
  );
  expect(await whileWriting((second) => (second < 3 ? "roles.csv" : undefined))).toEqual([
    expect.any(String),
    expect.any(String),
  ]);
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
