import { expect, test } from "vitest";
import { load, problems } from "./support.js";

const withDb = (keys: string): string =>
  `facts:\n  p(User:_): {db: app, query: q}\ndbs:\n  app: {connection_string: "postgres://h/d", ${keys}}\n`;
const withFacts = (entries: Record<string, string>): string => {
  const lines = Object.entries(entries).map(([factType, keys]) => `  ${factType}: {db: app, query: q, ${keys}}\n`);
  return `facts:\n${lines.join("")}dbs:\n  app: {connection_string: "postgres://h/d"}\n`;
};

test.each([
  ["max_slot_wal: 64MB", { maxSlotWal: 64 << 20 }],
  ["max_slot_wal: 1.5 GiB", { maxSlotWal: 1536 << 20 }],
  ["max_slot_wal: 1073741824", { maxSlotWal: 1 << 30 }],
  ["pooled: false", { pooled: false }],
  ["pooled: true", { pooled: true }],
  ["", { pooled: undefined, maxSlotWal: undefined }],
])("a db with the keys {%s} is read as %j", async (keys, expected) => {
  const { entries } = await load(withDb(keys));
  expect(entries[0].source).toMatchObject({ dbs: [expected] });
});

test.each([
  ["max_slot_wal: lots", 'must be a size, such as 512MB or 1GB, and "lots" is not one'],
  ["max_slot_wal: -1", 'and "-1" is not one'],
  ["max_slot_wal: [1GB]", "must be a size"],
  ["max_slot_wal: 0", "must be more than 0"],
  ["max_slot_wal: 0GB", "must be more than 0"],
  ["max_slot_wal: 512", "would be 512 bytes; did you mean 512MB?"],
  ["pooled: maybe", '"pooled" must be true or false'],
])("a db with %s is a config error", async (keys, message) => {
  expect(await problems(withDb(keys))).toEqual([expect.stringContaining(message)]);
});

test("an entry denies only where it says so, and fact types that do not overlap may differ", async () => {
  const { entries } = await load(
    withFacts({ "p(User:_, banned)": "denies: true", "p(User:_, admin)": "denies: false", "q(User:_)": "" }),
  );
  expect(entries.map(({ denies }) => denies)).toEqual([true, undefined, undefined]);
});

test("fact types that overlap must agree on denies", async () => {
  expect(await problems(withFacts({ "p(User:_, String:_)": "", "p(User:_, banned)": "denies: true" }))).toEqual([
    expect.stringContaining('2:3: p(User:_, String:_) overlaps p(User:_, String:banned) on line 3, which has "denies'),
  ]);
});

test("a denies that is no boolean is one problem, and not also a disagreement", async () => {
  const config = withFacts({ "p(User:_, String:_)": "denies: maybe", "p(User:_, banned)": "denies: true" });
  expect(await problems(config)).toEqual([expect.stringContaining('"denies" must be true or false')]);
});
