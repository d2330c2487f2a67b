// One user's first page of 50 among a million rows: the filter that factsync writes, beside a query written by hand.
// EXPLAIN=1 adds the plans.
import { bindingsOf } from "../dist/bindings/config.js";
import { readDataBindings } from "../dist/bindings/data-bindings.js";
import { FactSet, loadPolicy, parseFact } from "../dist/index.js";
import { allowQuery, filterSql } from "../dist/polar/sql/index.js";
import { report } from "./sync/measure.js";

/** User 7 is in 3 of 10,000 organizations, has 5 roles of their own and 3 groups. Repositories form trees of 100. */
const DATA = `
  create table repos as select id, id % 10000 as org_id, id % 100 = 37 as is_public, id % 10 < 3 as is_open,
    case when id % 100 > 0 then id - id % 100 + (id % 100 - 1) / 3 end as parent_id from generate_series(0, 999999) id;
  create table org_roles as select n % 50000 as user_id, (array['member', 'admin'])[n % 2 + 1] as role,
    n * 31 % 9973 as org_id from generate_series(1, 150000) n;
  create table repo_roles as select n % 50000 as user_id, (array['reader', 'maintainer'])[n % 2 + 1] as role,
    n * 7919 % 9973 * 100 as repo_id from generate_series(1, 250000) n;
  create table members as select n % 50000 as user_id, n * 17 % 4999 as group_id from generate_series(1, 150000) n;
  create table group_roles as select n % 5000 as group_id, 'reader' as role, n * 19 as repo_id from generate_series(1, 50000) n;
  create table bans as select n * 100 as user_id from generate_series(1, 500) n;
  create table staff as select n * 1000 as user_id from generate_series(1, 20) n;
  insert into org_roles select 50001, 'member', n * 10 from generate_series(0, 999) n;
  alter table repos add primary key (id);
  create index on repos (org_id); create index on repos (parent_id); create index on repos (id) where is_public;
  create index on org_roles (user_id); create index on org_roles (org_id);
  create index on repo_roles (user_id); create index on repo_roles (repo_id);
  create index on members (user_id); create index on group_roles (group_id); create index on group_roles (repo_id);
  create index on bans (user_id); create index on staff (user_id)`;

const QUERIES = {
  "has_relation(Repo:_, org, Org:_)": "select id, org_id from repos",
  "has_relation(Repo:_, parent, Repo:_)": "select id, parent_id from repos",
  "is_public(Repo:_, Boolean:_)": "select id, is_public from repos",
  "is_open(Repo:_)": "select id from repos where is_open",
  "has_role(User:_, String:_, Org:_)": "select user_id, role, org_id from org_roles",
  "has_role(User:_, String:_, Repo:_)": "select user_id, role, repo_id from repo_roles",
  "has_role(Group:_, String:_, Repo:_)": "select group_id, role, repo_id from group_roles",
  "has_role(User:_, staff)": "select user_id from staff",
  "has_group(User:_, Group:_)": "select user_id, group_id from members",
  "is_banned(User:_)": "select user_id from bans",
};

const policyWith = (rules, more = "") => `actor User {} resource Group {} global { roles = ["staff"]; }
  resource Org { roles = ["member", "admin"]; "member" if "admin"; }
  resource Repo {
    roles = ["reader", "maintainer"]; permissions = ["read"]; relations = { org: Org, parent: Repo };
    "reader" if "maintainer"; ${rules}
  }
  allow(u, a, r) if has_permission(u, a, r) and not is_banned(u); ${more}`;
const BY_ORG = '"read" if "member" on "org";';
const BY_ROLE = `"read" if "reader"; "reader" if "member" on "org"; "maintainer" if "admin" on "org";`;
const BY_GROUP = "has_role(u: User, r: String, x: Repo) if g matches Group and has_group(u, g) and has_role(g, r, x);";

const orgs = "select org_id from org_roles where user_id = 7 and role in ('member', 'admin')";
const own = "select repo_id from repo_roles where user_id = 7 and role in ('reader', 'maintainer')";
const groups = `select repo_id from members join group_roles using (group_id)
  where user_id = 7 and role in ('reader', 'maintainer')`;
const roles = `${own} union all ${groups} union all select id from repos where org_id in (${orgs})`;
const staff = "exists (select from staff where user_id = 7)";

/** Where there are several ways to write it by hand, the fastest counts. */
const CASES = [
  { name: "a role on the organization", policy: policyWith(BY_ORG), hand: [`org_id in (${orgs})`] },
  {
    name: "the same, with the roles stored",
    policy: policyWith(BY_ORG),
    stored: [11, 222, 3333].map((org) => `has_role(User:7, member, Org:${org})`),
    hand: ["org_id in (11, 222, 3333)"],
  },
  {
    name: "roles: own, a group's or the organization's",
    policy: policyWith(BY_ROLE, BY_GROUP),
    hand: [`id in (${roles})`, `(org_id in (${orgs}) or id in (${own}) or id in (${groups}))`],
  },
  {
    name: "roles that pass down a tree",
    policy: policyWith('"read" if "reader"; role if role on "parent";'),
    hand: [
      `id in (with recursive t(id) as (${own} union select r.id from repos r join t on r.parent_id = t.id) table t)`,
      `id in (with recursive t(id) as (${own} union
        select r.id from t, lateral (select id from repos where parent_id = t.id offset 0) r) table t)`,
    ].flatMap((filter) => [filter, filter.replace(/^id in (.*)$/s, "id = any(array$1)")]),
  },
  {
    name: "roles, or public (1% of the rows)",
    policy: policyWith(`${BY_ROLE} "read" if is_public(resource, true);`, BY_GROUP),
    hand: [`id in (${roles} union all select id from repos where is_public)`, `(is_public or id in (${roles}))`],
  },
  {
    name: "roles, or open (30% of the rows)",
    policy: policyWith(`${BY_ROLE} "read" if is_open(resource);`, BY_GROUP),
    hand: [`(is_open or id in (${roles}))`],
  },
  {
    name: "roles, open, or a global role",
    policy: policyWith(`${BY_ROLE} "read" if is_open(resource); "read" if global "staff";`, BY_GROUP),
    hand: [`(${staff} or is_open or id in (${roles}))`],
  },
  {
    name: "roles, public, or a global role",
    policy: policyWith(`${BY_ROLE} "read" if is_public(resource, true); "read" if global "staff";`, BY_GROUP),
    hand: [`(${staff} or is_public or id in (${roles}))`],
  },
  {
    name: "roles, or a global role",
    policy: policyWith(`${BY_ROLE} "read" if global "staff";`, BY_GROUP),
    hand: [`(${staff} or id in (${roles}))`, `id in (${roles} union all select id from repos where ${staff})`],
  },
  { name: "a role on 1,000 organizations", user: "50001", policy: policyWith(BY_ORG), hand: [`org_id in (${orgs})`] },
  {
    name: "roles of all kinds, on 1,000 organizations",
    user: "50001",
    policy: policyWith(BY_ROLE, BY_GROUP),
    hand: [`id in (${roles})`, `(org_id in (${orgs}) or id in (${own}) or id in (${groups}))`],
  },
  {
    name: "all but the public ones",
    policy: policyWith('"read" if not is_public(resource, true);'),
    hand: ["not is_public"],
  },
];

function filterFor({ policy, stored = [], user = "7" }) {
  const bound = Object.entries(QUERIES).filter(([type]) => stored.length === 0 || !type.startsWith("has_role"));
  const facts = Object.fromEntries(bound.map(([type, query]) => [type, { query }]));
  const types = { User: "integer", Group: "integer", Org: "integer", Repo: "integer" };
  const local = bindingsOf(readDataBindings(JSON.stringify({ facts, sql_types: types })));
  const world = { policy: loadPolicy(policy), facts: new FactSet(stored.map(parseFact)), ...local };
  const query = allowQuery({ type: "User", id: user }, "read", { type: "Repo", id: null });
  return () => filterSql(world, query, "resource", "repos.id");
}

/** The median of each, in milliseconds. They take turns, so that a busy machine slows all alike. */
async function medians(tasks) {
  const times = tasks.map(() => []);
  for (let round = 0; round < 41; round++) {
    for (const [i, task] of tasks.entries()) {
      const start = performance.now();
      await task();
      times[i].push(performance.now() - start);
    }
  }
  return times.map((each) => each.sort((a, b) => a - b)[each.length >> 1]);
}

const page = (filter) => `select * from repos where ${filter} order by id limit 50`;

export async function sqlRuns({ postgres }) {
  await postgres.sql(DATA);
  await postgres.sql("vacuum analyze");
  for (const each of CASES) {
    const write = filterFor(each);
    const unbanned = "not exists (select from bans where user_id = 7)";
    const queries = [
      write(),
      ...each.hand.map((filter) => `${unbanned} and ${filter}`.replaceAll("= 7", `= ${each.user ?? 7}`)),
    ].map(page);
    const pages = [];
    for (const query of queries) pages.push(await postgres.sql(query));
    if (pages[0].length !== 50 || new Set(pages.map((rows) => JSON.stringify(rows))).size > 1) {
      throw new Error(`${each.name}: the pages differ, or are not full`);
    }
    const [writing, ours, ...theirs] = await medians([write, ...queries.map((query) => () => postgres.sql(query))]);
    const [hand, ms] = [Math.min(...theirs), (time) => `${time.toFixed(2)} ms`];
    const note = `${ms(ours)}, ${(ours / hand).toFixed(1)}× the ${ms(hand)} by hand; written in ${ms(writing)}`;
    report(`sql: ${each.name}`, { memory: 0 }, note);
    for (const query of process.env.EXPLAIN ? queries : []) {
      const plan = await postgres.sql(`explain analyze ${query}`);
      console.log([query, ...plan.map((row) => row["QUERY PLAN"])].join("\n"));
    }
  }
}
