import { chmodSync, existsSync, lstatSync, readFileSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { StoreError } from "../../src/stores/store.js";
import { folder } from "../support/cli.js";
import { AWKWARD_IDS, csvEntry, members, printed, role, roleFiles } from "../support/facts.js";
import { FakeStore, NO_GUARD } from "../support/fake-store.js";

const header = (kind: string, more = {}) => ({ factsync: 1, kind, store: "fake", ...more });
const add = (fact) => ({ op: "add", fact });
const remove = (fact) => ({ op: "remove", fact });
const lines = (...values: object[]) => values.map((value) => `${JSON.stringify(value)}\n`).join("");
const [ida, jo, kim] = ["ida", "jo", "kim"].map((user) => role(user, "admin"));

describe("a plan", () => {
  test("holds every change, sorted, however many the report lists", async () => {
    const at = folder(roleFiles(members(1500)));
    await new FakeStore([ida]).reconcile(at, { out: at("plan") });
    const sorted = members(1500).sort((a, b) => (a.args[0].id < b.args[0].id ? -1 : 1));
    expect(readFileSync(at("plan"), "utf8")).toBe(lines(header("plan"), remove(ida), ...sorted.map(add)));
  });

  test("lets through only the changes that are in it and still hold, and says what differs", async () => {
    const reviewed = lines(header("plan"), add(ida), add(jo), remove(kim), add(role("old", "x")));
    const at = folder({
      ...roleFiles([ida, kim, role("new", "x")]),
      plan: `\uFEFF${reviewed.replaceAll("\n", "\r\n")}`,
    });
    const store = new FakeStore([kim, role("old", "x")]);
    const { warnings } = await store.apply(at, { plan: at("plan") });
    expect(store.printed()).toEqual(printed([ida, kim, role("old", "x")]));
    expect(warnings).toEqual([
      `2 changes left out: not in ${at("plan")}`,
      `3 changes in ${at("plan")} no longer called for`,
    ]);
  });

  test("counts what differs once under overlapping fact types", async () => {
    const files = roleFiles([ida, kim]);
    files["c.yaml"].facts["has_role(User:_, admin, Org:_)"] = csvEntry("roles.csv", "user", "org");
    const at = folder({ ...files, plan: lines(header("plan"), add(ida), add(jo)) });
    const { plan, warnings } = await new FakeStore().reconcile(at, { plan: at("plan") });
    expect([plan.addCount, warnings]).toEqual([
      1,
      [`1 change left out: not in ${at("plan")}`, `1 change in ${at("plan")} no longer called for`],
    ]);
  });

  test("is not called stale for what --no-remove rules out, or for a fact type that was not read", async () => {
    const plan = lines(header("plan"), add(ida), remove(jo));
    const at = folder({ ...roleFiles([ida]), plan });
    const addsOnly = await new FakeStore([jo]).reconcile(at, { plan: at("plan"), noRemove: true });
    writeFileSync(at("roles.csv"), "");
    const unread = await new FakeStore([jo]).reconcile(at, { plan: at("plan") });
    expect([addsOnly.plan.addCount, addsOnly.warnings, unread.status, unread.warnings]).toEqual([1, [], "failed", []]);
  });

  test("written over an earlier one goes through its link, and keeps its permissions", async () => {
    const at = folder({ ...roleFiles([ida]), plan: "old" });
    chmodSync(at("plan"), 0o600);
    symlinkSync(at("plan"), at("link"));
    await new FakeStore().reconcile(at, { out: at("link") });
    expect([lstatSync(at("link")).isSymbolicLink(), statSync(at("plan")).mode & 0o777]).toEqual([true, 0o600]);
    expect(readFileSync(at("plan"), "utf8")).toBe(lines(header("plan"), add(ida)));
  });

  test.each([
    [lines(header("plan", { store: "other" })), ":1: it was made for the store other, not for fake"],
    [lines(header("journal")), ":1: it is a journal"],
    [lines(header("plan", { factsync: 2 })), ":1: its format is version 2, and this factsync reads 1"],
    [lines(add(ida)), ":1: it is not a factsync change file"],
    [lines(header("plan"), add(ida)).slice(0, -9), ':2: expected {"op": "add" or "remove", "fact": …}'],
    ["", ": the file is empty"],
  ])("that is %j is refused", async (plan, message) => {
    const at = folder({ ...roleFiles([ida]), plan });
    await expect(new FakeStore().apply(at, { plan: at("plan") })).rejects.toThrow(
      `cannot read the plan ${at("plan")}${message}`,
    );
  });

  test("that cannot be written stops the run, and never takes a journal's place", async () => {
    const at = folder({ ...roleFiles([ida]), journal: lines(header("journal")) });
    const store = new FakeStore();
    await expect(store.apply(at, { out: at("journal") })).rejects.toThrow("never overwritten");
    await expect(store.apply(at, { out: at("no/plan") })).rejects.toThrow("cannot write the plan");
    expect([store.requests, readFileSync(at("journal"), "utf8")]).toEqual([0, lines(header("journal"))]);
  });
});

describe("a journal", () => {
  test("holds each batch before it is sent, and undo restores the store", async () => {
    const before = [...members(700, "old"), ...AWKWARD_IDS.map((id) => role(id, id))];
    const at = folder(roleFiles(members(800, "new")));
    const store = new FakeStore(before);
    const recorded = [];
    store.beforeWrite = () => recorded.push(readFileSync(at("j"), "utf8").split("\n").length - 2);
    await store.apply(at, { journal: at("j"), ...NO_GUARD });
    expect(recorded).toEqual([store.batches[0].length, before.length + 800]);

    const shown = await store.undo(at("j"), {});
    expect([shown.plan.addCount, shown.plan.removeCount, store.held.size]).toEqual([before.length, 800, 800]);
    await store.undo(at("j"), { performUpdates: true, journal: at("redo") });
    expect(store.printed()).toEqual(printed(before));
    await store.undo(at("redo"));
    expect(store.printed()).toEqual(printed(members(800, "new")));
  });

  test("is never overwritten, and is not begun by a dry or refused run", async () => {
    const at = folder({ ...roleFiles([]), old: "precious" });
    const store = new FakeStore([ida]);
    await expect(store.apply(at, { journal: at("old") })).rejects.toThrow("a journal is never overwritten");
    await store.reconcile(at, { journal: at("new") });
    await store.apply(at, { journal: at("new") });
    expect([readFileSync(at("old"), "utf8"), existsSync(at("new"))]).toEqual(["precious", false]);
  });

  test("that names a fact several times is undone by its first entry", async () => {
    const at = folder({ j: lines(header("journal"), add(ida), remove(jo), remove(ida), add(jo), add(ida)) });
    const store = new FakeStore([ida]);
    await store.undo(at("j"));
    expect([store.printed(), store.batches.flat().length]).toEqual([printed([jo]), 2]);
  });

  test("is undone as far as it can be, however many of its facts the store now rejects", async () => {
    const at = folder({ j: lines(header("journal"), ...[...members(200, "legacy"), ida, jo, kim].map(remove)) });
    const store = new FakeStore();
    store.beforeWrite = (changes) =>
      changes.some(({ fact }) => fact.args[1].id === "legacy") && Promise.reject(new StoreError("refused", "no"));
    expect(await store.undo(at("j"))).toMatchObject({ status: "failed", writes: { rejected: 200, notAttempted: 0 } });
    expect(store.printed()).toEqual(printed([ida, jo, kim]));
  });

  test("cut off at any byte still opens, with its whole lines", async () => {
    const whole = Buffer.from(lines(header("journal"), add(role("é", "x")), add(jo)));
    const at = folder();
    for (let end = 0; end <= whole.length; end += end < 140 ? 7 : 11) {
      writeFileSync(at("j"), whole.subarray(0, end));
      const entries =
        whole
          .subarray(0, end + 1)
          .toString()
          .split("\n").length - 2;
      expect((await new FakeStore().undo(at("j"), {})).plan.removeCount).toBe(Math.max(0, entries));
    }
  });

  test.each([
    [`${lines(header("journal"))}{"op":\n${lines(add(ida))}`, ":2: expected"],
    [
      lines(header("journal"), add(ida), add(role(null, "admin"))),
      ":3: a fact needs 1 to 5 arguments, each with a type and an id",
    ],
    [lines(header("journal"), add({ predicate: "has_role", args: [] })), ":2: a fact needs"],
    [lines(header("plan"), add(ida)), ":1: it is a plan"],
    ["user,role", ":1: it is not a factsync change file"],
  ])("that is %j is refused before any write", async (j, message) => {
    const store = new FakeStore([ida]);
    await expect(store.undo(folder({ j })("j"))).rejects.toThrow(message);
    expect(store.requests).toBe(0);
  });
});
