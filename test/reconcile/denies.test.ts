import { readFileSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { RowWriter } from "../../src/diff/row-set.js";
import { parseFactType } from "../../src/facts/parse.js";
import { withBareRun } from "../../src/run/run.js";
import { StoreError } from "../../src/stores/store.js";
import { load } from "../../src/write/load.js";
import { folder } from "../support/cli.js";
import { csvEntry, members, printed, role, roleFiles } from "../support/facts.js";
import { FakeStore, NO_GUARD } from "../support/fake-store.js";

const denying = (facts) => folder(roleFiles(facts, { denies: true }));
const others = (count: number) => Array.from({ length: count }, (_, i) => role(`x${i}`, "banned"));
const opsOf = (store: FakeStore) => store.batches.flat().map(({ op }) => op);
const times = (count: number, op: string) => Array(count).fill(op);

function refusing(facts, isRefused) {
  const store = new FakeStore(facts);
  store.beforeWrite = (changes) => changes.some(isRefused) && Promise.reject(new StoreError("refused", "no"));
  return store;
}

test("new bans are written before other bans are lifted", async () => {
  const store = new FakeStore(others(30));
  await store.apply(denying(members(30, "banned")), NO_GUARD);
  expect(opsOf(store)).toEqual([...times(30, "add"), ...times(30, "remove")]);
});

test("a subject that is too large for one batch gets its new bans before it loses the old", async () => {
  const bans = (name: string) => Array.from({ length: 5 }, (_, i) => role("ida", name, `o${i}`));
  const store = new FakeStore(bans("muted"));
  store.batchLimit.entries = 4;
  await store.apply(denying(bans("banned")));
  expect(opsOf(store)).toEqual([...times(5, "add"), ...times(5, "remove")]);
});

test("the guard counts the removes of a fact type that denies, and --no-remove leaves them out", async () => {
  const store = new FakeStore(others(30));
  const at = denying(members(30, "banned"));
  expect((await store.apply(at)).refusals).toEqual([expect.stringContaining("would remove 30 of 30 facts")]);
  await store.apply(at, { noRemove: true });
  expect(opsOf(store)).toEqual(times(30, "add"));
});

test.each([5, 100])("no ban is lifted when the store rejects the %i bans that were to replace them", async (count) => {
  const store = refusing([...members(count, "muted"), ...others(1)], ({ op }) => op === "add");
  const { errors } = await store.apply(denying(members(count, "banned")), NO_GUARD);
  expect(store.printed()).toEqual(printed(members(count, "muted")));
  expect(errors).toContainEqual(expect.stringContaining(`${count} role changes left undone: the old fact stays`));
});

test("once the lifting of bans is given up on, plain new bans still go, and role changes are left undone", async () => {
  const store = refusing(members(100, "muted"), ({ op }) => op === "remove");
  const { errors } = await store.apply(denying([...members(100, "banned"), ...others(50)]), NO_GUARD);
  expect(store.printed()).toEqual(expect.arrayContaining(printed(others(50))));
  expect(errors).toContainEqual(expect.stringContaining("role changes left undone: the new fact was not sent"));
});

test("bans that the store will never lift do not keep another from being lifted", async () => {
  const lifted = role("ida", "muted");
  const store = refusing([...members(200, "banned"), ...others(150), lifted], ({ fact }) => fact.args[0].id !== "ida");
  const { writes } = await store.apply(denying(members(200, "banned")), NO_GUARD);
  expect(writes).toMatchObject({ applied: 1, rejected: 150, notAttempted: 0 });
});

test("undo learns from the journal which fact types deny, and takes roles away before it lifts bans", async () => {
  const facts = {
    "has_role(User:_, banned, Org:acme)": { ...csvEntry("bans.csv", "user"), denies: true },
    "has_role(User:_, member, Org:acme)": csvEntry("members.csv", "user"),
  };
  const at = folder({ "c.yaml": { facts }, "bans.csv": "user\na\nb\nc\n", "members.csv": "user\nd\ne\nf\n" });
  const store = new FakeStore([role("old", "banned")]);
  await store.apply(at, { journal: at("j") });
  await store.undo(at("j"));
  const undone = store.batches[1].map(({ op, fact }) => `${op} ${fact.args[1].id}`);
  expect(undone.slice(0, 4).sort()).toEqual(["add banned", ...times(3, "remove member")]);
  expect(store.printed()).toEqual(printed([role("old", "banned")]));
});

test("a journal that was cut within its list of denying fact types has nothing to undo", async () => {
  const store = new FakeStore();
  const at = denying(others(1));
  await store.apply(at, { journal: at("j") });
  const text = readFileSync(at("j"), "utf8");
  writeFileSync(at("cut"), text.slice(0, text.indexOf("has_role")));
  expect(await store.undo(at("cut"))).toMatchObject({ status: "ok", writes: { applied: 0 } });
});

test("a load in several batches writes every new ban before any grant", async () => {
  const store = new FakeStore();
  const order: string[] = [];
  await withBareRun(store.clock, {}, async (run) => {
    const writer = new RowWriter(run.workspace);
    await writer.write(Array.from({ length: 40 }, (_, i) => `u${i}\n`).join(""));
    const lane = { op: "add", rows: await writer.finish(), reversals: 0 } as const;
    const lanes = [
      { ...lane, factType: parseFactType("is_admin(User:_)") },
      { ...lane, factType: parseFactType("is_banned(User:_)"), denies: true },
    ];
    const afterWrite = ({ factType }) => order.push(factType.predicate);
    await load({ ...run, store }, lanes, { journal: undefined, lengthMs: Infinity, afterWrite }, 20);
  });
  expect(order).toEqual(["is_banned", "is_banned", "is_admin", "is_admin"]);
});
