import { expect, test } from "vitest";
import { parseValue } from "../../src/facts/parse.js";
import { Deadline } from "../../src/polar/engine/deadline.js";
import {
  EvaluationLimitError,
  EvaluationTimeoutError,
  evaluateQuery,
  finish,
  runTests,
} from "../../src/polar/index.js";
import { authorizer } from "./support/ask.js";

/** Some billions of steps, in next to no memory. */
const SLOW = `allow(_, "wait", _) if level(a) and level(b) and level(c) and a < b and b < c and c < a;
  allow(_, "read", _);
  test "slow" { assert_not allow(U{"1"}, "wait", D{"1"}); }`;
const LEVELS = Array.from({ length: 2500 }, (_, i) => `level(Integer:${i})`);
const [user, doc] = [parseValue("U:1"), parseValue("D:1")];

test("a slow question fails at its deadline, and the next has time of its own", () => {
  const subject = authorizer(SLOW, LEVELS, { timeoutSeconds: 0.02 });
  expect(() => subject.isAllowed(user, "wait", doc)).toThrow("gave up after 0.02 s; ask a narrower question");
  expect(() => subject.authorizedActions(user, doc)).toThrow(EvaluationLimitError);
  expect(subject.isAllowed(user, "read", doc)).toBe(true);
});

test("so do a conjunctive query and a policy's tests", () => {
  const { policy, facts } = authorizer(SLOW, LEVELS);
  const constraints = { u: { type: "U" }, a: { type: "String" }, d: { type: "D" } };
  const query = { predicate: ["allow", ["u", "a", "d"]] as const, calls: [], constraints };
  expect(() => finish(evaluateQuery(policy, facts.index, query), Deadline.after(0.02))).toThrow(EvaluationTimeoutError);
  expect(() => runTests(policy, { facts, timeoutSeconds: 0.02 })).toThrow(EvaluationTimeoutError);
});

test("a timeout that is no number is refused, not ignored", () => {
  expect(() => authorizer(SLOW, [], { timeoutSeconds: Number.NaN }).isAllowed(user, "read", doc)).toThrow(RangeError);
});
