import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import type { Change } from "../../src/facts/fact.js";
import { parseFact } from "../../src/facts/parse.js";
import { printFact, printValue } from "../../src/facts/print.js";
import { FactSet, loadPolicy } from "../../src/polar/index.js";
import { computeImpact, type ImpactOptions, type MeasuredImpact, type Summaries } from "../../src/verify/impact.js";

const GITCLOUD = readFileSync("examples/gitcloud/policy.polar", "utf8");
const ANVIL = "has_relation(Repository:anvil, organization, Organization:acme)";

/** Each change is a fact after `+` or `-`. */
function changesOf(plan: readonly string[]): Change[] {
  return plan.map((line) => ({ op: line.startsWith("+") ? "add" : "remove", fact: parseFact(line.slice(1)) }));
}

function measure(stored: string[], plan: string[], policy = GITCLOUD, options?: ImpactOptions): MeasuredImpact {
  const impact = computeImpact(loadPolicy(policy), new FactSet(stored.map(parseFact)), changesOf(plan), options);
  if (impact.outcome === "over_limit") throw new Error(impact.reason);
  return impact;
}

function print({ actor, action, resource, field }): string {
  const parts = [printValue(actor), action ?? "_", resource && printValue(resource), field === null ? "_" : field];
  return parts.filter(Boolean).join(" ");
}

function linesOf({ gained, lost }: Summaries): string[] {
  const entry = (sign) => (access) => `${sign} ${[access, ...(access.except ?? [])].map(print).join(", except ")}`;
  return [
    ...gained.list.map(entry("+")),
    ...lost.list.map(entry("-")),
    ...gained.unlistable.map((access) => `may gain: ${print(access)}`),
    ...lost.unlistable.map((access) => `may lose: ${print(access)}`),
  ];
}

const causesOf = ({ because }) => because.map(({ op, fact }) => `${op} ${printFact(fact)}`);

test("a demotion loses what the old role alone gave, through inheritance", () => {
  const admin = "has_role(User:ida, admin, Organization:acme)";
  const impact = measure([admin, ANVIL], [`-${admin}`, "+has_role(User:ida, member, Organization:acme)"]);
  expect(linesOf(impact)).toEqual([
    "- User:ida delete Repository:anvil",
    "- User:ida manage_members Organization:acme",
    "- User:ida push Repository:anvil",
  ]);
});

test("adding a ban loses access, and lifting it gains", () => {
  const stored = ["jo", "kim"].map((id) => `has_role(User:${id}, reader, Repository:anvil)`);
  expect(linesOf(measure([...stored, "is_banned(User:kim)"], ["+is_banned(User:jo)", "-is_banned(User:kim)"]))).toEqual(
    [
      "+ User:kim open_issue Repository:anvil",
      "+ User:kim read Repository:anvil",
      "- User:jo open_issue Repository:anvil",
      "- User:jo read Repository:anvil",
    ],
  );
});

test("redundant roles, unread facts and changes that change nothing have no impact", () => {
  const reader = "has_role(User:jo, reader, Repository:anvil)";
  const impact = measure(
    [ANVIL, reader, "has_role(User:jo, member, Organization:acme)"],
    [`-${reader}`, `+${ANVIL}`, "-is_banned(User:jo)", "+likes(User:jo)", "+is_banned(User:jo)", "-is_banned(User:jo)"],
  );
  expect(linesOf(impact)).toEqual([]);
});

test("a cycle does not keep alive the access that it was given", () => {
  const policy = "allow(u, a, f) if parent(f, p) and allow(u, a, p);";
  const stored = ["parent(F:a, F:b)", "parent(F:b, F:a)", "parent(F:a, F:root)", "allow(U:1, read, F:root)"];
  expect(linesOf(measure(stored, ["-parent(F:a, F:root)"], policy))).toEqual(["- U:1 read F:a", "- U:1 read F:b"]);
});

test("any is null, counts once, and stands for its instances", () => {
  const impact = measure(
    [],
    ["+is_public(Repository:anvil, Boolean:true)", "+has_role(User:jo, reader, Repository:anvil)"],
  );
  expect(linesOf(impact)).toEqual(["+ User:_ read Repository:anvil", "+ User:jo open_issue Repository:anvil"]);
  expect(impact.gained).toMatchObject({
    count: 2,
    byPermission: [{ first: { actor: { id: "jo" } } }, { first: { actor: { type: "User", id: null } } }],
  });
  expect(linesOf(measure([], ["+root(U:1)"], "allow(u, _, _) if root(u);"))).toEqual(["+ U:1 _ _"]);
});

test("an entry for anyone names those whose access does not change", () => {
  const stored = ["is_banned(User:lee)", "has_role(User:jo, reader, Repository:anvil)", "is_banned(Bot:b)"];
  const impact = measure(stored, ["+is_public(Repository:anvil, Boolean:true)"]);
  expect(linesOf(impact)).toEqual([
    "+ User:_ read Repository:anvil, except User:jo read Repository:anvil, except User:lee read Repository:anvil",
  ]);
  expect(impact.gained).toMatchObject({ count: 1, list: [{ exceptCount: 2 }] });
});

test("an exception may be an any, and what changes within it is an entry of its own", () => {
  const policy = `allow(u: User, "read", d: Doc) if mode("open") and (not banned(u) or pardoned(u, d));
    allow(_: User, "read", d: Doc) if is_public(d);`;
  const stored = ["banned(User:mal)", "pardoned(User:mal, Doc:1)", "is_public(Doc:2)"];
  expect(linesOf(measure(stored, ["+mode(open)"], policy))).toEqual([
    "+ User:_ read Doc:_, except User:_ read Doc:2, except User:mal read Doc:_",
    "+ User:mal read Doc:1",
  ]);
});

test("exceptions stop at 1,000, and are counted in full", () => {
  const bans = Array.from({ length: 1200 }, (_, n) => `is_banned(User:u${n})`);
  const [entry] = measure(bans, ["+is_public(Repository:anvil, Boolean:true)"]).gained.list;
  expect([entry?.except?.length, entry?.exceptCount]).toEqual([1000, 1200]);
});

test("a range of Integers is not taken for all of them, or for none", () => {
  const policy = 'allow(u, "spend", n: Integer) if budget(u, most) and n < most;';
  const plan = ["-budget(U:1, Integer:10)", "+budget(U:1, Integer:500)"];
  expect(linesOf(measure(["budget(U:1, Integer:10)"], plan, policy))).toContain("may gain: U:1 spend Integer:_");
});

test("each entry names the changes that its proofs rest on or that broke them, and no others", () => {
  const [member, reader] = [
    "has_role(User:jo, member, Organization:acme)",
    "has_role(User:jo, reader, Repository:anvil)",
  ];
  const other = "+has_role(User:kim, member, Organization:acme)";
  const onAnvil = ({ list }) => list.find(({ actor, resource }) => actor.id === "jo" && resource.id === "anvil");
  const spelt = (...plan: string[]) => changesOf(plan).map(({ op, fact }) => `${op} ${printFact(fact)}`);

  const gained = measure(["is_banned(User:jo)"], [`+${ANVIL}`, other, `+${member}`, "-is_banned(User:jo)"]).gained;
  expect(causesOf(onAnvil(gained))).toEqual(spelt(`+${ANVIL}`, `+${member}`, "-is_banned(User:jo)"));
  const lost = measure([ANVIL, member, reader], [`-${member}`, other, `-${reader}`, `+${ANVIL}`]).lost;
  expect(causesOf(onAnvil(lost))).toEqual(spelt(`-${member}`, `-${reader}`));

  const votes = Array.from({ length: 15 }, (_, n) => `+vote(V:${n}, U:1)`);
  expect(measure([], votes, 'allow(u, "lead", D{"1"}) if vote(_, u);').gained.list[0]?.because).toHaveLength(10);
});

test("global and field permissions show, in a policy that has them", () => {
  const policy = `actor User {} global { roles = ["admin"]; permissions = ["audit"]; "audit" if "admin"; }
    allow_field(u: User, "read", d: Doc, field) if has_role(u, "admin") and doc(d) and not is_secret(field);`;
  const { global, fields } = measure(["doc(Doc:1)", "is_secret(pin)"], ["+has_role(User:ida, admin)"], policy);
  expect([global, fields].flatMap(linesOf)).toEqual([
    "+ User:ida audit",
    "+ User:ida read Doc:1 _, except User:ida read Doc:1 pin",
  ]);
  expect(measure([], [], policy)).toMatchObject({ global: { gained: { count: 0 } }, fields: { lost: { count: 0 } } });
  expect(measure([], [], "allow(u, _, _) if root(u);")).toMatchObject({ global: undefined, fields: undefined });
});

test("everyone on themselves is not reported as everyone on everyone", () => {
  const impact = measure([], ["+enabled(profiles)"], 'allow(u: User, "edit", u) if enabled("profiles");');
  expect(linesOf(impact)).toEqual(["may gain: User:_ edit User:_"]);
});

test("both sides are judged at one time", () => {
  const policy = 'allow(u, "read", d) if until(u, d, t) and t > @current_unix_time;';
  const at = (now: number): string[] =>
    linesOf(measure(["until(U:1, D:1, Integer:10)"], ["+until(U:1, D:1, Integer:20)"], policy, { now }));
  expect([at(5), at(15), at(25)]).toEqual([[], ["+ U:1 read D:1"], []]);
});

test("lists stop at 1,000, while counts and groups stay exact", () => {
  const repositories = Array.from({ length: 12 }, (_, n) => ANVIL.replace("anvil", `r${n + 10}`));
  const members = Array.from({ length: 300 }, (_, n) => `+has_role(User:u${n + 100}, member, Organization:acme)`);
  const { gained } = measure(repositories, members);

  expect([gained.count, gained.list.length]).toEqual([300 * 26, 1000]);
  expect(
    gained.byPermission.map(
      (group) => `${group.actorCount} ${group.first.action} ${group.resourceCount} ${group.first.resource?.type}`,
    ),
  ).toEqual([
    "300 create_repository 1 Organization",
    "300 open_issue 12 Repository",
    "300 read 1 Organization",
    "300 read 12 Repository",
  ]);
  expect([gained.actorGroupCount, gained.byActor.length]).toEqual([1200, 1000]);
  expect(gained.byActor[1]).toMatchObject({
    first: { actor: { id: "u100" }, action: "open_issue" },
    resourceCount: 12,
  });
  expect(gained.byActor[1]?.resources).toHaveLength(10);
  expect(measure(repositories.toReversed(), members.toReversed()).gained).toEqual(gained);
});

test("passing the limit is an outcome of its own, and the facts are left as they were", () => {
  const stored = new FactSet([parseFact(ANVIL)]);
  const changes = changesOf(["+has_role(User:ida, admin, Organization:acme)"]);
  expect(computeImpact(loadPolicy(GITCLOUD), stored, changes, { limit: 5 })).toEqual({
    outcome: "over_limit",
    reason: "the changes reach more than 5 conclusions",
  });
  expect(changes.map(({ fact }) => stored.has(fact))).toEqual([false]);
});
