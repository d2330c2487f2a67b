import type { Program } from "../compile/program.js";
import { type Environment, project, unify } from "../engine/environment.js";
import type { CallCondition, Predicate, Rule } from "../engine/rules.js";
import { at, type Tuple, Variable } from "../engine/terms.js";
import { TupleMap } from "../engine/tuple-map.js";
import { domainOf, TypeInference } from "./inference.js";

/** A call, with what is known of its arguments before any fact is seen. */
export interface Read {
  readonly predicate: Predicate;
  readonly goal: Tuple;
}

/** A read, and whether it is reached through an odd number of `not`s. A call that is reached both ways is two reads. */
export interface SignedRead extends Read {
  readonly isNegated: boolean;
}

/** Past this many goals a predicate's constants are forgotten, since their combinations can grow exponentially. */
const MAX_GOALS = 20_000;

/**
 * Every call that evaluation can make. Types and constants flow down from each caller, so that a rule such as
 * `role if role on "parent"` reads only the roles that something asks for.
 *
 * @param examples Argument types that the policy shows outside its rules, for variables that have none.
 */
export function readsOf(program: Program, examples: readonly Read[]): SignedRead[] {
  const inference = new TypeInference(examples);
  const reads: SignedRead[] = [];
  const seenPlain = new Map<Predicate, TupleMap<true>>();
  const seenNegated = new Map<Predicate, TupleMap<true>>();
  const visited = new Set<Rule>();

  const visit = (rule: Rule, given: Environment, isRuleNegated: boolean): void => {
    visited.add(rule);
    const environment = inference.complete(rule, given);
    for (const { kind, predicate, args } of callsOf(rule)) {
      const isNegated = kind === "not" ? !isRuleNegated : isRuleNegated;
      const seen = isNegated ? seenNegated : seenPlain;
      const goals = seen.get(predicate) ?? new TupleMap();
      seen.set(predicate, goals);
      let goal = project(environment, args);
      if (goals.size > MAX_GOALS) goal = goal.map((term, i) => new Variable(domainOf(term), i));
      if (goals.get(goal) || goals.size > 2 * MAX_GOALS) continue;
      goals.insert(goal, true);
      reads.push({ predicate, goal, isNegated });
    }
  };

  // Entry points go first, so that a helper is seen with its callers' types and not again without them.
  const called = new Set(program.rules.flatMap(callsOf).map(({ predicate }) => predicate));
  const entries = program.rules.filter(({ predicate }) => predicate.name === "allow" || !called.has(predicate));
  let next = 0;
  for (const root of [...entries, ...program.rules]) {
    if (!visited.has(root)) visit(root, root.environment, false);
    for (; next < reads.length; next++) {
      const { predicate, goal, isNegated } = at(reads, next);
      for (const rule of predicate.rulesFor(goal)) {
        const environment = unify(rule.environment, rule.head, goal);
        if (environment) visit(rule, environment, isNegated);
      }
    }
  }
  return reads;
}

function callsOf({ body }: Rule): CallCondition[] {
  return body.filter((condition) => condition.kind !== "compare");
}
