import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import type { Value } from "../../src/facts/fact.js";
import { parseFact, parseValue } from "../../src/facts/parse.js";
import {
  Authorizer,
  type ConjunctiveQuery,
  evaluateQuery,
  FactSet,
  ForbiddenError,
  finish,
  loadPolicy,
  NotFoundError,
  UnlistableError,
} from "../../src/polar/index.js";
import { authorizer } from "./support/ask.js";

const GITCLOUD = readFileSync("examples/gitcloud/policy.polar", "utf8");
const FACTS = [
  "has_role(User:ida, admin, Organization:acme)",
  "has_role(User:jo, member, Organization:acme)",
  "has_role(User:sam, support)",
  "has_relation(Repository:rocket, organization, Organization:acme)",
  "has_relation(Repository:anvil, organization, Organization:acme)",
];
const user = (id: string): Value => ({ type: "User", id });
const [ida, jo, kim, anvil] = [user("ida"), user("jo"), user("kim"), parseValue("Repository:anvil")];

describe("Authorizer", () => {
  const subject = authorizer(GITCLOUD, FACTS);

  test("authorize hides what the actor cannot read", () => {
    expect(() => subject.authorize(ida, "push", anvil)).not.toThrow();
    expect(() => subject.authorize(jo, "push", anvil)).toThrow(
      new ForbiddenError("User:jo may not push Repository:anvil"),
    );
    expect(() => subject.authorize(kim, "push", anvil)).toThrow(new NotFoundError("Repository:anvil was not found"));
    expect(() => subject.authorize(kim, "read", anvil)).toThrow(NotFoundError);
  });

  test("the read action can be another", () => {
    const strict = authorizer(GITCLOUD, FACTS, { readAction: "push" });
    expect(() => strict.authorize(jo, "delete", anvil)).toThrow(NotFoundError);
  });

  test("lists are sorted, and * alone when anything will do", () => {
    expect(subject.authorizedActions(jo, anvil)).toEqual(["open_issue", "read"]);
    expect(subject.authorizedResources(jo, "read", "Repository")).toEqual(["anvil", "rocket"]);
    expect(subject.authorizedResources(kim, "read", "Repository")).toEqual([]);
    const context = [parseFact("has_role(User:sam, reader, Repository:anvil)")];
    expect(subject.authorizedResources(user("sam"), "read", "Repository", { context })).toEqual(["*"]);
    expect(authorizer("allow(_, _, _);").authorizedActions(jo, anvil)).toEqual(["*"]);
  });

  test("a list of all but some is an error", () => {
    const most = authorizer("allow(_, _, r) if not hidden(r);", ["hidden(Doc:1)"]);
    expect(() => most.authorizedResources(jo, "read", "Doc")).toThrow(
      /^allow\(User:jo, String:read, Doc:_\) cannot be/,
    );
  });

  test("grants answers for each declared permission", () => {
    expect(subject.grants(jo, anvil)).toEqual({ delete: false, open_issue: true, push: false, read: true });
    expect(subject.grants(jo, parseValue("Unknown:1"))).toEqual({});
  });

  test.each([
    ["String", '"email"'],
    ["Field", 'Field{"email"}'],
  ])("fields of type %s go through allow_field", (fieldType, email) => {
    const policy = `allow_field(u, "read", u, _: ${fieldType}); allow_field(_, "read", _, ${email});`;
    const fields = authorizer(policy, [], { fieldType });
    expect([fields.authorizedFields(jo, "read", ida), fields.authorizedFields(jo, "read", jo)]).toEqual([
      ["email"],
      ["*"],
    ]);
    expect(() => fields.authorizeField(jo, "read", ida, "email")).not.toThrow();
    expect(() => fields.authorizeField(jo, "read", ida, "salary")).toThrow(
      new ForbiddenError("User:jo may not read the field salary of User:ida"),
    );
  });

  test("context facts last for one question", () => {
    expect(subject.isAllowed(ida, "read", anvil, { context: [parseFact("is_banned(User:ida)")] })).toBe(false);
    expect(subject.isAllowed(ida, "read", anvil)).toBe(true);
  });

  test("a check sees the last write to a shared fact set", () => {
    const facts = new FactSet();
    const live = new Authorizer<"read">(loadPolicy(GITCLOUD), facts);
    const fact = parseFact("has_role(User:kim, reader, Repository:anvil)");
    const answers = (["add", "remove", "add"] as const).map((op) => {
      facts.apply([{ op, fact }]);
      return live.isAllowed(kim, "read", anvil);
    });
    expect(answers).toEqual([true, false, true]);
  });

  test.each([7, null, undefined])("an id of %s is refused, not taken for someone who is not banned", (id) => {
    expect(() => subject.isAllowed({ type: "User", id } as unknown as Value, "read", anvil)).toThrow(TypeError);
  });
});

describe("evaluateQuery", () => {
  const [policy, facts] = [loadPolicy(`${GITCLOUD} same(x, x);`), new FactSet(FACTS.map(parseFact))];
  const readable = (users: string[] | null, more: Partial<ConjunctiveQuery> = {}): string[] =>
    finish(
      evaluateQuery(policy, facts.index, {
        predicate: ["allow", ["u", "a", "r"]],
        calls: [],
        ...more,
        constraints: {
          u: { type: "User", ids: users },
          a: { type: "String", ids: ["read"] },
          r: { type: "Repository", ids: null },
          ...more.constraints,
        },
      }),
    ).map((row) => Object.values(row).map(String).join(" "));

  test("gives every variable, with null for any", () => {
    expect(readable(["jo", "sam"])).toEqual(["jo read anvil", "jo read rocket", "sam read null"]);
    expect(readable([])).toEqual([]);
  });

  test("joins calls, and takes context facts", () => {
    const rows = readable(null, {
      calls: [["is_starred", ["r"]]],
      context_facts: ["is_starred(Repository:anvil)", "is_banned(User:ida)"].map(parseFact),
    });
    expect(rows).toEqual(["jo read anvil", "sam read anvil"]);
  });

  test("narrows an any to a long list of ids", () => {
    const ids = Array.from({ length: 5000 }, (_, n) => `r${n}`);
    expect(readable(["jo", "sam"], { constraints: { r: { type: "Repository", ids } } })).toHaveLength(5000);
  });

  test("refuses a query that is too long, without pointing at a text that does not exist", () => {
    const calls = Array.from({ length: 1000 }, () => ["allow", ["u", "a", "r"]] as const);
    expect(() => readable(null, { calls })).toThrow(/^the query has too many calls, variables or ids; split it up$/);
  });

  test("refuses a variable without a type, and an answer that nulls would overstate", () => {
    expect(() => readable(null, { calls: [["f", ["toString"]]] })).toThrow('the variable "toString" has no type');
    const constraints = { a: { type: "User" }, b: { type: "User" } };
    expect(() =>
      finish(evaluateQuery(policy, facts.index, { predicate: ["same", ["a", "b"]], calls: [], constraints })),
    ).toThrow(UnlistableError);
  });
});
