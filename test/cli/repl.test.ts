import { execFile } from "node:child_process";
import { expect, test } from "vitest";
import { completions } from "../../src/cli/repl/prompt.js";
import { parseFact } from "../../src/facts/parse.js";
import { BIN, folder, run } from "../support/cli.js";
import { role, roleFiles } from "../support/facts.js";
import { osoStandIn } from "../support/oso-stand-in.js";
import { POLICY } from "../verify/policy.js";

function repl(lines: string[], flags: string[], env = {}) {
  return new Promise((resolve) => {
    const options = { env: { OSO_URL: "http://127.0.0.1:1", ...env } };
    const child = execFile(process.execPath, [BIN, "repl", ...flags], options, (error, out, err) =>
      resolve({ code: error?.code ?? 0, out: out.trimEnd().split("\n"), err }),
    );
    child.stdin?.end(lines.join("\r\n"));
  });
}

const SLOW = 'allow(_, "wait", _) if level(a) and level(b) and level(c) and a < b and b < c and c < a;';
const LEVELS = Array.from({ length: 2000 }, (_, i) => parseFact(`level(Integer:${i})`));

test("each line gets its answers, and a mistake or a timeout ends only that line", async () => {
  const policy = `${POLICY} ${SLOW} same(x: User, x);`;
  const store = await osoStandIn([role("ida", "admin"), role("jo", "member"), ...LEVELS], { policy });
  const lines = [
    'has_permission(User{"ida"}, action, Org{"acme"})',
    "allow(",
    "is_banned(User:jo)",
    "# a comment",
    'has_role(user, "member", org: Org) and not is_banned(user);',
    'allow(User{"jo"}, "view", Org{"acme"})',
    "level(n) and n > 7 and n < 10",
    "same(a, b)",
    "is_baned(_)",
    "not is_banned(_)",
    "exit",
    "true",
  ];
  expect(await repl(lines, ["-c", "is_banned(User:jo)"], store.env)).toEqual({
    code: 1,
    out: [
      'action = "invite"',
      'action = "view"',
      'user = User{"ida"}, org = Org{"acme"}',
      "false",
      "n = 8",
      "n = 9",
      "a = _: User, b = a",
      "false",
      "false",
    ],
    err: expect.stringMatching(
      /^error: query:1:7: expected a value.*end of the query.*a value is written User{"jo"}.*\^\nwarning: .*did you mean "is_banned"\?\n$/s,
    ),
  });
  expect(await repl(['allow(U{"1"}, "wait", D{"1"})', "true"], ["--timeout", "1.5"], store.env)).toMatchObject({
    code: 1,
    err: expect.stringContaining("error: timed out after 1.5 s (--timeout)"),
  });
});

test("it works over a config's sources too", async () => {
  const at = folder({ ...roleFiles([role("ida", "admin")]), "p.polar": POLICY });
  const flags = ["--config", at("c.yaml"), "--policy", at("p.polar")];
  const lines = ['allow(who, "invite", _)', 'has_role(_, role, Org{"acme"})'];
  expect(await repl(lines, flags)).toEqual({
    code: 0,
    out: ['who = User{"ida"}', 'role = "admin"', 'role = "member"'],
    err: expect.stringMatching(/^warning: the policy reads facts that the config does not supply.*\n$/),
  });
});

test("--timeout ends a slow question", async () => {
  const store = await osoStandIn(LEVELS, { policy: SLOW });
  expect(await run(["authorize", "--timeout", "1", "U:1", "wait", "D:1"], store.env)).toMatchObject({
    code: 1,
    out: "",
    err: "error: timed out after 1 s (--timeout)\n",
  });
});

test("Tab completes the last word, but not inside a string", () => {
  const names = ["has_role(", "has_relation(", "is_banned(", "User"];
  expect(completions('f(x, "a\\"") and has_r', names)).toEqual([["has_role(", "has_relation("], "has_r"]);
  expect(completions("allow(U", names)).toEqual([["User"], "U"]);
  expect(completions('allow(u, "is', names)[0]).toEqual([]);
});
