import { describe, expect, test } from "vitest";
import { announcementOf, describeProgress } from "../../src/cli/progress.js";
import { parseFact, parseFactType } from "../../src/facts/parse.js";
import { FactSet, loadPolicy } from "../../src/index.js";
import { planAsJson } from "../../src/report/json.js";
import { planAsMarkdown } from "../../src/report/markdown.js";
import { runAsMetrics } from "../../src/report/metrics.js";
import { coloured, plain } from "../../src/report/paint.js";
import { closingSummary } from "../../src/report/summary.js";
import { planAsText } from "../../src/report/text.js";
import { computeImpact } from "../../src/verify/impact.js";
import { toPlanImpact, unknownImpact } from "../../src/verify/plan-impact.js";
import { ROLE, role } from "../support/facts.js";

const policy = loadPolicy(`actor User {}
  resource Org { roles = ["member", "admin"]; permissions = ["view", "invite"];
    "view" if "member" or "admin" or is_open(resource); "invite" if "admin"; }
  allow(user: User, action, org) if not is_banned(user) and has_permission(user, action, org);
  allow(user: User, "edit", user) if is_enabled("profiles");`);

function changed(add, remove, type = ROLE) {
  return { factType: parseFactType(type), add, remove, addCount: add.length, removeCount: remove.length };
}

function planOf(...factTypes) {
  const sum = (key: string) => factTypes.reduce((total, item) => total + (item[key] ?? 0), 0);
  return { factTypes, addCount: sum("addCount"), removeCount: sum("removeCount"), listed: true };
}

function withImpact(plan) {
  const [add, remove] = ["add", "remove"].map((op) =>
    plan.factTypes.flatMap((item) => item[op] ?? []).map((fact) => ({ op, fact })),
  );
  const stored = new FactSet([parseFact("is_banned(User:max)"), ...remove.map(({ fact }) => fact)]);
  return { ...plan, impact: toPlanImpact(computeImpact(policy, stored, [...remove, ...add])) };
}

const sample = withImpact(
  planOf(
    changed([role("ida", "member"), role("kim", "member")], [role("ida", "admin")]),
    changed([], [], "is_open(Org:_)"),
    { factType: parseFactType("is_banned(User:_)"), error: "no such\n`table`" },
  ),
);

test("text", () => {
  expect(planAsText(sample, false, plain)).toBe(`${ROLE}  +2 -1
  - has_role(User:ida, String:admin, Org:acme)
  + has_role(User:ida, String:member, Org:acme)
  + has_role(User:kim, String:member, Org:acme)

is_banned(User:_)  could not be read

2 to add and 1 to remove, in 1 of 2 fact types; 1 fact type could not be read.

Access gained: 1
  1 actor gains view on 1 Org resource
  + User:kim  view  Org:acme
      because + has_role(User:kim, String:member, Org:acme)

Access lost: 1
  1 actor loses invite on 1 Org resource
  - User:ida  invite  Org:acme
      because - has_role(User:ida, String:admin, Org:acme)
`);
  expect(planAsText(sample, false, coloured)).toContain(
    "\x1b[31m  - has_role(User:ida, String:admin, Org:acme)\x1b[39m",
  );
  expect(planAsText(sample, true, plain)).not.toContain("User:ida");
});

test("Markdown", () => {
  expect(planAsMarkdown(sample, false)).toBe(
    `## factsync: 2 to add and 1 to remove, in 1 of 2 fact types; 1 fact type could not be read

### Not read, and left untouched

- 'is_banned(User:_)': '' no such 'table' ''

| Fact type | Add | Remove |
| --- | ---: | ---: |
| '${ROLE}' | 2 | 1 |

### Access gained: 1

- 1 actor gains 'view' on 1 'Org' resource

| Actor | Permission | On | Because |
| --- | --- | --- | --- |
| 'User:kim' | 'view' | 'Org:acme' | '+ has_role(User:kim, String:member, Org:acme)' |

### Access lost: 1

- 1 actor loses 'invite' on 1 'Org' resource

| Actor | Permission | On | Because |
| --- | --- | --- | --- |
| 'User:ida' | 'invite' | 'Org:acme' | '- has_role(User:ida, String:admin, Org:acme)' |

### Changes

'''diff
- has_role(User:ida, String:admin, Org:acme)
+ has_role(User:ida, String:member, Org:acme)
+ has_role(User:kim, String:member, Org:acme)
'''
`.replaceAll("'", "`"),
  );
});

describe("ids stay text", () => {
  const id = "a|b```\n\x1b[2J\x9b\u202e<img>";
  const plan = withImpact(
    planOf(changed([role(id, "member", "x\\|y")], [], `has_role(User:${JSON.stringify(id)}, String:_, Org:_)`)),
  );
  const escaped = 'User:"a|b```\\n\\u001b[2J\\u009b\\u202e<img>"';

  test("on a terminal and in JSON", () => {
    expect(planAsText(plan, false, plain)).toContain(`+ has_role(${escaped}, `);
    expect(planAsText(plan, false, plain) + planAsJson(plan, false)).not.toMatch(/(?!\n)[\p{Cc}\p{Cf}]/u);
    expect(JSON.parse(planAsJson(plan, false)).impact.gained[0].actor.id).toBe(id);
  });

  test("in Markdown", () => {
    const markdown = planAsMarkdown(plan, false);
    const fence = "````";
    expect(markdown).toContain(
      `| ${fence}${escaped.replace("|", "\\|")}${fence} | \`view\` | <code>Org&#58;x&#92;&#124;y</code> |`,
    );
    expect(markdown).toContain(`${fence}diff\n+ has_role(${escaped}, `);
  });

  test("in metrics", () => {
    const metrics = runAsMetrics({
      result: { status: "ok", plan, errors: [], refusals: [] },
      now: 9,
      seconds: 1,
      shard: { index: 1, count: 2 },
    });
    const label = JSON.stringify(`has_role(${escaped}, String:_, Org:_)`);
    expect(metrics).toContain(`\nfactsync_drift_facts{shard="1/2",fact_type=${label},op="add"} 1\n`);
  });
});

test.each(["u", "`", "\x01", "\\|"])("Markdown stays under 60,000 characters, with long ids of %j", (filler) => {
  const id = (i: number) => `${i}`.padEnd(500, filler);
  const types = Array.from({ length: 500 }, (_, i) =>
    changed(
      [role(id(i), "admin", id(i))],
      [role(id(-i - 1), "admin", id(i))],
      `has_role(User:_, String:_, Org:${JSON.stringify(id(i))})`,
    ),
  );
  const failures = types.map(({ factType }) => ({ factType, error: id(0).repeat(9) }));
  const markdown = planAsMarkdown(
    { ...withImpact(planOf(...types, ...failures)), obstacles: failures.map(({ error }) => error) },
    false,
  );
  expect(markdown.length).toBeLessThan(60_000);
  expect(markdown).toMatch(/Access lost: 1,000.*… and [\d,]+ more changes/s);
});

describe("an impact that cannot be listed never reads as no change", () => {
  test("access that hangs on two values being equal", () => {
    const plan = withImpact(planOf(changed([parseFact("is_enabled(profiles)")], [], "is_enabled(String:_)")));
    expect(JSON.parse(planAsJson(plan, false)).impact).toEqual({
      ...{ gained_count: null, lost_count: 0, gained: [], lost: [] },
      incomplete: "1 change in access cannot be listed one by one (gained: User:_ edit User:_)",
    });
    expect(planAsText(plan, false, plain)).toContain("any User may gain edit on any User");
  });

  test("a limit passed", () => {
    const plan = { ...planOf(), impact: unknownImpact("too much") };
    expect(JSON.parse(planAsJson(plan, false)).impact).toMatchObject({ gained_count: null, lost_count: null });
    expect(planAsMarkdown(plan, false)).toContain("The change in access is not known: `too much`.");
  });

  test("as one that is empty does", () =>
    expect(planAsText(withImpact(planOf()), false, plain)).toContain("Nobody gains or loses a permission"));
});

test("progress has counts, a rate and the time left", () => {
  expect(describeProgress({ phase: "apply", done: 12_000, total: 100_000 }, 400)).toBe(
    "Applying: 12,000 of 100,000 changes (12%), 400/s, 3 min 40 s left",
  );
});

test("a long apply is announced with the size of the whole plan, and a short one is not", () => {
  expect([announcementOf(1_000_000, 6_839_106), announcementOf(1_000_000, 24_000)]).toEqual([
    undefined,
    "Applying 1,000,000 changes at 24,000 a minute will take about 41 min 40 s.",
  ]);
});

test("the closing line drops its zeros on a terminal only", () => {
  const writes = { applied: 3, skipped: 0, rejected: 10, notAttempted: 0, takenBack: 0, factTypes: [] };
  const result = { status: "failed", plan: {}, writes };
  expect([true, false].map((isBrief) => closingSummary(result, 500, undefined, isBrief))).toEqual([
    "Failed after 0.5 s: 3 applied, 10 rejected.",
    "Failed after 0.5 s: 3 applied, 0 skipped because the source moved, 10 rejected, 0 not attempted.",
  ]);
});
