import type { ValuePattern } from "../../facts/fact.js";
import { printValue } from "../../facts/print.js";
import { compareValues } from "../answers.js";
import type { Program } from "../compile/program.js";
import { Deadline } from "../engine/deadline.js";
import { Evaluation, type World } from "../engine/evaluation.js";
import type { FactView } from "../engine/fact-view.js";
import { withFacts } from "../engine/overlay.js";
import type { Answer } from "../engine/table.js";
import { at, Domain, patternOf, splitByType, Variable } from "../engine/terms.js";
import { finish, type Work } from "../engine/work.js";
import { FactSet } from "../fact-set.js";
import type { Policy } from "../policy.js";
import { type Assertion, type Expression, type TermNode, TRUE, variablesOf } from "../syntax/ast.js";
import { type Place, textOf } from "../syntax/source.js";
import type { PolicyTest } from "./suite.js";

export interface TestOptions {
  /** Which of the policy's tests to run. Default: all. */
  readonly tests?: readonly PolicyTest[];
  /** Facts that every test sees beneath its setup. They are left unchanged. Default: none. */
  readonly facts?: FactSet;
  /** `@current_unix_time`, in seconds. Default: the clock, read once. */
  readonly now?: number;
  /** For all the tests together. Past it they fail with `EvaluationTimeoutError`. Default, or 0: no limit. */
  readonly timeoutSeconds?: number;
}

export interface AssertionResult {
  /** As written, on one line. */
  readonly text: string;
  readonly place: Place;
  /** Absent if the assertion holds. */
  readonly failure?: AssertionFailure;
}

export interface AssertionFailure {
  /** One line, complete without the lists. */
  readonly reason: string;
  /** Values of the assertion's variable for which the call should hold and does not. A null id is "some or all". */
  readonly missing: readonly ValuePattern[];
  /** Values for which it holds and should not. */
  readonly extra: readonly ValuePattern[];
}

export interface TestResult {
  readonly name: string;
  readonly place: Place;
  readonly passed: boolean;
  readonly assertions: readonly AssertionResult[];
}

const VALUES_SHOWN = 10;

/** Runs every assertion of every test; a failure stops nothing. */
export function runTests(policy: Policy, options: TestOptions = {}): TestResult[] {
  const { tests = policy.tests, facts = new FactSet(), now = Date.now() / 1000, timeoutSeconds } = options;
  return finish(testing(policy, tests, facts.index, now), Deadline.after(timeoutSeconds));
}

/** The same over any facts. */
export function* testing(
  policy: Policy,
  tests: readonly PolicyTest[],
  base: FactView,
  now: number,
): Work<TestResult[]> {
  const clock = { type: "Integer", id: String(Math.floor(now)) };
  const results: TestResult[] = [];
  for (const { name, place, setup, assertions: written } of tests) {
    const given = setup.map((call) => ({
      predicate: call.name,
      args: call.args.map((term) => (term.kind === "literal" ? term.value : clock)),
    }));
    const facts = withFacts(base, given);
    const assertions: AssertionResult[] = [];
    for (const assertion of written) {
      const { span } = assertion;
      const failure = yield* check(assertion, policy.program, { facts, now });
      assertions.push({ text: textOf(span), place: span.source.place(span), ...(failure && { failure }) });
    }
    results.push({ name, place, passed: assertions.every(({ failure }) => !failure), assertions });
  }
  return results;
}

/** Every assertion says that its call holds exactly when something else does. This looks for cases where not. */
function* check(
  assertion: Assertion,
  program: Program,
  world: Omit<World, "vocabulary">,
): Work<AssertionFailure | undefined> {
  const { call, guards, negated, iff = TRUE, span } = assertion;
  const not = (operand: Expression): Expression => ({ kind: "not", operand, span });
  const args = variablesOf(call).slice(0, 1);
  const solve = (head: readonly TermNode[], body: Expression): Work<readonly Answer[]> => {
    const { predicate, vocabulary } = program.question({ args: head, guards, body, span });
    const goal = head.map(() => new Variable(Domain.ANY));
    return new Evaluation({ ...world, vocabulary }).solve(predicate, goal);
  };
  function* cases(...parts: Expression[]): Work<readonly Answer[]> {
    const answers = yield* solve(args, { kind: "and", parts });
    if (answers.length === 0 || answers.some(({ partial }) => !partial)) return answers;
    // Partial answers may hold of nothing. Asking without a head settles it; `x = x` keeps x out of the negations.
    const binding = args.map((left): Expression => ({ kind: "compare", operator: "=", left, right: left }));
    return (yield* solve([], { kind: "and", parts: [...binding, ...parts] })).length > 0 ? answers : [];
  }

  const [expected, unexpected] = negated ? [not(iff), iff] : [iff, not(iff)];
  const absent = yield* cases(expected, not(call));
  const present = yield* cases(call, unexpected);
  if (absent.length === 0 && present.length === 0) return undefined;
  if (args.length === 0) return { reason: absent.length > 0 ? "it does not hold" : "it holds", missing: [], extra: [] };

  const [missing, extra] = [valuesOf(absent), valuesOf(present)];
  const reasons = [
    ...(missing.length > 0 ? [`it does not hold for ${describe(missing)}`] : []),
    ...(extra.length > 0 ? [`it ${assertion.iff ? "also " : ""}holds for ${describe(extra)}`] : []),
  ];
  return { reason: reasons.join("; "), missing, extra };
}

function valuesOf(answers: readonly Answer[]): ValuePattern[] {
  const values = answers.flatMap(({ tuple }) => splitByType(tuple)).map((tuple) => patternOf(at(tuple, 0)));
  return [...new Map(values.map((value) => [printValue(value), value])).values()].sort(compareValues);
}

function describe(values: readonly ValuePattern[]): string {
  const shown = values
    .slice(0, VALUES_SHOWN)
    .map((value) => (value.id === null ? `some or every ${value.type ?? "value"}` : printValue(value)));
  return shown.join(", ") + (values.length > shown.length ? ` and ${values.length - shown.length} more` : "");
}
