import fc from "fast-check";
import { expect, test } from "vitest";
import { NO_ROWS, RowWriter, readRows } from "../../src/diff/row-set.js";
import { type Fact, matches } from "../../src/facts/fact.js";
import { parseFact, parseFactType } from "../../src/facts/parse.js";
import { factOf, rowOf } from "../../src/facts/rows.js";
import type { Changes } from "../../src/plan/look.js";
import { mayFormRoleChange, otherHalves } from "../../src/plan/role-changes.js";
import { type Run, withBareRun } from "../../src/run/run.js";
import { folder } from "../support/cli.js";
import { csvEntry, csvOf, members, printed, ROLE, role, roleFiles } from "../support/facts.js";
import { FakeStore, NO_GUARD } from "../support/fake-store.js";

const MEMBER = "has_role(User:_, member, Org:_)";
const ADMIN = "has_role(User:_, admin, Org:_)";
const ON_REPO = "has_role(User:_, String:_, Repo:_)";
const NO_LIMIT = { max_remove: "100%" };

function withRun<T>(use: (run: Run) => Promise<T>) {
  const store = new FakeStore();
  return withBareRun(store.clock, {}, (run) => use({ ...run, store }));
}

async function changesOf(run: Run, name: string, op: "add" | "remove", facts: Fact[]): Promise<Changes> {
  const factType = parseFactType(name);
  const writer = new RowWriter(run.workspace);
  const own = facts.filter((fact) => matches(factType, fact));
  await writer.write(own.map((fact) => `${rowOf(factType, fact)}\n`).join(""));
  return { factType, add: NO_ROWS, remove: NO_ROWS, [op]: await writer.finish() };
}

async function factsIn(changes: Changes, op: "add" | "remove") {
  const facts: Fact[] = [];
  for await (const rows of readRows(changes[op])) facts.push(...rows.map((row) => factOf(changes.factType, row)));
  return facts;
}

/** A config with one CSV file for each fact type, holding those of the facts that match it. */
function filesOf(entries: Record<string, object>, facts: Fact[]) {
  const files: Record<string, string> = {};
  const config: Record<string, object> = {};
  for (const [i, [name, keys]] of Object.entries(entries).entries()) {
    const factType = parseFactType(name);
    const header = factType.args.flatMap(({ id }, position) => (id === null ? `c${position}` : []));
    const rows = facts.filter((fact) => matches(factType, fact)).map((fact) => rowOf(factType, fact).split("\t"));
    files[`${i}.csv`] = csvOf(header, rows);
    config[name] = { ...csvEntry(`${i}.csv`, ...header), ...keys };
  }
  return folder({ ...files, "c.yaml": { facts: config } });
}

test.each([
  [ROLE, ROLE, true],
  [MEMBER, ADMIN, true],
  [MEMBER, "has_role(User:_, member, Org:acme)", true],
  [ROLE, ON_REPO, false],
  [ROLE, "has_role(Bot:_, String:_, Org:_)", false],
  [ROLE, "had_role(User:_, String:_, Org:_)", false],
  ["has_role(User:_, member, Org:acme)", "has_role(User:_, admin, Org:globex)", false],
  ["has_role(User:ida, String:_)", "has_role(User:bo, String:_)", false],
  ["is_root(User:_)", "is_root(User:_)", false],
])("whether facts of %s and of %s can form a role change: %s", (a, b, expected) => {
  expect(mayFormRoleChange(parseFactType(a), parseFactType(b))).toBe(expected);
});

test("otherHalves finds exactly the changes that differ from a held one in one argument after the first", async () => {
  const anyRole = fc
    .tuple(fc.constantFrom("ida", "a\tb"), fc.constantFrom("member", "admin", "\\"), fc.constantFrom("x", "0", "é"))
    .map(([user, name, org]) => role(user, name, org));
  const roles = fc.uniqueArray(anyRole, { selector: (fact) => JSON.stringify(fact), maxLength: 6 });
  const factType = fc.constantFrom(ROLE, MEMBER, ADMIN, "has_role(User:ida, String:_, Org:x)");
  const isPair = (a: Fact, b: Fact) =>
    a.args[0].id === b.args[0].id && a.args.filter(({ id }, i) => id !== b.args[i].id).length === 1;
  await withRun((run) =>
    fc.assert(
      fc.asyncProperty(factType, roles, factType, roles, async (heldType, removes, candidateType, adds) => {
        const held = await changesOf(run, heldType, "remove", removes);
        const candidate = await changesOf(run, candidateType, "add", adds);
        const heldFacts = await factsIn(held, "remove");
        const expected = (await factsIn(candidate, "add")).filter((add) => heldFacts.some((old) => isPair(add, old)));
        const [found] = await otherHalves(run, [held], [candidate]);
        expect(printed(await factsIn(found, "add"))).toEqual(printed(expected));
      }),
      { numRuns: 300 },
    ),
  );
});

test("otherHalves pairs sets that are too large to compare in memory", () =>
  withRun(async (run) => {
    const held = await changesOf(run, ADMIN, "add", members(30_000, "admin"));
    const candidate = await changesOf(run, ROLE, "remove", members(40_000));
    const [found] = await otherHalves(run, [held], [candidate]);
    expect(printed(await factsIn(found, "remove"))).toEqual(printed(members(30_000)));
  }));

test("otherHalves opens no file when nothing of the opposite direction is held", async () => {
  const changes = { factType: parseFactType(ROLE), add: NO_ROWS, remove: { files: ["absent"], rows: 9, bytes: 99 } };
  expect(await otherHalves({} as Run, [changes], [changes])).toEqual([{ ...changes, remove: NO_ROWS }]);
});

test.each([
  ["one fact type", { [ROLE]: {} }],
  ["two fact types", { [MEMBER]: {}, [ADMIN]: {} }],
])("--keep-going writes neither half of a migration from member to admin in %s", async (_, entries) => {
  const store = new FakeStore(members(20));
  const at = filesOf(entries, [...members(20, "admin"), role("new", "member")]);
  const result = await store.apply(at, { keepGoing: true });
  expect(store.printed()).toEqual(printed([...members(20), role("new", "member")]));
  expect(result).toMatchObject({ status: "failed", plan: { addCount: 1, removeCount: 0, heldCount: 40 } });
  expect(result.errors).toEqual([
    expect.stringContaining("would remove 20 of 20 facts"),
    "20 more changes are held back, so that no role change is half done.",
  ]);
});

test("--keep-going with --max-add keeps the old roles, and still makes a plain revocation", async () => {
  const store = new FakeStore([...members(20), role("fired", "admin")]);
  await store.apply(folder(roleFiles(members(20, "admin"))), { ...NO_GUARD, keepGoing: true, maxAdd: { count: 5 } });
  expect(store.printed()).toEqual(printed(members(20)));
});

test("a held removal of roles on an Org does not hold a new role on a Repo", async () => {
  const onRepo = parseFact("has_role(User:u0, member, Repo:web)");
  const store = new FakeStore(members(20));
  await store.apply(filesOf({ [ROLE]: {}, [ON_REPO]: {} }, [onRepo]), { keepGoing: true });
  expect(store.printed()).toEqual(printed([...members(20), onRepo]));
});

test("a revocation that is held as an other half holds its other grants too", async () => {
  const store = new FakeStore([role("ida", "member")]);
  const entries = { [MEMBER]: NO_LIMIT, [ADMIN]: { max_add: 0 }, "has_role(User:_, guest, Org:_)": {} };
  const { plan } = await store.apply(filesOf(entries, [role("ida", "admin"), role("ida", "guest")]), {
    keepGoing: true,
  });
  expect(store.printed()).toEqual(printed([role("ida", "member")]));
  expect(plan.heldCount).toBe(3);
});

test("a grant that is held as an other half holds no further revocation", async () => {
  const store = new FakeStore([role("ida", "member"), role("ida", "admin", "globex")]);
  await store.apply(filesOf({ [MEMBER]: {}, [ADMIN]: NO_LIMIT }, [role("ida", "admin")]), { keepGoing: true });
  expect(store.printed()).toEqual(printed([role("ida", "member")]));
});
