import { describe, expect, test } from "vitest";
import { NO_ROWS, RowWriter } from "../../src/diff/row-set.js";
import { parseFactType } from "../../src/facts/parse.js";
import { loadConfig, loadPolicy, parseFact, type ReconcileOptions, reconcile } from "../../src/index.js";
import { Verifier } from "../../src/reconcile/verifier.js";
import { withRun } from "../../src/run/run.js";
import { loadAssertions } from "../../src/verify/assertions.js";
import { folder, run } from "../support/cli.js";
import { csvEntry, printed, ROLE, role, roleFiles } from "../support/facts.js";
import { type Call, osoStandIn } from "../support/oso-stand-in.js";
import { POLICY } from "./policy.js";

const UNMANAGED = ["has_relation(Repo:anvil, owner, Org:acme)", "is_banned(User:lee)", "is_contractor(User:kim)"].map(
  parseFact,
);
const STORED = [role("ida", "admin"), role("jo", "admin"), role("jo", "member"), ...UNMANAGED];
const spell = (list) => list.map(({ actor, action, resource }) => `${actor.id} ${action} ${resource.id}`);

async function sync(files: object, options: (at) => Partial<ReconcileOptions>, intercept?: (call: Call) => unknown) {
  const [store, at, warnings] = [await osoStandIn(STORED, { policy: POLICY, intercept }), folder(files), []];
  const onWarning = (text: string) => warnings.push(text.replaceAll(at(), ""));
  const result = await reconcile({
    config: await loadConfig(at("c.yaml")),
    store: store.location,
    onWarning,
    ...options(at),
  });
  return { ...result, warnings, store };
}

const reads = ({ url }: Call, predicate: string) => url.searchParams.get("predicate") === predicate;

describe("--impact", () => {
  const desired = roleFiles([role("ida", "member"), role("jo", "admin"), role("kim", "member"), role("lee", "admin")]);

  test("goes through inheritance, negation and facts that the config does not manage", async () => {
    const { impact } = (await sync(desired, () => ({ impact: true }))).plan;
    expect([spell(impact.gained), spell(impact.lost)]).toEqual([
      ["kim read anvil", "kim view acme"],
      ["ida invite acme"],
    ]);
    expect(impact).toMatchObject({ gainedCount: 2, lostCount: 1 });
  });

  test("keeps nothing from a read that broke off", async () => {
    let tries = 0;
    const cut = `[${JSON.stringify(parseFact("is_banned(User:kim)"))},`;
    const intercept = (call: Call) => reads(call, "is_banned") && tries++ === 0 && Boolean(call.response.end(cut));
    expect((await sync(desired, () => ({ impact: true }), intercept)).plan.impact.gainedCount).toBe(2);
    expect(tries).toBeGreaterThan(1);
  });

  test("that cannot be worked out is an error, and the plan is not applied", async () => {
    const intercept = (call: Call) => reads(call, "is_banned") && call.reply(403, { message: "no" });
    const { status, plan, errors, store } = await sync(
      desired,
      () => ({ impact: true, performUpdates: true }),
      intercept,
    );
    expect([status, plan.impact.lostCount, store.batches]).toEqual(["failed", null, []]);
    expect(errors).toEqual([expect.stringContaining("cannot read the store's is_banned facts")]);
  });

  test("needs a policy", async () => {
    const at = folder(desired);
    const { code, err } = await run(["reconcile", "--impact", "--store", at("facts.db"), at("c.yaml")]);
    expect([code, err]).toEqual([1, expect.stringContaining("the store has no policy: pass --policy FILE")]);
  });
});

describe("--assert", () => {
  const CHECKS = `test "ida can invite" { assert allow(User{"ida"}, "invite", Org{"acme"}); }
contractor_reads(user: User) if is_contractor(user) and allow(user, "read", Repo{"anvil"});
test "contractors never read anvil" { assert_not contractor_reads(user: User); }`;
  const apply = (desired, checks = CHECKS) =>
    sync({ ...roleFiles(desired), "checks.polar": checks }, (at) => ({
      assert: [at("checks.polar")],
      performUpdates: true,
    }));

  test("lets through a plan after which every assertion holds", async () => {
    const { status, store } = await apply([role("ida", "admin")]);
    expect([status, store.held()]).toEqual(["ok", printed([role("ida", "admin"), ...UNMANAGED])]);
  });

  test("stops every write otherwise, naming each assertion and why", async () => {
    const { status, refusals, store } = await apply([role("ida", "member"), role("kim", "member")]);
    expect([status, store.batches]).toEqual(["refused", []]);
    expect(refusals).toEqual([
      expect.stringMatching(
        /checks.polar:1:\d+: the test "ida can invite" would fail after this plan: assert allow.*\(it does not hold\)$/,
      ),
      expect.stringMatching(/checks.polar:3:\d+: the test "contractors never read anvil" .*\(it holds for User:kim\)$/),
    ]);
  });

  test("takes its tests from a file of the policy, however the path is spelt", async () => {
    const text = `${POLICY}\ntest "ida can invite" { assert allow(User{"ida"}, "invite", Org{"acme"}); }`;
    const { status, refusals } = await sync({ ...roleFiles([role("ida", "member")]), "p.polar": text }, (at) => ({
      policy: [at("p.polar")],
      assert: [`${at()}/./p.polar`],
    }));
    expect([status, refusals]).toEqual(["refused", [expect.stringContaining('"ida can invite" would fail')]]);
  });

  test("warns of a slip that leaves an assertion unable to fail", async () => {
    const checks = 'test "t" { assert_not allow(Usr{"ida"}, "invite", Org{"acme"}); }';
    expect((await apply([role("ida", "admin")], checks)).warnings).toEqual([
      '/checks.polar:1:29: Usr has no actor or resource block; did you mean "User"?',
    ]);
  });

  const NEITHER = "neither the policy nor the config has";
  test.each([
    [
      'alow(User{"ida"}, "invite", Org{"acme"})',
      `${NEITHER} alow(User:ida, String:invite, Org:acme); did you mean "allow"?`,
    ],
    ['allow(User{"ida"}, Org{"acme"}, "invite")', `${NEITHER} allow(User:ida, Org:acme, String:invite)`],
    ['allow("ida", "invite", Org{"acme"})', `${NEITHER} allow(String:ida, String:invite, Org:acme)`],
    ['allow(u: User, Org{"acme"})', `${NEITHER} allow(User:_, Org:acme)`],
    ['allow(u: User, "invte", Org{"acme"})', 'the policy never names "invte"; did you mean "invite"?'],
    ['has_role(u: User, "admn", Org{"acme"})', 'the policy never names "admn"; did you mean "admin"?'],
    [
      'f(u: User); } f(u) if is_contracter(u); test "u" {',
      `${NEITHER} is_contracter(_); did you mean "is_contractor"?`,
    ],
    ['allow(User{"jo"}, "read", r: Repo)', "in an assertion, Repo does not include Fork; assert that too"],
    ['allow(User{"jo"}, "read", r: Repo); assert_not allow(User{"jo"}, "read", r: Fork)'],
    ['allow(User{"jo"}, "read", r: Resource)'],
    ["is_contractor(u: User)"],
    ['on_leave(u: User); } declare on_leave(User); test "u" {'],
  ])("says if assert_not %s tests less than it seems to", (call, ...expected) => {
    const base = [{ name: "p", text: `${POLICY} resource Fork extends Repo {}` }];
    const files = [{ name: "t", text: `test "t" { assert_not ${call}${call.endsWith("{") ? "" : ";"} }` }];
    const { warnings } = loadAssertions(loadPolicy(base), base, files, [parseFactType("is_contractor(User:_)")]);
    expect(warnings.map((text) => text.replace(/^t:1:\d+: /, ""))).toEqual(expected);
  });

  test("exits 3 on a dry run too, even when the plan is empty", async () => {
    const at = folder({ ...roleFiles([]), "checks.polar": CHECKS });
    const store = await osoStandIn([], { policy: POLICY });
    const flags = ["--assert", at("checks.polar"), "--format", "markdown"];
    const { code, out } = await run(["reconcile", ...flags, at("c.yaml")], store.env);
    expect([code, out]).toEqual([3, expect.stringMatching(/### This plan cannot be applied.*ida can invite/s)]);
  });

  test.each([
    ["# to do", "holds no test with an assertion"],
    [`${CHECKS}\nallow(_, _, _);`, "checks.polar:4:1: the policy uses allow, so this rule would change it"],
    [`${CHECKS}\nresource Extra {}`, "a block here would change the policy under test"],
  ])("refuses the file %#", (checks, message) => expect(apply([], checks)).rejects.toThrow(message));
});

test("values and fact types that the policy never reads are counted, when a policy is in use", async () => {
  const typos = [role("a", "admn"), role("a", "admn"), role("b", "admn"), role("c", "owner")];
  const files = { ...roleFiles([role("ida", "admin"), ...typos]), "p.polar": POLICY };
  files["c.yaml"].facts["is_baned(User:_)"] = csvEntry("roles.csv", "user");
  expect((await sync(files, (at) => ({ policy: [at("p.polar")] }))).warnings).toEqual([
    `${ROLE}: the policy never reads "admn" (2 facts); did you mean "admin"?`,
    `${ROLE}: the policy never reads "owner" (1 fact)`,
    expect.stringMatching(
      /c.yaml:1:\d+: the policy never reads is_baned\(User:_\) \(5 rows\); did you mean is_banned\(User:_\)\?$/,
    ),
  ]);
  expect((await sync(files, () => ({}))).warnings).toEqual([]);
});

describe("stored facts that the run's own rows lack", () => {
  const OPEN = `${POLICY} allow(user: User, "claim", org: Org) if is_staff(user) and is_org(org) and not has_role(_, "admin", org);`;
  const stored = [role("ida", "admin"), ...["is_staff(User:sam)", "is_org(Org:acme)"].map(parseFact)];
  const gains = async (others, files, options = {}) => {
    const store = await osoStandIn([...stored, ...others], { policy: OPEN });
    const config = await loadConfig(folder(files)("c.yaml"));
    return (await reconcile({ config, store: store.location, impact: true, ...options })).plan.impact;
  };
  const demoted = [role("ida", "member")];

  test("are asked of the store: other types, and values that split_by cannot see", async () => {
    expect(spell((await gains([], roleFiles(demoted))).gained)).toEqual(["sam claim acme"]);
    expect((await gains([parseFact("has_role(Team:t, admin, Org:acme)")], roleFiles(demoted))).gained).toEqual([]);
    const typed = {
      policy: [
        folder({
          "p.polar": OPEN.replace('not has_role(_, "admin", org)', 'u matches User and not has_role(u, "admin", org)'),
        })("p.polar"),
      ],
    };
    expect((await gains([role("jo", "admin")], roleFiles(demoted, { split_by: 1 }), typed)).gained).toEqual([]);
  });

  test("are asked of the store: those whose id no row can hold", async () => {
    const typed = OPEN.replace('not has_role(_, "admin", org)', 'u matches User and not has_role(u, "admin", org)');
    const policy = [folder({ "p.polar": typed })("p.polar")];
    expect((await gains([role("*", "admin")], roleFiles(demoted), { policy })).gained).toEqual([]);
  });

  test("leave the counts unknown if they belong to a fact type that failed", async () => {
    const files = roleFiles(demoted);
    files["c.yaml"].facts["is_banned(User:_)"] = csvEntry("absent.csv", "user");
    expect(await gains([parseFact("is_banned(User:ida)")], files)).toMatchObject({
      ...{ gainedCount: null, lostCount: null, lost: [] },
      incomplete: "1 fact type could not be read",
    });
  });
});

test("assertions asked again see the store as it is then, not the rows that were read of it", async () => {
  const store = await osoStandIn([role("ida", "admin"), role("jo", "admin")], { policy: POLICY });
  const at = folder({
    "a.polar": 'managed(org: Org) if has_role(_, "admin", org); test "t" { assert managed(Org{"acme"}); }',
  });
  await withRun({ store: store.location }, async (run) => {
    const verifier = await Verifier.load(run, { assert: [at("a.polar")] });
    const failures = async () => {
      const writer = new RowWriter(run.workspace);
      await writer.write("ida\tadmin\tacme\n");
      return verifier.failuresAfter([{ factType: parseFactType(ROLE), add: NO_ROWS, remove: await writer.finish() }]);
    };
    expect(await failures()).toEqual([]);
    await run.store.write([{ op: "remove", fact: role("jo", "admin") }], run.signal);
    await run.workspace.keepOnly([]);
    expect(await failures()).toEqual([expect.stringContaining("it does not hold")]);
  });
});

test("a wide read of unmanaged facts goes to row files, whether or not the policy gives their types", async () => {
  const users = Array.from({ length: 30 }, (_, n) => `u${n}`);
  const unmanaged = users.flatMap((id, n) =>
    [`tagged(User:${id}, ${n % 2 ? "Tag" : "Label"}:t)`, `paid(User:${id})`].slice(n % 3 ? 0 : 1),
  );
  const policy = 'allow(u: User, "view", org: Org) if has_role(u, "member", org) and tagged(u, _) and paid(u);';
  const reads = [];
  const store = await osoStandIn(unmanaged.map(parseFact), {
    policy,
    intercept: ({ url }) => void reads.push(url.searchParams.get("predicate")),
  });
  const config = await loadConfig(folder(roleFiles(users.map((id) => role(id, "member"))))("c.yaml"));
  expect((await reconcile({ config, store: store.location, impact: true })).plan.impact.gainedCount).toBe(20);
  expect(reads.filter((name) => name === "tagged" || name === "paid").sort()).toEqual(["paid", "tagged"]);
});

test("a signal ends a slow evaluation", async () => {
  const slow = 'odd(1) if n(a) and n(b) and n(c) and a < b and b < c and c < a; test "t" { assert_not odd(1); }';
  const [controller, reason] = [new AbortController(), new Error("enough")];
  // Well after the last lookup has been answered, when only evaluation is left.
  const intercept = (call: Call) => void (reads(call, "n") && setTimeout(() => controller.abort(reason), 200));
  const numbers = Array.from({ length: 2000 }, (_, i) => parseFact(`n(Integer:${i})`));
  const store = await osoStandIn(numbers, { policy: POLICY, intercept });
  const at = folder({ ...roleFiles([]), "a.polar": slow });
  const options = { config: await loadConfig(at("c.yaml")), store: store.location, assert: [at("a.polar")] };
  await expect(reconcile({ ...options, signal: controller.signal })).rejects.toBe(reason);
});
