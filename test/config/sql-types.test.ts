import { expect, test } from "vitest";
import { load } from "./support.js";

const withTypes = (types) => load(`sql_types: ${types}\nfacts:\n  p(A:_): {path: a.csv, fields: [{name: a}]}\n`);

test("sql_types maps Polar types to SQL types", async () => {
  const { sqlTypes, warnings } = await withTypes("{Book: integer, User: UUID}");
  expect([Object.fromEntries(sqlTypes), warnings]).toEqual([{ Book: "integer", User: "UUID" }, []]);
});

test.each([
  ["[uuid]", {}, '1:12: "sql_types" was ignored'],
  ["{Book: [a], User: uuid}", { User: "uuid" }, '1:19: the SQL type of "Book" was ignored'],
])("a malformed sql_types is only a warning: %s", async (types, kept, warning) => {
  const { sqlTypes, warnings } = await withTypes(types);
  expect([Object.fromEntries(sqlTypes), warnings]).toEqual([kept, [expect.stringContaining(warning)]]);
});
