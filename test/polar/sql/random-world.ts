import type { Fact, FactType, Value } from "../../../src/facts/fact.js";
import { type Dice, printRules, randomFacts, randomRules, SIGNATURES } from "../support/random-policy.js";

export interface World {
  readonly policy: string;
  readonly facts: readonly Fact[];
  /** The predicates to ask about, with the types that each argument may have. */
  readonly questions: readonly { predicate: string; types: string[][]; strings: string[] }[];
}

/** Longhand rules of every form, many of them ones that nobody would write. */
export function wildWorld(dice: Dice): World {
  return {
    policy: printRules(randomRules(dice).filter(() => dice.chance(80))),
    facts: randomFacts(dice, 15, 40),
    questions: SIGNATURES.filter(({ stratum }) => stratum > 0).map(({ predicate, sorts }) => ({
      predicate,
      strings: ["read", "edit"],
      types: sorts.map((sort) => (sort === "Doc" ? ["Doc", "Doc", "Note"] : [sort])),
    })),
  };
}

const DOC_RULES = [
  '"viewer" if "editor";',
  '"editor" if "owner";',
  '"viewer" if "member" on "org";',
  '"editor" if "admin" on "org";',
  'role if role on "parent";',
  '"viewer" if "viewer" on "parent";',
  '"editor" if "editor" on "parent";',
  '"editor" if "editor" on "parent" and not is_locked(resource);',
  '"viewer" if "editor" on "parent";',
  '"editor" if "viewer" on "parent" and "member" on "org";',
  '"viewer" if global "staff";',
  '"viewer" if is_public(resource, true);',
  '"read" if "edit" and "viewer";',
  '"read" if "read" on "parent";',
  '"edit" if "editor" and not is_locked(resource);',
  '"edit" if "edit" on "parent" and not is_locked(resource);',
  'permission if "owner";',
];

const OTHER_RULES = [
  "has_role(u: User, r: String, d: Resource) if g matches Group and has_group(u, g) and has_role(g, r, d);",
  "has_role(u: Actor, r: String, d: Resource) if has_group(u, g) and has_role(g, r, d);",
  "has_group(a: User, c: Group) if has_group(a, b) and has_group(b, c);",
  "has_group(a: Group, c: Group) if has_group(a, b) and has_group(b, c);",
  'has_role(u: User, "admin", _: Org) if has_role(u, "staff");',
  'has_role(u: User, "viewer", d: Doc) if level(u, n) and n >= 2 and not is_locked(d);',
  'has_permission(u: User, "read", d: Doc) if level(u, n) and secrecy(d, m) and n > m;',
  'has_permission(_: User, "read", d: Doc) if not has_relation(d, "org", _) and not secrecy(d, _);',
  'has_permission(u: User, "edit", d: Doc) if has_relation(d, "owner", v) and v != u and has_group(u, g) and has_group(v, g);',
  'has_permission(u: User, "read", d: Doc) if has_role(u, "admin", o) and o matches Org and not is_locked(o) and is_locked(d);',
  'has_permission(u: User, "read", d: Doc) if within(d, top) and has_relation(top, "owner", u);',
];

const ALLOW = [
  "",
  "allow(u, a, r) if has_permission(u, a, r) and not is_banned(u);",
  'allow(u: User, a: String, r: Resource) if has_permission(u, a, r) and not deny(u, r); deny(u, r) if has_relation(r, "parent", p) and (is_locked(p) and is_banned(u) or deny(u, p));',
];

const SHAPES = [
  ...["User", "Group"].flatMap((actor) => [
    `has_role ${actor} member|admin Org`,
    `has_role ${actor} viewer|editor Doc`,
    `has_group ${actor} Group`,
  ]),
  ...Array(3).fill("has_relation Doc parent Doc"),
  "has_relation Doc org Org",
  "has_relation Doc owner User",
  "has_role User staff|other",
  "is_public Doc Boolean",
  "is_locked Doc",
  "is_locked Org",
  "is_banned User",
  "level User Integer",
  "secrecy Doc Integer",
];

const IDS: Record<string, string[]> = {
  User: ["ida", "jo", "kim", "lee"],
  Group: ["a", "b", "c"],
  Org: ["a", "b", "c"],
  Doc: ["a", "b", "c", "d", "e", "f"],
  Boolean: ["true", "false"],
  Integer: ["-1", "1", "2", "10"],
};

/** Policies as people write them: roles, groups, a tree of documents with cycles in it, flags and bans. */
export function usualWorld(dice: Dice): World {
  const some = (rules: string[]) => rules.filter(() => dice.chance(33)).join("\n");
  const policy = `actor User {} actor Group {} global { roles = ["staff"]; }
resource Org { roles = ["member", "admin"]; "member" if "admin"; }
resource Doc {
roles = ["viewer", "editor"]; permissions = ["read", "edit"]; relations = { org: Org, parent: Doc, owner: User };
"read" if "viewer";
${some(DOC_RULES)}
}
within(d: Doc, d);
within(d: Doc, top: Doc) if ${dice.pick(['has_relation(d, "parent", p) and within(p, top)', 'within(d, p) and has_relation(p, "parent", top)'])};
${some(OTHER_RULES)}
${dice.pick(ALLOW)}`;
  const facts = dice.some(25, 50, () => {
    const [predicate, ...words] = dice.pick(SHAPES).split(" ");
    const value = (word: string): Value =>
      IDS[word] ? { type: word, id: dice.pick(IDS[word]) } : { type: "String", id: dice.pick(word.split("|")) };
    return { predicate, args: words.map(value) };
  });
  const types = [["User"], ["String"], ["Doc"]];
  const questions = [
    { predicate: "allow", types, strings: ["read", "read", "edit"] },
    { predicate: "has_role", types, strings: ["viewer", "editor"] },
  ];
  return { policy, facts, questions };
}

/** The fact type of a fact, with some of its Strings as constants. */
export function factTypeOf(dice: Dice, { predicate, args }: Fact): FactType {
  return {
    predicate,
    args: args.map(({ type, id }) => ({ type, id: type === "String" && dice.chance(50) ? id : null })),
  };
}
