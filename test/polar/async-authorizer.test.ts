import { describe, expect, test, vi } from "vitest";
import { parseFactPattern } from "../../src/facts/parse.js";
import {
  AsyncAuthorizer,
  Authorizer,
  EvaluationTimeoutError,
  FactSet,
  ForbiddenError,
  loadPolicy,
  NotFoundError,
  parseFact,
  printFact,
  UnlistableError,
} from "../../src/index.js";
import { tuplesOf } from "./support/naive.js";
import { Dice, printRules, randomFacts, randomRules, SIGNATURES } from "./support/random-policy.js";

class Model {
  constructor(
    readonly id,
    fields = {},
  ) {
    Object.assign(this, fields);
  }
}
class User extends Model {}
class Org extends Model {}
class Doc extends Model {}
class Note extends Doc {}

const policy = loadPolicy(`actor User {}
  resource Org { roles = ["member", "admin"]; "member" if "admin"; }
  resource Doc {
    permissions = ["read", "edit"];  relations = { org: Org, parent: Doc };
    "read" if "member" on "org";  "edit" if "admin" on "org";  "read" if "read" on "parent";
  }
  resource Note extends Doc {}
  allow(user: User, action: String, doc: Doc) if has_permission(user, action, doc) and not is_banned(user);
  allow_field(user: User, "read", doc: Doc, field) if allow(user, "read", doc) and field in ["title", "body"];`);

const acme = new Org("acme", { roles: { ida: "admin", jo: "member", mal: "admin" } });
const [ida, jo, kim, mal] = ["ida", "jo", "kim", "mal"].map((id) => new User(id, { banned: id === "mal" }));
const doc = new Doc(1, { org: acme });

function subject({ facts = [], isBanned = (user) => user.banned, options = {}, load = undefined } = {}) {
  return new AsyncAuthorizer(policy, facts, options)
    .registerClass(User)
    .registerClass(Org, { load })
    .registerClass(Doc)
    .supply("is_banned", [User], isBanned)
    .supply("has_role", [User, String, Org], async (user, role, org) => org.roles[user.id] === role)
    .supply("has_relation", [Doc, "org", [Org]], (each) => (each.org ? [each.org] : []))
    .supply("has_relation", [Doc, "parent", [Doc]], (each) => (each.parent ? [each.parent] : []))
    .registerClass(Note);
}

test("it has the questions of Authorizer, about the application's objects", async () => {
  const authorizer = subject();
  expect(await Promise.all([ida, jo, kim, mal].map((user) => authorizer.isAllowed(user, "read", doc)))).toEqual([
    true,
    true,
    false,
    false,
  ]);
  await authorizer.authorize(ida, "edit", doc);
  await expect(authorizer.authorize(jo, "edit", doc)).rejects.toThrow(ForbiddenError);
  await expect(authorizer.authorize(kim, "edit", doc)).rejects.toThrow(NotFoundError);
  expect(await authorizer.grants(jo, doc)).toEqual({ edit: false, read: true });
  expect(await authorizer.authorizedActions(ida, doc)).toEqual(["edit", "read"]);
  expect(await authorizer.authorizedFields(jo, "read", doc)).toEqual(["body", "title"]);
  await expect(authorizer.authorizeField(jo, "read", doc, "notes")).rejects.toThrow(ForbiddenError);
  expect((await authorizer.explain(jo, "read", doc)).text).toContain(
    "has_role(User:jo, String:member, Org:acme)  (fact)",
  );
  const answers = await authorizer.query({ predicate: "allow", args: [jo, { type: null, id: null }, doc] });
  expect(answers.map(printFact)).toEqual(["allow(User:jo, String:read, Doc:1)"]);
});

test("a function for a class also answers for its subclasses, registered or not", async () => {
  class Draft extends Doc {}
  const nested = new Note(1, { parent: new Draft(2, { org: acme }) });
  expect(await subject().grants(ida, nested)).toEqual({ edit: false, read: true });
});

test("a subclass finds its id the way its parent does", async () => {
  const authorizer = new AsyncAuthorizer(policy, [parseFact("is_banned(Note:n)")])
    .registerClass(Note)
    .registerClass(Doc, { id: (each) => each.slug });
  expect(await authorizer.query({ predicate: "is_banned", args: [new Note(1, { slug: "n" })] })).toHaveLength(1);
});

test("a function runs once for each question and arguments", async () => {
  const isBanned = vi.fn(() => false);
  const authorizer = subject({ isBanned });
  await authorizer.grants(jo, doc);
  await expect(authorizer.authorize(jo, "edit", doc)).rejects.toThrow(ForbiddenError);
  expect(isBanned.mock.calls).toEqual([[jo], [jo]]);
});

test("a long chain of objects is followed, and a cycle ends", async () => {
  let last = doc;
  for (let n = 2; n < 3000; n++) last = new Doc(n, { parent: last });
  const loop = new Doc("loop");
  Object.assign(loop, { parent: loop });
  expect([await subject().isAllowed(jo, "read", last), await subject().isAllowed(jo, "read", loop)]).toEqual([
    true,
    false,
  ]);
});

describe("supplied facts mix with a FactSet and context facts", () => {
  const loose = new Doc(7);
  const context = [parseFact("has_relation(Doc:7, org, Org:acme)")];

  test("in either direction", async () => {
    const facts = new FactSet([parseFact("has_role(User:kim, member, Org:acme)")]);
    const authorizer = subject({ facts });
    expect(await authorizer.isAllowed(kim, "read", doc)).toBe(true);
    expect(await authorizer.isAllowed(kim, "read", doc, { context: [parseFact("is_banned(User:kim)")] })).toBe(false);
    facts.clear();
    expect(await authorizer.isAllowed(kim, "read", doc)).toBe(false);
  });

  test("an id from a fact is loaded once, and what does not exist has no facts", async () => {
    const load = vi.fn(async () => acme);
    expect([await subject({ load }).isAllowed(ida, "read", loose, { context }), load.mock.calls]).toEqual([
      true,
      [["acme"]],
    ]);
    expect(await subject({ load: () => null }).isAllowed(ida, "read", loose, { context })).toBe(false);
  });

  test("a context fact may hold objects, whatever fields of their own they have", async () => {
    const staff = new User("jo", { type: "staff", banned: false });
    const banned = { context: [{ predicate: "is_banned", args: [staff] }] };
    expect(await subject().isAllowed(staff, "read", doc, banned)).toBe(false);
  });

  test("context facts in place of the options are refused, not ignored", async () => {
    const bans = [parseFact("is_banned(User:jo)")];
    await expect(subject().isAllowed(jo, "read", doc, bans)).rejects.toThrow("as { context: facts }");
    const [actor, resource] = parseFact("p(User:jo, Doc:1)").args;
    expect(() => new Authorizer(policy).isAllowed(actor, "read", resource, bans)).toThrow("as { context: facts }");
  });

  test.each([
    [undefined, "undefined"],
    [false, "false"],
    [[acme], "an object of the class Array"],
    [new User("acme"), "User:acme"],
    [new Org("ACME"), "Org:ACME"],
  ])("what is loaded must be the object that was asked for, or null: %#", (found, name) =>
    expect(subject({ load: () => found }).isAllowed(ida, "read", loose, { context })).rejects.toThrow(
      `"load" must give the object for Org:acme, or null if there is none, not ${name}`,
    ),
  );

  test("without a way to load it, the question is rejected", async () => {
    await expect(subject().isAllowed({ type: "User", id: "mal" }, "read", doc)).rejects.toThrow(
      'a function needs the object for User:mal; register User with "load"',
    );
  });
});

describe("listing", () => {
  test("says which function it lacks", async () => {
    const listing = subject().authorizedResources(ida, "edit", Doc);
    await expect(listing).rejects.toThrow(UnlistableError);
    await expect(listing).rejects.toThrow(
      /needs a list of has_r.*cannot give; supply it with each argument to be listed in brackets/,
    );
  });

  test("goes round a function that can only check", async () => {
    const authorizer = subject().supply("has_relation", [[Doc], "org", [Org]], async function* () {
      yield [doc, acme];
      yield [new Doc(2), new Org("other", { roles: {} })];
    });
    expect(await authorizer.authorizedResources(ida, "edit", Doc)).toEqual(["1"]);
  });

  test('never takes "cannot list" for "there is none"', async () => {
    const authorizer = new AsyncAuthorizer(loadPolicy('allow(u, "read", _) if not blocked_by(u, _);'))
      .registerClass(User)
      .supply("blocked_by", [User, User], () => true);
    await expect(authorizer.isAllowed(ida, "read", jo)).rejects.toThrow(UnlistableError);
  });
});

describe("never allows", () => {
  const outage = new Error("the database is down");
  test.each([
    ["a function that throws", () => Promise.reject(outage), outage],
    ["a forgotten return", () => undefined, "the function for is_banned(User) must give true or false, not undefined"],
    ["a number for a boolean", () => 0, "must give true or false, not 0"],
    ["a function that hangs", () => new Promise(() => {}), EvaluationTimeoutError],
  ])("on %s", (name, isBanned, error) => {
    const options = name.endsWith("hangs") ? { timeoutSeconds: 0.02 } : {};
    return expect(subject({ isBanned, options }).isAllowed(ida, "read", doc)).rejects.toThrow(error);
  });

  test("past its deadline, though a list never waits and never ends", async () => {
    let listed = 0;
    const authorizer = new AsyncAuthorizer(policy, [], { timeoutSeconds: 0.02 })
      .registerClass(User)
      .supply("is_banned", [[User]], function* () {
        while (++listed < 5e6) yield jo;
      });
    await expect(authorizer.query({ predicate: "is_banned", args: [ida] })).rejects.toThrow(EvaluationTimeoutError);
    expect(listed).toBeLessThan(5e6);
  });

  test("once its signal aborts", async () => {
    const controller = new AbortController();
    const isBanned = () => Boolean(controller.abort(outage));
    await expect(subject({ isBanned }).isAllowed(ida, "read", doc, controller)).rejects.toBe(outage);
  });

  test.each([
    [new Doc(undefined, { org: acme }), "this Doc has the id undefined"],
    [new Model(1, { type: "Doc" }), "an object of the class Model is neither of a registered class"],
    [null, "null is neither"],
    [
      new Doc(1, { org: ida }),
      'has_relation(Doc, "org", [Org]) must list values of Org, not an object of the class User',
    ],
  ])("with the resource %#", (resource, message) =>
    expect(subject().isAllowed(ida, "read", resource)).rejects.toThrow(message),
  );
});

test.each([
  [(a) => a.supply("is_baned", [User], () => true), 'does not use "is_baned"; did you mean "is_banned"?'],
  [(a) => a.supply("is_banned", [User, Org], () => true), 'does not use "is_banned" with 2 arguments'],
  [(a) => a.supply("is_banned", [Org], () => true), "the policy never reads is_banned(Org); it has is_banned(User:_)"],
  [(a) => a.supply("has_relation", [Org, "org", Doc], () => true), 'never reads has_relation(Org, "org", Doc)'],
  [(a) => a.supply("has_relation", [Doc, "ogr", Org], () => true), 'never reads has_relation(Doc, "ogr", Org)'],
  [(a) => a.supply("is_banned", [User], () => true), "is_banned(User) is already supplied"],
  [(a) => a.supply("is_banned", [Date], () => true), "the class Date is not registered"],
  [(a) => a.supply("is_banned", [undefined], () => true), "argument 1 of is_banned must be a class"],
  [(a) => a.registerClass(User), "the class User is already registered"],
  [(a) => a.registerClass(Date, { type: "Doc" }), 'cannot have the type "Doc"'],
])("slip %# in setting up is an error", (slip, message) => expect(() => slip(subject())).toThrow(message));

test("numbers and booleans cross as themselves", async () => {
  const rules = loadPolicy('allow(u, "buy", d) if budget(u, most) and price(d, n) and n <= most and on_sale(d, true);');
  const authorizer = new AsyncAuthorizer(rules)
    .registerClass(User)
    .registerClass(Doc)
    .supply("budget", [User, [BigInt]], () => [2n ** 60n])
    .supply("price", [Doc, [Number]], (each) => [each.id])
    .supply("on_sale", [Doc, Boolean], (each, flag) => flag === each.id > 1);
  expect(await Promise.all([1, 2].map((id) => authorizer.isAllowed(ida, "buy", new Doc(id))))).toEqual([false, true]);
  expect(await authorizer.query(parseFactPattern("allow(_, sell, _)"))).toEqual([]);
});

test("on random policies, facts from functions give the answers that facts in memory do", async () => {
  const classes = { User, Doc, Note, String, Integer: Number };
  const objectOf = ({ type, id }) => (type === "String" ? id : type === "Integer" ? Number(id) : new classes[type](id));
  const same = (a, b) => a.constructor === b.constructor && (a.id ?? a) === (b.id ?? b);
  const triples = tuplesOf(["User", "String", "Doc"]);
  let allowed = 0;
  for (let seed = 0; seed < 60; seed++) {
    const dice = new Dice(seed);
    const [rules, facts] = [loadPolicy(printRules(randomRules(dice))), randomFacts(dice)];
    const used = SIGNATURES.filter(({ predicate }) => rules.predicates.includes(predicate));
    const held = facts.filter(() => dice.chance(30));
    const authorizer = new AsyncAuthorizer(rules, held);
    for (const kind of [User, Doc, Note]) authorizer.registerClass(kind, { load: (id) => new kind(id) });
    // A fact type that is refused must be one that makes no difference.
    const supply = (predicate, kinds, supplier) => {
      try {
        authorizer.supply(predicate, kinds, supplier);
      } catch (error) {
        expect(error.message).toContain("never reads");
      }
    };
    for (const { predicate, sorts } of used) {
      const rows = facts
        .filter((fact) => fact.predicate === predicate && !held.includes(fact))
        .map(({ args }) => args.map(objectOf));
      const kinds = sorts.map((sort) => classes[sort]);
      supply(predicate, kinds, (...given) => rows.some((row) => row.every((cell, i) => same(cell, given[i]))));
      supply(
        predicate,
        kinds.map((kind) => [kind]),
        () => (sorts.length === 1 ? rows.flat() : rows),
      );
    }
    const inMemory = new Authorizer(rules, facts);
    for (const [actor, action, resource] of dice.some(12, 12, () => dice.pick(triples))) {
      const expected = inMemory.isAllowed(actor, action.id, resource);
      expect(await authorizer.isAllowed(objectOf(actor), action.id, objectOf(resource)), `seed ${seed}`).toBe(expected);
      allowed += Number(expected);
    }
  }
  expect(allowed).toBeGreaterThan(60);
});
