import { writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { checkConfig } from "../../src/config/load.js";
import { loadPolicy } from "../../src/index.js";
import { starterConfig } from "../../src/policy/starter-config.js";
import { validate } from "../../src/verify/validate.js";
import { folder, run } from "../support/cli.js";
import { ROLE } from "../support/facts.js";
import { POLICY } from "./policy.js";

const INPUTS = [
  ROLE,
  "has_role(Team:_, String:_, Org:_)",
  "has_relation(Repo:_, owner, Org:_)",
  "in_team(User:_, Team:_)",
  "is_banned(User:_)",
];

/** The warnings for a config that has `replacements` in place of one of the policy's inputs. */
async function warningsWith(input: string, ...replacements: string[]) {
  const entries = [...replacements, ...INPUTS.filter((type) => type !== input)].map(
    (type) => `  ${type}: {db: app, query: q, denies: ${type === "is_banned(User:_)"}}\n`,
  );
  const at = folder({
    "c.yaml": `facts:\n${entries.join("")}dbs: {app: {connection_string: "postgresql://127.0.0.1:1/x"}}`,
    "p.polar": POLICY,
  });
  const { warnings, errors } = await validate([at("c.yaml"), at("p.polar")]);
  expect(errors).toEqual([]);
  return warnings.map((warning) => warning.replace(`${at()}/`, ""));
}

test("a config that supplies all that the policy reads has no warning", async () => {
  expect(await warningsWith("")).toEqual([]);
  expect(await warningsWith(ROLE, "has_role(User:_, admin, Org:_)", "has_role(User:_, member, Org:_)")).toEqual([]);
});

test("what the policy reads and the config lacks is named", async () => {
  expect(await warningsWith("is_banned(User:_)")).toEqual([
    "c.yaml: the policy reads is_banned(User:_), and no fact type supplies it",
  ]);
  expect(await warningsWith(ROLE, "has_role(User:_, admin, Org:_)")).toEqual([
    `c.yaml: the policy reads ${ROLE} with "member", and no fact type supplies that`,
  ]);
});

test.each([
  ["is_baned(User:_)", "; did you mean is_banned(User:_)?"],
  ["has_role(Usr:_, String:_, Org:_)", `; did you mean ${ROLE}?`],
  ["has_role(User:_, String:admn, Org:_)", '; did you mean "admin"?'],
  ["has_relation(Repo:_, String:ownr, Org:_)", '; did you mean "owner"?'],
  ["in_team(Team:_, User:_)", "; it reads in_team(User:_, Team:_), so the arguments may be swapped"],
  [
    "has_relation(Org:_, String:owner, Repo:_)",
    "; it reads has_relation(Repo:_, String:owner, Org:_), so the arguments may be swapped",
  ],
  ["is_banned(User:_, Boolean:_)", "; did you mean is_banned(User:_)?"],
  ["has_role(User:_, Org:_)", `; did you mean ${ROLE}?`],
  ["is_paid(Org:_)", ""],
  ["likes(User:_, Team:_)", ""],
])("%s is never read%s", async (type, hint) => {
  expect(await warningsWith("", type)).toEqual([`c.yaml:2:3: the policy never reads ${type}${hint}`]);
});

test("the errors of every file come together, and exit 1", async () => {
  const at = folder({ "c.yaml": "fatcs: {}", "p.polar": 'resource A { "x" if "y"; }' });
  const { code, err } = await run(["validate", at("c.yaml"), at("p.polar"), at("absent.yaml")]);
  expect([code, err]).toEqual([1, expect.stringMatching(/c\.yaml:1:1.*absent\.yaml.*p\.polar:1:14/s)]);
});

test.each(["postgres", "mysql", "mongodb", "csv"])(
  "init --source %s covers the policy, and passes validate",
  async (kind) => {
    const at = folder({ "p.polar": Buffer.from(`\uFEFF${POLICY.replaceAll("\n", "\r\n")}`, "utf16le") });
    const { out } = await run(["init", "--policy", at("p.polar"), "--source", kind]);
    expect(out).toContain("# The policy reads these values of role: admin, member");
    writeFileSync(at("c.yaml"), out);
    const { valid, warnings, errors } = await validate([at("c.yaml"), at("p.polar")]);
    expect([valid[0], errors]).toEqual([`${at("c.yaml")}: a valid config with 5 fact types`, []]);
    expect(warnings.filter((warning) => !warning.includes("_URL"))).toEqual([]);
  },
);

test("init leaves a fact type with an open type as a comment, and says when there is nothing else", () => {
  const starter = (policy: string) => starterConfig(loadPolicy(policy).schema, "csv");
  expect(starter("actor U {} allow(u: U, _, r) if a(u) and b(u, r);")).toMatch(
    /\n {2}a\(U:_\):\n.*\n {2}# b\(U:_, _\):\n/s,
  );
  expect(() => starter("allow(u, _, _) if a(u);")).toThrow("gives no types to what it reads (a(_))");
  expect(() => starter("allow(_, _, _);")).toThrow("the policy reads no facts");
});

test("init prints a fact type once, however many rules leave one of its types open", () => {
  const policy = `actor U {} resource D {}
    allow(u: U, _, d: D) if owns(u, d) or tag(d, "hot") or tag(d, any) and likes(u, any);
    allow(u: U, _, d) if owns(u, d);
    allow(u, _, d) if owns(u, d) or likes(u, d);`;
  const config = starterConfig(loadPolicy(policy).schema, "csv");
  expect(config.match(/\w+\(.*\):$/gm)).toEqual(["likes(U:_, _):", "owns(U:_, D:_):", "tag(D:_, String:_):"]);
  expect(config).toContain(
    "# A rule takes any type as argument 1 and 2. Add an entry for each other type that you store.",
  );
  expect(config).not.toContain("these values");
});

test("init writes a valid config whatever a relation is called", async () => {
  const unstorable = ["", "*", "x".repeat(513)];
  const storable = [
    "_",
    "'a",
    "“a”",
    "a: b",
    "a #b",
    'a"b',
    "a\\",
    "a\nb",
    " a",
    "a, Org_",
    ":a",
    "repo:push",
    "{a}",
    "é",
  ];
  const rules = [...unstorable, ...storable].map(
    (name) => `allow(u: U, _, d: D) if has_relation(d, ${JSON.stringify(name)}, u);`,
  );
  const config = starterConfig(loadPolicy(`actor U {} resource D {} ${rules.join("\n")}`).schema, "csv");
  const { entries, warnings } = await checkConfig(folder({ "c.yaml": config })("c.yaml"));
  expect(entries.map(({ factType }) => factType.args[1].id).sort()).toEqual(storable.sort());
  expect([warnings.filter((warning) => !warning.includes(".csv")), config.match(/no store can hold/g)?.length]).toEqual(
    [[], 3],
  );
});
