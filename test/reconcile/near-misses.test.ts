import { expect, test } from "vitest";
import { folder } from "../support/cli.js";
import { role, roleFiles } from "../support/facts.js";
import { FakeStore, NO_GUARD } from "../support/fake-store.js";

async function warningsFor(added, stored) {
  const facts = (ids) => ids.map((id) => role(id, "member"));
  return (await new FakeStore(facts(stored)).reconcile(folder(roleFiles(facts(added))), NO_GUARD)).warnings;
}

const PAIRS = [
  ["ida\u200b", "ida", String.raw`"ida\u200b"`, "ida"],
  ["i\u200dda", "ida", String.raw`"i\u200dda"`, "ida"],
  ["ida", "ida\ufe0f", "ida", String.raw`"ida\ufe0f"`],
  ["ida\r", "ida", String.raw`"ida\r"`, "ida"],
  ["\tida\n", "ida", String.raw`"\tida\n"`, "ida"],
  ["zoe\u0308", "zo\u00eb", String.raw`"zoe\u0308"`, String.raw`"zo\u00eb"`],
  ["zoë\u00a0b", "zoë b", String.raw`"zoë\u00a0b"`, "zoë b"],
  ["ｉda", "ida", String.raw`"\uff49da"`, "ida"],
  ["ZOË", "zoë", "ZOË", "zoë"],
  ['"ida"', "ida", String.raw`"\"ida\""`, "ida"],
  ["'007", "007", "'007", "007"],
  ["“ida”", "ida", String.raw`"\u201cida\u201d"`, "ida"],
  ["<ida@x.test>;", "ida@x.test", "<ida@x.test>;", "ida@x.test"],
  ["ida\\", "ida", "ida\\", "ida"],
];

test.each(PAIRS)("%j for the stored %j gets a warning that shows the difference", async (added, stored, ...shown) => {
  const [a, b] = shown.map((id) => `has_role(User:${id}, String:member, Org:acme)`);
  expect(await warningsFor([added], [stored])).toEqual([expect.stringContaining(`such as ${a} for the stored ${b}.`)]);
});

test("so do more of them than are compared in memory", async () => {
  const side = (which) =>
    PAIRS.flatMap((pair, i) => Array.from({ length: 50 }, (_, n) => pair[which].replace(/da|zo|07/i, `$&${i}x${n}o`)));

  expect(await warningsFor(side(0), side(1))).toEqual([expect.stringContaining(`${50 * PAIRS.length} adds differ`)]);
});

test("ids that differ in earnest get none", async () => {
  const added = ["-1", "a.b", "c++", "zoe", "?", "idan", "a b"];
  expect(await warningsFor(added, ["1", "ab", "c", "zoë", "!", "ida\n", "a\\b"])).toEqual([]);
});
