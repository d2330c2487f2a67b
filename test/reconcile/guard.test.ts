import { expect, test } from "vitest";
import type { Fact } from "../../src/facts/fact.js";
import { parseFact } from "../../src/facts/parse.js";
import { StoreError } from "../../src/stores/store.js";
import { folder } from "../support/cli.js";
import { csvEntry, csvOf, members, printed, ROLE, role, roleFiles } from "../support/facts.js";
import { FakeStore } from "../support/fake-store.js";

test.each([
  { stored: 100, kept: 70, status: "ok" },
  { stored: 100, kept: 69, status: "refused" },
  { stored: 10, kept: 1, status: "ok" },
  { stored: 11, kept: 1, status: "refused" },
  { stored: 1, kept: 0, status: "refused" },
  { stored: 0, kept: 0, status: "ok" },
  { stored: 3, kept: 0, config: "100%", status: "ok" },
  { stored: 3, kept: 0, config: 3, status: "ok" },
  { stored: 100, kept: 50, config: "50%", status: "ok" },
  { stored: 100, kept: 49, config: "50%", status: "refused" },
  { stored: 100, kept: 99, config: 0, status: "refused" },
  { stored: 100, kept: 99, config: "100%", flag: { count: 0 }, status: "refused" },
  { stored: 100, kept: 10, config: 0, flag: { percent: 90 }, status: "ok" },
])("keeping $kept of $stored, with max_remove $config and the flag $flag: $status", async (given) => {
  const store = new FakeStore(members(given.stored));
  const result = await store.apply(folder(roleFiles(members(given.kept), { max_remove: given.config })), {
    maxRemove: given.flag,
  });
  expect([result.status, store.held.size]).toEqual([given.status, given.status === "ok" ? given.kept : given.stored]);
});

test("one fact type refuses the whole run, with the numbers and the way past", async () => {
  const files = roleFiles(members(18));
  files["c.yaml"].facts["other(User:_)"] = csvEntry("roles.csv", "user");
  const store = new FakeStore(members(430));
  const { refusals, writes } = await store.apply(folder(files));
  expect(refusals).toEqual([
    `${ROLE}: would remove 412 of 430 facts (96%; the limit is 30%). Nothing was written. If that is right, pass --max-remove 100%.`,
  ]);
  expect([store.requests, writes.notAttempted]).toEqual([0, 430]);
});

test("a dry run only warns", async () => {
  const { status, warnings } = await new FakeStore(members(2)).reconcile(folder(roleFiles([])));
  expect([status, warnings]).toEqual([
    "ok",
    [expect.stringContaining("would remove 2 of 2 facts (its source is empty)")],
  ]);
});

test("a fact type's limit holds for removes that are listed under one that overlaps it", async () => {
  const files = roleFiles(members(50));
  files["c.yaml"].facts["has_role(User:_, admin, Org:_)"] = { ...csvEntry("admins.csv", "user", "org"), max_remove: 0 };
  const store = new FakeStore([...members(50), role("ida", "admin"), role("jo", "admin")]);
  const { refusals } = await store.apply(folder({ ...files, "admins.csv": "user,org\nida,acme\n" }));
  expect(refusals).toEqual([
    expect.stringContaining("has_role(User:_, String:admin, Org:_): would remove 1 of 2 facts"),
  ]);
});

test("--no-remove applies the adds, and has nothing to refuse", async () => {
  const others = [...members(20), parseFact("other(User:x)")];
  const store = new FakeStore(others);
  const { status, plan } = await store.apply(folder(roleFiles([role("ida", "admin")])), { noRemove: true });
  expect([status, plan.removeCount, store.printed()]).toEqual(["ok", 0, printed([...others, role("ida", "admin")])]);
});

const ADMIN = "has_role(User:_, admin, Org:_)";
const admins = (count: number) => Array.from({ length: count }, (_, i) => role(`a${i}`, "admin"));
function withAdmins(roles: Fact[], kept: Fact[], entry: object, roleEntry: object = {}) {
  const files = roleFiles(roles, roleEntry);
  files["c.yaml"].facts[ADMIN] = { ...csvEntry("admins.csv", "user", "org"), ...entry };
  const rows = kept.map(({ args }) => [args[0].id, args[2].id]);
  return folder({ ...files, "admins.csv": csvOf(["user", "org"], rows) });
}

test.each([
  ["--only", { only: [ROLE] }, {}],
  ["its split_by", {}, { split_by: 1 }],
])("%s does not lift the guard of an overlapping fact type", async (_way, options, entry) => {
  const store = new FakeStore([...members(100), ...admins(20)]);
  const { refusals } = await store.apply(withAdmins(members(100), admins(1), { max_remove: 0, ...entry }), options);
  expect([store.requests, refusals]).toEqual([
    0,
    [expect.stringContaining("admin, Org:_): would remove 19 of 20 facts")],
  ]);
});

test("a wider fact type that --only leaves out is judged against all that it holds", async () => {
  const at = withAdmins(members(100), admins(5), { max_remove: "100%" });
  const [roomy, tight] = [100, 20].map((count) => new FakeStore([...members(count), ...admins(20)]));
  expect((await roomy.apply(at, { only: [ADMIN] })).status).toBe("ok");
  expect((await tight.apply(at, { only: [ADMIN] })).refusals).toEqual([
    expect.stringContaining(`${ROLE}: would remove 15 of 40 facts`),
  ]);
});

test.each([
  { stored: 100, added: 50, config: "50%", status: "ok" },
  { stored: 100, added: 51, config: "50%", status: "refused" },
  { stored: 10, added: 20, config: "200%", status: "ok" },
  { stored: 0, added: 500, config: "1%", status: "ok" },
  { stored: 0, added: 6, config: 5, status: "refused" },
  { stored: 10, added: 6, config: 5, flag: { count: 6 }, status: "ok" },
  { stored: 10, added: 1, flag: { count: 0 }, status: "refused" },
])("adding $added to $stored, with max_add $config and the flag $flag: $status", async (given) => {
  const at = folder(roleFiles(members(given.stored + given.added), { max_add: given.config }));
  expect((await new FakeStore(members(given.stored)).apply(at, { maxAdd: given.flag })).status).toBe(given.status);
});

test("max_add holds for adds that an overlapping fact type calls for", async () => {
  const at = withAdmins([...members(9), ...admins(3)], admins(1), { max_add: 0 });
  const { refusals } = await new FakeStore([...members(9), ...admins(1)]).apply(at, { only: [ROLE] });
  expect(refusals).toEqual([
    "has_role(User:_, String:admin, Org:_): would add 2 facts to the 1 stored (200%; the limit is 0). " +
      "Nothing was written. If that is right, pass --max-add 2.",
  ]);
});

test("--keep-going holds back just the changes objected to, under whichever fact type they are listed", async () => {
  const at = withAdmins([...members(99), role("new", "admin")], admins(1), { max_remove: 0 });
  const store = new FakeStore([...members(100), ...admins(20)]);
  const dry = await store.reconcile(at, { keepGoing: true });
  expect([dry.status, dry.warnings]).toEqual(["ok", [expect.stringContaining("Those removes are held back")]]);
  expect(await store.apply(at, { keepGoing: true })).toMatchObject({
    status: "failed",
    errors: dry.warnings,
    plan: { addCount: 1, removeCount: 1, heldCount: 19 },
  });
  expect(store.printed()).toEqual(printed([...members(99), ...admins(20), role("new", "admin")]));
});

test.each([
  { stored: 100, lists: true, outcome: ["refused", 100, expect.stringContaining("20 facts to the 100 stored")] },
  { stored: 200, lists: true, outcome: ["ok", 220] },
  { stored: 0, lists: true, outcome: ["ok", 20] },
  { stored: 100, lists: false, outcome: ["refused", 100, expect.stringContaining("the store will not tell")] },
])(
  "$stored facts that split_by hides make a first load only if 0 (listed: $lists)",
  async ({ stored, lists, outcome }) => {
    const store = new FakeStore(members(stored));
    store.afterRead = ({ args }) => lists || args[0].id || Promise.reject(new StoreError("refused", "too many"));
    const { status, refusals } = await store.apply(folder(roleFiles(admins(20), { split_by: 1, max_add: "10%" })));
    expect([status, store.held.size, ...refusals]).toEqual(outcome);
  },
);
