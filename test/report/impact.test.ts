import { expect, test } from "vitest";
import { parseFact } from "../../src/facts/parse.js";
import { FactSet, loadPolicy } from "../../src/index.js";
import { outline } from "../../src/report/impact.js";
import { planAsJson } from "../../src/report/json.js";
import { planAsMarkdown } from "../../src/report/markdown.js";
import { plain } from "../../src/report/paint.js";
import { planAsText } from "../../src/report/text.js";
import { computeImpact } from "../../src/verify/impact.js";
import { type PlanImpact, toPlanImpact } from "../../src/verify/plan-impact.js";

const policy = loadPolicy(`actor User {} actor Bot {} resource Doc {}
  allow(user: User, action: String, doc: Doc) if may(user, action, doc);
  allow(_: Actor, "read", doc: Doc) if is_public(doc);
  allow(user: User, "read", _: Doc) if is_auditor(user);
  allow(user: User, "note", doc: Doc) if is_open(doc) and not is_muted(user);
  allow(user: User, "edit", user) if is_enabled("profiles");
  allow(user: User, "audit") if is_staff(user);
  allow_field(user: User, "read", _: Doc, "notes") if is_staff(user);`);

function impactOf(...added: string[]): PlanImpact {
  const changes = added.map((text) => ({ op: "add" as const, fact: parseFact(text) }));
  return toPlanImpact(computeImpact(policy, new FactSet([parseFact("is_muted(User:max)")]), changes));
}

function gainsOf(...added: string[]): string[] {
  return outline(impactOf(...added), String).sections.flatMap(({ title, permissions }) => [title, ...permissions]);
}

test("access for anyone, or on anything, is not merged with particular access", () => {
  const particular = ["may(User:ida, read, Doc:2)", "may(User:jo, read, Doc:3)"];
  expect(gainsOf("is_public(Doc:1)", "is_auditor(User:lee)", ...particular)).toEqual([
    "Access gained: 5",
    "any Bot gains read on 1 Doc resource",
    "any User gains read on 1 Doc resource",
    "2 actors gain read on 2 Doc resources",
    "1 actor gains read on any Doc",
  ]);
});

test("the title claims no more than is known", () => {
  expect(gainsOf("is_enabled(profiles)")[0]).toBe("Access gained: cannot be counted");
  expect(gainsOf("is_enabled(profiles)", "may(User:ida, read, Doc:2)")[0]).toBe("Access gained: at least 1");
});

test("Markdown escapes a pipe only in tables, since elsewhere the backslash would show", () => {
  const impact = impactOf('may(User:ida, "r|w", Doc:1)');
  const markdown = planAsMarkdown({ factTypes: [], addCount: 0, removeCount: 0, listed: true, impact }, false);
  expect(markdown).toContain("- 1 actor gains `r|w` on 1 `Doc` resource\n");
  expect(markdown).toContain("| `User:ida` | `r\\|w` | `Doc:1` | `+ may(User:ida, String:r\\|w, Doc:1)` |");
});

const EVERY_KIND = {
  factTypes: [],
  addCount: 0,
  removeCount: 0,
  listed: true,
  impact: impactOf("is_open(Doc:1)", "is_staff(User:ida)"),
};

test("text shows exceptions, causes, and global and field permissions", () => {
  expect(planAsText(EVERY_KIND, false, plain).split("\n").slice(2)).toEqual([
    "Global access gained: 1",
    "  1 actor gains audit",
    "  + User:ida  audit",
    "      because + is_staff(User:ida)",
    "",
    "Access gained: 1",
    "  any User gains note on 1 Doc resource, with 1 exception",
    "  + any User  note  Doc:1; except User:max",
    "      because + is_open(Doc:1)",
    "",
    "Field access gained: 1",
    "  1 actor gains read of field notes on any Doc",
    "  + User:ida  read of field notes  any Doc",
    "      because + is_staff(User:ida)",
    "",
  ]);
});

test("and so does JSON", () => {
  const [ida, max, doc] = parseFact("f(User:ida, User:max, Doc:1)").args;
  const because = (text: string) => [{ op: "add", fact: parseFact(text) }];
  const gaining = (entry: object) => ({ gained_count: 1, lost_count: 0, gained: [entry], lost: [] });
  const staff = { actor: ida, because: because("is_staff(User:ida)") };
  expect(JSON.parse(planAsJson(EVERY_KIND, false)).impact).toEqual({
    ...gaining({
      actor: { type: "User", id: null },
      action: "note",
      resource: doc,
      except: [{ actor: max, action: "note", resource: doc }],
      except_count: 1,
      because: because("is_open(Doc:1)"),
    }),
    global: gaining({ ...staff, action: "audit" }),
    fields: gaining({ ...staff, action: "read", resource: { type: "Doc", id: null }, field: "notes" }),
  });
});

test("Markdown with every section full still fits a comment", () => {
  const facts = Array.from({ length: 400 }, (_, n) => [`is_staff(User:u${n})`, `may(User:u${n}, a${n}, Doc:1)`]).flat();
  const { measured } = impactOf(...facts);
  const both = ({ gained }) => ({ gained, lost: gained });
  const impact = toPlanImpact({
    ...measured,
    ...both(measured),
    global: both(measured.global),
    fields: both(measured.fields),
  });
  expect(planAsMarkdown({ ...EVERY_KIND, impact }, false).length).toBeLessThan(21_000);
});
