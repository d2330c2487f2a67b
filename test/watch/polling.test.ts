import { readdirSync, readFileSync, renameSync, utimesSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import type { Fact } from "../../src/facts/fact.js";
import { parseFact } from "../../src/facts/parse.js";
import { folder, start } from "../support/cli.js";
import { csvEntry, members, printed, ROLE, role, roleFiles } from "../support/facts.js";
import { osoStandIn } from "../support/oso-stand-in.js";
import { becomes, eventually, FAST, passes, startCommand, startWatch, watching } from "./support.js";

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

test("a polled role change is written in one batch, with no further read of the store and no files left", async () => {
  const store = await osoStandIn(members(2));
  const { at, set } = files(members(3));
  const watcher = await watching(at, store, { ...FAST, journal: at("journal") });
  expect(store.held()).toEqual(printed(members(3)));
  expect(watcher.first.factTypes).toMatchObject([{ state: "following", mode: "polled" }]);

  for (let i = 0; i < 9; i++) {
    set([...members(2), role("u2", `r${i}`)]);
    await becomes(store, [...members(2), role("u2", `r${i}`)]);
  }
  await eventually(() => watcher.changes.length).toBe(19);
  expect(store.batches.at(-1)).toEqual({ inserts: [role("u2", "r8")], deletes: [role("u2", "r7")] });
  expect(store.reads()).toBe(1);
  expect(readFileSync(at("journal"), "utf8").split("\n")).toHaveLength(21);
  await eventually(() => readdirSync(at("tmp"), { recursive: true }).length).toBe(2);
  await watcher.end();
  await expect(watcher.done).resolves.toBeUndefined();
  expect(readdirSync(at("tmp"))).toEqual([]);
});

test.for([Infinity, 5])(
  "under split_by, --max-add counts the facts of a new value (the store lists up to %d)",
  async (maxResults) => {
    const store = await osoStandIn(members(10), { maxResults });
    const { at } = files([role("eve", "admin", "x"), role("mal", "admin", "x")], splitByOrg);
    const watcher = await watching(at, store, { maxAdd: { percent: 10 } });
    expect(store.batches).toEqual([]);
    expect(watcher.said(/would add 2 facts/)).toHaveLength(1);
  },
);

test("under split_by, a full pass still sees the facts of a value that has left the source", async () => {
  const other = members(20).map(({ args }) => role(args[0].id, "member", "other"));
  const store = await osoStandIn([...members(5), ...other]);
  const { at, set } = files([...members(5), ...other], splitByOrg);
  const watcher = await watching(at, store, { ...FAST, fullEverySeconds: 0.05 });
  set(members(5));
  await eventually(() => watcher.said(/would remove 20 of 25.*remove those with `delete`/)).toHaveLength(1);
  await passes(store, 4);
  expect((await watcher.nextStatus()).factTypes[0].held).toBe(20);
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

test("undo does not make a held grant whose row was deleted", async () => {
  const store = await osoStandIn(members(3));
  const { at, set } = files(members(3));
  const watcher = await watching(at, store, { ...FAST, journal: at("journal"), maxAdd: { count: 2 } });
  set(members(8));
  await eventually(() => watcher.said(/would add 5 facts/)).toHaveLength(1);
  set(members(7));
  await eventually(() => store.batches).toEqual([{ inserts: [], deletes: [members(8)[7]] }]);
  await watcher.end();
  await start(["undo", "--perform-updates", at("journal")], store.env).done;
  expect(store.held()).toEqual(printed(members(3)));
});

test("a dry run that has found a change is not in sync", async () => {
  const store = await osoStandIn();
  const { at } = files(members(1));
  const dry = await watching(at, store, { performUpdates: false });
  expect(dry.changes).toHaveLength(1);
  expect(dry.first.factTypes[0].inSyncAt).toBeUndefined();
});

test("a shard with no fact type is ready", async () => {
  const store = await osoStandIn();
  const { at } = files(members(1));
  const shards = await Promise.all([0, 1].map((index) => watching(at, store, { shard: { index, count: 2 } })));
  expect(shards.map(({ first }) => first.factTypes.length).sort()).toEqual([0, 1]);
  expect(shards).toMatchObject([{ first: { isReady: true } }, { first: { isReady: true } }]);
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
  expect(store.held()).toEqual(printed(members(3)));
  expect(watcher.said(/rejected: add/)).toHaveLength(1);
  expect(watcher.said(/^error/)).toHaveLength(1);
  expect(watcher.first.factTypes[0].inSyncAt).toBeUndefined();
});

test("the watcher waits for a store that is down at the start, and ends on a key that is refused", async () => {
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
  const flags = ["--interval", "0.02", "--listen", "0", "--log-format", "json"];
  const { child, done, text } = startCommand(at, store, ...flags);
  await eventually(() => text.err).toContain('"message":"Watching 1 fact type');
  const get = (path: string) => fetch(`${/http:[^"]+/.exec(text.err)[0]}/${path}`);
  expect((await get("healthz")).status).toBe(200);
  expect((await get("readyz")).status).toBe(200);
  expect((await get("other")).status).toBe(404);
  set(members(1));
  await eventually(() => text.out).toBe(`${JSON.stringify({ op: "remove", fact: role("u1", "member") })}\n`);
  expect(await (await get("metrics")).text()).toMatch(
    /^factsync_in_sync_timestamp_seconds\{fact_type="has_role.*\} 1\d{9}/m,
  );
  child.kill("SIGTERM");
  expect((await done).code).toBe(143);
  expect(store.batches).toEqual([]);
});
