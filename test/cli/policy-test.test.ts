import { describe, expect, test } from "vitest";
import { bundle, unbundle } from "../../src/policy/bundle.js";
import { POLICY } from "../server/support.js";
import { folder, run } from "../support/cli.js";
import { osoStandIn } from "../support/oso-stand-in.js";

const adminsMay = (actions: string) => `test "admins" {
  setup { has_role(User{"ida"}, "admin", Org{"acme"}); }
  assert allow(User{"ida"}, a: String, Org{"acme"}) iff a in [${actions}];
}
test "strangers" { assert_not allow(User{"jo"}, "view", Org{"acme"}); }`;

const FILES = {
  "main.polar": `${POLICY}# ends in a comment, with no line break`,
  "good.polar": Buffer.from(`\uFEFF${adminsMay('"view", "invite"')}`, "utf16le"),
  "bad.polar": adminsMay('"view"'),
  "typo.polar": 'resource Team {\n  permissions = ["view"];\n  "view" if "membr";\n}\n',
};

describe("test", () => {
  const runOn = (...files: string[]) => run(["test", ...files], {}, folder(FILES)());

  test("lists the tests, and sums up", async () => {
    expect(await runOn("main.polar", "good.polar")).toMatchObject({
      code: 0,
      out: "PASS admins\nPASS strangers\n",
      err: "2 tests passed, with 2 assertions.\n",
    });
  });

  test("places and explains a failure, and goes on", async () => {
    expect(await runOn("main.polar", "bad.polar")).toMatchObject({
      code: 1,
      lines: [
        "FAIL admins",
        '  bad.polar:3:3: assert allow(User{"ida"}, a: String, Org{"acme"}) iff a in ["view"]',
        "    it also holds for String:invite",
        "PASS strangers",
      ],
      err: "1 of 2 tests failed.\n",
    });
  });

  test("does not pass a policy that has no tests", async () => {
    expect(await runOn("main.polar")).toMatchObject({ code: 1, err: expect.stringContaining("has no tests") });
  });
});

describe("policy", () => {
  test("saves several files as one policy, which questions then use", async () => {
    const cwd = folder(FILES)();
    expect(await run(["policy", "--store", "s.db", "main.polar", "good.polar"], {}, cwd)).toMatchObject({
      code: 0,
      err: "Saved the policy. 2 tests passed.\n",
    });
    expect((await run(["list", "--store", "s.db", "User:ida", "read", "Page"], {}, cwd)).lines).toEqual(["*"]);
  });

  test.each([
    ["typo.polar", "typo.polar:3:13"],
    ["bad.polar", "bad.polar:3:3"],
  ])("sends nothing if %s is among the files", async (file, place) => {
    const routes: string[] = [];
    const { env } = await osoStandIn([], { intercept: ({ route }) => routes.push(route) });
    const result = await run(["policy", "main.polar", file], env, folder(FILES)());
    expect(result).toMatchObject({ code: 1, err: expect.stringContaining(place) });
    expect(routes).toEqual([]);
  });
});

describe("a bundle of policy files", () => {
  const sources = [
    { name: "a, b.polar", text: "p(1);\r\n# file: decoy.polar, lines: 1\r\n" },
    { name: "empty.polar", text: "" },
    { name: "c.polar", text: "q(2); # no line break" },
  ];

  test("comes apart into the files that went in", () => {
    expect(unbundle(bundle(sources))).toEqual(sources);
    expect(unbundle(bundle(sources.slice(2)))).toEqual(sources.slice(2));
  });

  test("is one source once an edit has moved its lines", () => {
    const src = bundle(sources).src.replace("p(1);", "p(1);\np(3);");
    expect(unbundle({ filename: null, src })).toEqual([{ name: "(the store's policy)", text: src }]);
  });
});
