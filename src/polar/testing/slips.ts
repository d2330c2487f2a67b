import { type FactPattern, overlaps } from "../../facts/fact.js";
import { printFact, quote } from "../../facts/print.js";
import { didYouMean } from "../../facts/suggest.js";
import { type Diagnostic, Problems } from "../diagnostics.js";
import type { Policy } from "../policy.js";
import { mentions } from "../schema/mentions.js";
import { type Assertion, type Call, type Expression, type Matches, subexpressions, TRUE } from "../syntax/ast.js";
import type { PolicyTest } from "./suite.js";

/** The second argument of these is an action, a role or a relation. */
const NAMED = ["allow", "allow_field", "has_permission", "has_role", "has_relation"];
const ANY = { type: null, id: null };

/**
 * Warns of what leaves tests on real facts saying less than they seem to: an `assert_not` of something misspelt passes.
 *
 * @param extended `base` with the files that hold the tests.
 * @param supplied Facts that are known to exist, whether or not the policy reads them.
 */
export function slipsIn(
  tests: readonly PolicyTest[],
  base: Policy,
  extended: Policy,
  supplied: readonly FactPattern[],
): Diagnostic[] {
  const problems = new Problems();
  const { rules, declarations } = extended.syntax;
  const helpers = rules.filter(({ call }) => !base.predicates.includes(call.name));
  const known: FactPattern[] = [
    ...supplied,
    ...[...helpers.map(({ call }) => call), ...tests.flatMap(({ setup }) => setup)].map((call) => patternOf(call, [])),
    ...declarations.map(({ name, types }) => ({ predicate: name.text, args: types.map(() => ANY) })),
  ];
  const predicates = [...base.program.predicates.map(({ name }) => name), ...known.map(({ predicate }) => predicate)];
  const names = namesIn(base, supplied);

  const check = (...parts: readonly Expression[]): void => {
    const all = parts.flatMap(subexpressions);
    const guards = all.filter((part) => part.kind === "matches").filter(({ exact }) => exact);
    for (const call of all.filter((part) => part.kind === "call")) {
      const pattern = patternOf(call, guards);
      // A type without a block has a warning of its own.
      if (pattern.args.some(({ type }) => type !== null && !extended.program.types.knows(type))) continue;
      const name = NAMED.includes(call.name) ? pattern.args[1] : undefined;
      const isName = name === undefined || (name.type ?? "String") === "String";
      if (!(isName && mentions(base, pattern)) && !known.some((each) => overlaps(each, pattern))) {
        const hint = predicates.includes(call.name) ? "" : didYouMean(call.name, predicates);
        problems.warn(call.span, `neither the policy nor the config has ${printFact(pattern)}${hint}`);
      } else if (isName && name?.id && !names.has(name.id)) {
        problems.warn(call.span, `the policy never names ${quote(name.id)}${didYouMean(name.id, names)}`);
      }
    }
  };
  for (const { body } of helpers) check(body);
  for (const { assertions } of tests) {
    for (const { call, guards, iff = TRUE } of assertions) check(call, ...guards, iff);
    warnOfSubtypes(assertions, base, problems);
  }
  return problems.warnings();
}

function patternOf({ name, args }: Call, guards: readonly Matches[]): FactPattern {
  const typeOf = (variable: string): string | null => {
    const type = guards.find(({ term }) => term.kind === "variable" && term.name === variable)?.type.text;
    return type === undefined || type === "Actor" || type === "Resource" ? null : type;
  };
  return {
    predicate: name,
    args: args.map((term) => (term.kind === "literal" ? term.value : { type: typeOf(term.name), id: null })),
  };
}

/** The Strings in the policy's rules and blocks, and the constants of the supplied facts. */
function namesIn({ program, metadata }: Policy, supplied: readonly FactPattern[]): Set<string> {
  const values = [...program.vocabulary.atoms, ...supplied.flatMap(({ args }) => args)];
  return new Set([
    ...values.flatMap(({ type, id }) => (type === "String" && id !== null ? id : [])),
    ...Object.values(metadata.resources).flatMap(({ roles, permissions, relations }) => [
      ...roles,
      ...permissions,
      ...Object.keys(relations),
    ]),
  ]);
}

/** In a rule a type includes its subtypes, so one expects that here too. */
function warnOfSubtypes(assertions: readonly Assertion[], { program }: Policy, problems: Problems): void {
  const keyOf = ({ call }: Assertion): string =>
    JSON.stringify([call.name, ...call.args.map((term) => (term.kind === "literal" ? term.value : null))]);
  for (const assertion of assertions) {
    const twins = assertions.filter((other) => keyOf(other) === keyOf(assertion));
    const covered = twins.flatMap(({ guards }) => guards.map(({ type }) => program.types.exactDomain(type.text)));
    for (const { type } of assertion.guards) {
      const left = [...(program.types.domain(type.text).types ?? [])].filter(
        (each) => !covered.some((domain) => domain.has(each)),
      );
      if (left.length === 0) continue;
      problems.warn(type.span, `in an assertion, ${type.text} does not include ${left.join(", ")}; assert that too`);
    }
  }
}
