import { expect, test } from "vitest";
import { parseLimit } from "../../src/config/limit.js";
import { FactsyncError } from "../../src/facts/errors.js";

test.each([
  ["0", { count: 0 }],
  ["500", { count: 500 }],
  ["0%", { percent: 0 }],
  ["0.5%", { percent: 0.5 }],
  [" 100 % ", { percent: 100 }],
])("%j is a limit", (text, limit) => {
  expect(parseLimit(text, "remove")).toEqual(limit);
});

test.each(["", "%", "-1", "0.3", "1e3", "1,000", "100.1%", "all"])("%j is not", (text) => {
  const message = `"${text}" is not a limit; give a number of facts, as in 500, or 0% to 100%`;
  expect(() => parseLimit(text, "remove")).toThrow(new FactsyncError(message));
});
