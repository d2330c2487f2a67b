import fc from "fast-check";
import { expect, test } from "vitest";
import { RowChecker } from "../../src/desired/row-checker.js";
import { toId } from "../../src/facts/ids.js";
import { encodeRow } from "../../src/facts/rows.js";
import { folder } from "../support/cli.js";
import { anyId, csvEntry, csvOf, textOf } from "../support/facts.js";
import { FakeStore } from "../support/fake-store.js";

/** What a source whose second column holds these values gives under a type. */
async function read(type: string, ...values: string[]) {
  const at = folder({
    "v.csv": csvOf(
      ["k", "v"],
      values.map((value) => ["k", value]),
    ),
    "c.yaml": { facts: { [`p(Key:_, ${type}:_)`]: csvEntry("v.csv", "k", "v") } },
  });
  const { plan, warnings } = await new FakeStore().reconcile(at);
  const [{ add, error }] = plan.factTypes;
  return { ids: add?.map(({ args }) => args[1].id), error: error?.replace(at(), ""), warnings };
}

test.each([
  ["Boolean", ["true", "T", "Yes", "y", "1"], ["true"]],
  ["Boolean", ["FALSE", "f", "no", "N", "0"], ["false"]],
  ["Integer", ["+7", "007", "7.0", "7", "-08"], ["-8", "7"]],
  ["User", ["007", "TRUE", "aB", "Ab", "aB", "**"], ["**", "007", "Ab", "TRUE", "aB"]],
])("under %s, %j gives %j", async (type, values, ids) => {
  expect(await read(type, ...values)).toEqual({ ids, warnings: [] });
});

test.each([
  ["Boolean", "maybe", 'in row 2 ("k", "maybe"), "maybe" is not a Boolean (true, t, yes, y, 1 or an opposite)'],
  ["Integer", "1.5", 'in row 2 ("k", "1.5"), "1.5" is not an Integer'],
  ["Integer", "9223372036854775808", "does not fit a 64-bit Integer"],
  ["User", "*", 'in row 2 ("k", "*"), "*" is not allowed as an id'],
  ["User", "é".repeat(257), "is 514 bytes long (the limit is 512)"],
])("under %s, %s fails the fact type", async (type, value, message) => {
  expect((await read(type, "1", value)).error).toContain(message);
});

test("the first three bad rows are shown", async () => {
  expect((await read("Integer", "a", "1", "b", "c", "d")).error.match(/row \d/g)).toEqual(["row 1", "row 3", "row 4"]);
});

test("empty values make no fact and one warning; when there is nothing else, the fact type fails", async () => {
  const warning = "p(Key:_, User:_): 2 rows with a NULL, missing or empty value made no fact";
  expect(await read("User", "", "ida", "")).toEqual({ ids: ["ida"], warnings: [warning] });
  expect((await read("User", "", "")).error).toBe(
    "every row (2 rows) has a NULL, missing or empty value; check the columns",
  );
});

test("an id over 384 bytes is kept, with a warning", async () => {
  const { ids, warnings } = await read("User", "a".repeat(384), "b".repeat(385), "€".repeat(129), "\\".repeat(384));
  expect([ids.length, warnings]).toEqual([4, [expect.stringContaining("2 rows with an id over 384 bytes")]]);
});

test("the fast path passes only what the rules would leave unchanged", () => {
  const long = fc
    .tuple(fc.constantFrom("a", "é", "€", "😀"), fc.integer({ min: 90, max: 520 }))
    .map(([c, n]) => c.repeat(n));
  const odd = fc.oneof(anyId, long, fc.constantFrom("", "*", "-", "-0", "00", "1.0", "True", "trux", "falsy", null));
  const mostly = (arbitrary) => fc.oneof({ arbitrary, weight: 8 }, odd);
  const integer = fc.oneof(fc.integer(), fc.bigInt({ min: -(10n ** 19n), max: 10n ** 19n })).map(String);
  const cells = { User: mostly(fc.uuid()), Integer: mostly(integer), Boolean: mostly(fc.boolean().map(String)) };
  const types = fc.array(fc.constantFrom("User", "Integer", "Boolean"), { minLength: 1, maxLength: 2 });
  const table = types.chain((list) =>
    fc.tuple(fc.constant(list), fc.array(fc.tuple(...list.map((type) => cells[type])))),
  );
  const property = fc.asyncProperty(table, fc.integer({ min: 1, max: 900 }), async ([columns, rows], size) => {
    const bytes = Buffer.from(rows.map(encodeRow).join(""));
    const chunks = Array.from({ length: Math.ceil(bytes.length / size) }, (_, i) =>
      bytes.subarray(i * size, (i + 1) * size),
    );
    const checker = new RowChecker(columns, "here");
    const checked = (async () => {
      let text = "";
      for await (const lines of checker.check(chunks)) text += textOf(lines);
      return text
        .split(/(?<=\n)/)
        .filter(Boolean)
        .sort();
    })();

    const expected = rows
      .filter((row) => row.every(Boolean))
      .map((row) => row.map((text, i) => toId(columns[i], text).id));
    if (expected.flat().includes(undefined)) return void (await expect(checked).rejects.toThrow("here: in row"));
    expect(await checked).toEqual(expected.map(encodeRow).sort());
    expect(checker.long).toBe(expected.filter((ids) => ids.some((id) => Buffer.byteLength(id) > 384)).length);
  });
  return fc.assert(property, { seed: 7, numRuns: 1500 });
});

test("a row without an end is never taken for a whole one", async () => {
  const drain = async (...chunks: string[]) => {
    for await (const _ of new RowChecker(["User"], "here").check(chunks));
  };
  await expect(drain("ida\nj")).rejects.toThrow("here: the last row is cut off");
  await expect(drain("ida\n", "j".repeat(2 << 20))).rejects.toThrow("here: row 2 is over 1 MB long");
});
