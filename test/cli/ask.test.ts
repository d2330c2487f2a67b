import { describe, expect, test } from "vitest";
import { facts, POLICY } from "../server/support.js";
import { folder, run } from "../support/cli.js";
import { osoStandIn } from "../support/oso-stand-in.js";

const FACTS = facts(
  "has_role(User:ida, admin, Org:acme)",
  "has_role(User:jo, member, Org:acme)",
  "is_banned(User:jo)",
  "unread(A:1)",
  ...["b", "😀", "\uFF21", "B", '"a,z"', String.raw`"\u001b[2J"`].map(
    (id) => `has_relation(Repo:${id}, org, Org:acme)`,
  ),
);

async function asker() {
  const { env } = await osoStandIn(FACTS, { policy: POLICY });
  return (...args: string[]) => run(args, env);
}

describe("over a store", () => {
  test("authorize answers in a word; only --fail-on-deny makes a denial an exit code", async () => {
    const ask = await asker();
    const [allowed, denied, failed] = await Promise.all([
      ask("authorize", "--fail-on-deny", "User:ida", "String:invite", "Org:acme"),
      ask("authorize", "User:jo", "view", "Org:acme"),
      ask("authorize", "--fail-on-deny", "-c", "is_banned(User:ida)", "User:ida", "invite", "Org:acme"),
    ]);
    expect(allowed).toMatchObject({ code: 0, out: "Allowed\n", err: "" });
    expect(denied).toMatchObject({ code: 0, out: "Denied\n", err: "" });
    expect(failed).toMatchObject({ code: 2, out: "Denied\n" });
  });

  test("a mistyped --store is pointed out", async () => {
    const at = folder({ "p.polar": POLICY });
    const flags = ["--store", at("typo.db"), "--policy", at("p.polar")];
    const { err } = await run(["authorize", ...flags, "User:ida", "view", "Org:acme"]);
    expect(err).toMatch(/^warning: there was no store at .*typo.db/);
  });

  test("--explain gives the facts that allow, or what stands in the way", async () => {
    const ask = await asker();
    const explain = async (user: string) => (await ask("authorize", "--explain", user, "view", "Org:acme")).out;
    expect(await explain("User:ida")).toMatch(/^Allowed\n.*:5:3.*has_role\(User:ida, String:admin, Org:acme\)/s);
    expect(await explain("User:jo")).toMatch(/^Denied\n.*is_banned\(User:jo\)/s);
  });

  test("list and actions sort by bytes, disarm control characters, and say * for any", async () => {
    const ask = await asker();
    const [repos, pages, actions] = await Promise.all([
      ask("list", "User:ida", "read", "Repo"),
      ask("list", "User:ida", "read", "Page:_"),
      ask("actions", "User:ida", "Org:acme"),
    ]);
    expect(repos.lines).toEqual([String.raw`"\u001b[2J"`, "B", "a,z", "b", "\uFF21", "😀"]);
    expect(pages.lines).toEqual(["*"]);
    expect(actions.lines).toEqual(["invite", "view"]);
  });

  test("query gives derived facts, open ones, and those that no rule reads", async () => {
    const ask = await asker();
    const [roles, open, unread] = await Promise.all([
      ask("query", "has_role", "User:ida", "_", "Org:_"),
      ask("query", "has_permission(User:_, read, Page:_)"),
      ask("query", "unread", "_"),
    ]);
    expect(roles.lines).toEqual([
      "has_role(User:ida, String:admin, Org:acme)",
      "has_role(User:ida, String:member, Org:acme)",
    ]);
    expect(open.lines).toEqual(["has_permission(User:_, String:read, Page:_)"]);
    expect(unread.lines).toEqual(["unread(A:1)"]);
  });

  test("--policy files replace the store's, and an action may hold a colon", async () => {
    const at = folder({ "a.polar": 'allow(a, "repo:push", b) if same(a, b);', "b.polar": "same(user: User, user);" });
    const options = ["--store", at("facts.db"), "--policy", at("a.polar"), "--policy", at("b.polar")];
    expect((await run(["authorize", ...options, "User:ida", "repo:push", "User:ida"])).out).toBe("Allowed\n");
    expect((await run(["query", ...options, "same", "_", "_"])).out).toBe(
      "same(User:_, User:_) if argument 2 = argument 1\n",
    );
  });

  test("a likely misspelling is pointed out beside the denial", async () => {
    const ask = await asker();
    expect(await ask("authorize", "-c", "is_baned(User:ida)", "user:ida", "view", "Org:acme")).toMatchObject({
      out: "Denied\n",
      err:
        'warning: the policy declares no type "user"; did you mean "User"?\n' +
        'warning: the policy does not mention "is_baned"; did you mean "is_banned"?\n',
    });
  });

  test("a context fact that the policy cannot read gets a warning", async () => {
    const { env } = await osoStandIn(FACTS, { policy: POLICY });
    const { err } = await run(["authorize", "-c", "is_banned(ida)", "User:ida", "view", "Org:acme"], env);
    expect(err).toBe("warning: the policy never reads is_banned(String:ida)\n");
  });

  test("there is no answer if the bans cannot be read", async () => {
    const { env } = await osoStandIn(FACTS, {
      policy: POLICY,
      intercept: ({ url, reply }) => url.searchParams.get("predicate") === "is_banned" && reply(403, { message: "no" }),
    });
    expect(await run(["authorize", "User:jo", "view", "Org:acme"], env)).toMatchObject({ code: 1, out: "" });
  });
});

describe("over a config's sources", () => {
  const files = {
    "p.polar": POLICY,
    "admins.csv": "user,org\nida,acme\njo,acme\n",
    "c.yaml": {
      source: "csv",
      facts: {
        "has_role(User:_, admin, Org:_)": { path: "admins.csv", fields: [{ name: "user" }, { name: "org" }] },
        "is_banned(User:_)": { path: "bans.csv", fields: [{ name: "user" }] },
      },
    },
  };
  const QUERY = ["query", "--config", "c.yaml", "--policy", "p.polar", "allow", "_", "invite", "_"];

  test("needs no store", async () => {
    const at = folder({ ...files, "bans.csv": "user\njo\n" });
    expect(await run(QUERY, {}, at())).toMatchObject({ code: 0, out: "allow(User:ida, String:invite, Org:acme)\n" });
  });

  test("says which facts it takes there to be none of", async () => {
    const { "is_banned(User:_)": _, ...facts } = files["c.yaml"].facts;
    const { err } = await run(QUERY, {}, folder({ ...files, "c.yaml": { facts } })());
    expect(err).toMatch(/^warning: the policy reads facts that the config does not supply.*is_banned\(User:_\)/);
  });

  test("never answers from part of the facts", async () => {
    const at = folder({ ...files, "bans.csv": "name\njo\n" });
    expect(await run(QUERY, {}, at())).toMatchObject({
      code: 1,
      out: "",
      err: expect.stringContaining("no answer: 1 of 2 fact types could not be read\n  is_banned(User:_): "),
    });
  });
});

test.each([
  ["authorize User:_ read Org:acme", '"User:_" needs an id in place of _'],
  ["authorize User:ida _ Org:acme", "use factsync actions"],
  ["actions User:ida Org:*", "Org:* is not allowed as an id; the wildcard is _"],
  ["list User:ida read Org:acme", '"Org:acme" is not a type'],
  ["actions -c is_banned User:ida Org:acme", "is not of the form predicate(Type:id, …)"],
  ["actions --config c.yaml User:ida Org:acme", "--config reads no store, so it needs --policy FILE"],
  ["actions --config c.yaml --store s.db User:ida Org:acme", "cannot be used with option '--store <file>'"],
  ["actions User:ida Org:acme", "no store: set OSO_AUTH"],
])("%s is refused", async (line, message) => {
  expect(await run(line.split(" "))).toMatchObject({ code: 1, out: "", err: expect.stringContaining(message) });
});
