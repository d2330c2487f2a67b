// What it costs to hold facts against a policy: `--impact`, `--assert`, and one check on a local store.
import assert from "node:assert/strict";
import { csvConfig, exportCsv, prepareReply, QUERY, roleType, seedRoles, sqlConfig } from "./data.js";
import { FACTSYNC, measure, report, whole } from "./measure.js";

const POLICY = `actor User {}
resource Org { roles = ["member", "admin"]; permissions = ["view", "invite"];
  "member" if "admin"; "view" if "member"; "invite" if "admin"; }
resource Repo { permissions = ["read", "delete"]; relations = { org: Org };
  "read" if "member" on "org"; "delete" if "admin" on "org"; }
allow(user: User, action: String, resource: Resource) if not is_banned(user) and has_permission(user, action, resource);`;
const CHAIN_POLICY = `${POLICY}
has_role(user: User, role: String, org: Org) if above matches Org and is_under(org, above) and has_role(user, role, above);`;
const CHAIN = 100_000;

const times = (a, b) => `${(a.seconds / b.seconds).toFixed(1)}×`;

export async function impactRuns(servers, count) {
  const [label, runs] = [`${count / 1e6}M`, count > 1e6 ? 1 : 3];
  const factsync = (args, repeats = runs) => measure(servers, [FACTSYNC, ...args], repeats);
  const [{ user, org }] = await servers.postgres.sql("select md5('u10')::uuid as user, md5('o10')::uuid as org");
  await seedRoles(servers, count);
  const repos = `select md5('r' || i)::uuid, 'org', md5('o' || i % ${count / 100})::uuid from generate_series(1, ${count / 10}) i`;
  await prepareReply(servers, "has_relation", ["Repo", "String", "Org"], repos);
  servers.write("pg.yaml", sqlConfig({ [roleType("has_role")]: QUERY }));
  servers.write("policy.polar", POLICY);

  const plain = await factsync(["reconcile", "pg.yaml"]);
  report(`${label}: a plain run`, plain);
  const impact = await factsync(["reconcile", "pg.yaml", "--impact"]);
  const { gained_count: gained, lost_count: lost } = JSON.parse(impact.out).impact;
  // A member reaches an organization and its 10 repositories once, and an admin, who is one in ten, twice.
  const expected = (count / 2000 + count / 20_000) * 11;
  assert.deepEqual([gained, lost], [expected, expected]);
  report(
    `${label}: \`--impact\``,
    impact,
    `${times(impact, plain)} a plain run; ${whole(gained + lost)} changes in access`,
  );

  // Only an add of the plan makes this hold.
  const check = `assert allow(User{"${user}"}, "invite", Org{"${org}"});`;
  servers.write("checks.polar", `test "t" { ${check} }`);
  const asserted = await factsync(["reconcile", "pg.yaml", "--assert", "checks.polar"]);
  report(`${label}: \`--assert\``, asserted, `${times(asserted, plain)} a plain run`);
  if (count > 1e6) return;

  const links = `select 'c' || i, case when i = 1 then '${org}' else 'c' || i - 1 end from generate_series(1, ${CHAIN}) i`;
  await prepareReply(servers, "is_under", ["Org", "Org"], links);
  servers.write("chain.polar", CHAIN_POLICY);
  servers.write("deep.polar", `test "t" { ${check.replace(org, `c${CHAIN}`)} }`);
  const deep = await factsync(["reconcile", "pg.yaml", "--policy", "chain.polar", "--assert", "deep.polar"], 1);
  report(`${label}: \`--assert\` on a chain ${whole(CHAIN)} deep`, deep, `${times(deep, plain)} a plain run`);

  await exportCsv(servers, QUERY, "roles.csv");
  servers.write("csv.yaml", csvConfig("roles.csv"));
  const local = ["--store", "facts.db"];
  await factsync(["reconcile", "csv.yaml", "--perform-updates", ...local], 1);
  await factsync(["tell", "has_relation", "Repo:anvil", "org", `Org:${org}`, ...local], 1);
  const get = await factsync(["get", "has_role", `User:${user}`, "_", "_", ...local], 5);
  report(`${label}: one \`get\` on a local store`, get);
  const one = await factsync(
    ["authorize", `User:${user}`, "read", "Repo:anvil", "--policy", "policy.polar", ...local],
    5,
  );
  assert.equal(one.out, "Allowed\n");
  report(`${label}: one \`authorize\` on it`, one, `${times(one, get)} a \`get\``);
}
