import { writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { checkConfig } from "../../src/config/load.js";
import { printFact } from "../../src/facts/print.js";
import { loadPolicy } from "../../src/index.js";
import { starterConfig } from "../../src/policy/starter-config.js";
import { validate } from "../../src/verify/validate.js";
import { folder, ROOT } from "../support/cli.js";

const policyOf = (condition: string, helpers = "") =>
  `actor User {} resource Org {} allow(u: User, "read", o: Org) if in_org(u, o) and ${condition}; ${helpers}`;
const FLAGGED = "flagged(User:_)";

/** The warnings about `denies` for a config with these fact types, each with that key's value. */
async function warningsFor(policy: string, entries: Record<string, boolean>) {
  const facts = Object.fromEntries(
    Object.entries(entries).map(([factType, denies]) => [factType, { db: "app", query: "q", denies }]),
  );
  const dbs = { app: { connection_string: "postgresql://127.0.0.1:1/x" } };
  const at = folder({ "c.yaml": { facts, dbs }, "p.polar": policy });
  const { warnings, errors } = await validate([at("c.yaml"), at("p.polar")]);
  expect(errors).toEqual([]);
  return warnings.filter((warning) => warning.includes("denies: true"));
}

async function denyingInStarter(policy: string) {
  const at = folder();
  writeFileSync(at("c.yaml"), starterConfig(loadPolicy(policy).schema, "csv"));
  const { entries } = await checkConfig(at("c.yaml"));
  return entries.filter(({ denies }) => denies).map(({ factType }) => printFact(factType));
}

test.each([
  ["directly", policyOf("not flagged(u)")],
  ["through a negated helper", policyOf("not bad(u)", "bad(u: User) if flagged(u);")],
  ["inside a helper", policyOf("good(u)", "good(u: User) if known(u) and not flagged(u);")],
  [
    "three times",
    policyOf("not a(u)", "a(u: User) if known(u) and not b(u); b(u: User) if in_org(u, _) and not flagged(u);"),
  ],
])("a fact type that is negated %s gets denies from init, and validate misses it", async (_, policy) => {
  expect(await denyingInStarter(policy)).toContain(FLAGGED);
  expect(await warningsFor(policy, { [FLAGGED]: false })).toEqual([
    expect.stringMatching(/c\.yaml:\d+:\d+: the policy reads flagged\(User:_\) only under "not"/),
  ]);
  expect(await warningsFor(policy, { [FLAGGED]: true })).toEqual([]);
});

test.each([
  ["never", policyOf("flagged(u)")],
  ["twice", policyOf("not bad(u)", "bad(u: User) if known(u) and not flagged(u);")],
])("a fact type that is negated %s gets no denies from init, and validate objects to one", async (_, policy) => {
  expect(await denyingInStarter(policy)).not.toContain(FLAGGED);
  expect(await warningsFor(policy, { [FLAGGED]: true })).toEqual([expect.stringContaining("only to give access")]);
  expect(await warningsFor(policy, { [FLAGGED]: false })).toEqual([]);
});

test.each([
  ["both ways", policyOf("not flagged(u)", 'allow(u: User, "appeal", _: Org) if flagged(u);')],
  [
    "both ways by one helper",
    policyOf("not bad(u)", 'bad(u: User) if flagged(u); allow(u: User, "x", _: Org) if bad(u);'),
  ],
  ["nowhere", policyOf("known(u)")],
])("a fact type that is read %s raises no alarm, with or without denies", async (_, policy) => {
  expect(await denyingInStarter(policy)).not.toContain(FLAGGED);
  expect(await warningsFor(policy, { [FLAGGED]: true })).toEqual([]);
  expect(await warningsFor(policy, { [FLAGGED]: false })).toEqual([]);
});

test("one role that is a ban needs denies only where its fact type overlaps no other role's", async () => {
  const policy = policyOf('has_role(u, "member", o) and not has_role(u, "banned", o)');
  const banned = "has_role(User:_, banned, Org:_)";
  expect(await denyingInStarter(policy)).toEqual([]);
  expect(await warningsFor(policy, { [banned]: false, "has_role(User:_, member, Org:_)": false })).toHaveLength(1);
  expect(await warningsFor(policy, { [banned]: false, "has_role(User:_, String:_, Org:_)": false })).toEqual([]);
});

test.each(["csv.yaml", "postgres.yaml"])("GitCloud's %s marks its bans", async (config) => {
  const { warnings } = await validate([config, "policy.polar"].map((name) => `${ROOT}/examples/gitcloud/${name}`));
  expect(warnings.filter((warning) => warning.includes("denies"))).toEqual([]);
});
