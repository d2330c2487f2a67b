import { compare, integerOf } from "../engine/compare.js";
import { project } from "../engine/environment.js";
import type { CompareCondition, Predicate } from "../engine/rules.js";
import { at, type Term, type Tuple } from "../engine/terms.js";
import type { Work } from "../engine/work.js";
import type { Span } from "../syntax/source.js";
import { type Definition, type Draft, type Meaning, resolveCycle } from "./cycles.js";
import { type Goal, Goals, type Instance } from "./goals.js";
import { either, neither } from "./logic.js";
import { type Budget, refuse } from "./refusal.js";
import { type Binding, type Branch, instantiate, type Literal, oneOf, SAME, type Var } from "./relations.js";
import { fromAnswers, fromBinding, Head, variableFor } from "./sources.js";
import type { Stored } from "./stored.js";

/** Every later pass recurses as deep as the rules do. */
const MAX_DEPTH = 200;

/** Turns goals into conditions on rows. Whatever reads no binding is answered now, by the evaluator. */
export class Translator {
  readonly #goals: Goals;
  readonly #meanings = new Map<Goal, Meaning>();
  #depth = 0;

  constructor(
    private readonly stored: Stored,
    bindings: readonly Binding[],
    private readonly budget: Budget,
  ) {
    this.#goals = new Goals(stored, bindings, budget);
  }

  /** When the call holds, or undefined for never. `args` stand for its distinct variables, each of one type. */
  call(predicate: Predicate, tuple: Tuple, args: readonly Var[]): Work<Branch | undefined> {
    return this.#apply(this.#goals.of(predicate, tuple), args, undefined);
  }

  *#apply(goal: Goal, args: readonly Var[], caller: Span | undefined): Work<Branch | undefined> {
    if (++this.#depth > MAX_DEPTH) refuse(caller, `it is over ${MAX_DEPTH} rules deep`);
    const { parameters, body } =
      this.#meanings.get(goal) ?? (yield* this.#evaluate(goal)) ?? (yield* this.#translate(goal));
    this.#depth--;
    this.budget.step(caller, body?.length);
    return body && instantiate(body, parameters, args).map((literal) => ({ ...literal, rule: literal.rule ?? caller }));
  }

  *#evaluate(goal: Goal): Work<Meaning | undefined> {
    const answers = goal.isLocal ? undefined : yield* this.stored.answers(goal.predicate, goal.tuple);
    yield "time";
    if (answers === undefined) return undefined;
    const head = new Head(goal.tuple);
    // The evaluator's answers name no rule. Only "any two that are equal" can be refused, so look for its like.
    const repeats = ({ rule, environment }: Instance): boolean =>
      project(environment, rule.head).some((term, i) => term.id === null && term.position !== i);
    const branches = fromAnswers(head, answers, (goal.instances.find(repeats) ?? goal.instances[0])?.rule.span);
    const meaning = { parameters: head.parameters, body: either(head.parameters, branches) };
    this.#meanings.set(goal, meaning);
    return meaning;
  }

  *#translate(goal: Goal): Work<Meaning> {
    const cycle = new Set(goal.cycle);
    const definitions: Definition[] = [];
    for (const member of goal.cycle) {
      const { predicate, tuple, bindings, instances } = member;
      const head = new Head(tuple);
      const stored = this.stored.match(predicate, tuple);
      const facts = [...fromAnswers(head, stored), ...bindings.map((binding) => fromBinding(head, binding))];
      const drafts = facts.map((guard): Draft => ({ guard, calls: [] }));
      for (const instance of instances) {
        const draft = yield* this.#draft(head, instance, cycle);
        if (draft) drafts.push(draft);
      }
      definitions.push({ goal: member, head, drafts });
    }
    for (const [member, meaning] of resolveCycle(definitions)) this.#meanings.set(member, meaning);
    return this.#meanings.get(goal) ?? (yield* this.#translate(goal));
  }

  /** Undefined if the rule can never hold. */
  *#draft(head: Head, { rule, environment, conditions }: Instance, cycle: ReadonlySet<Goal>): Work<Draft | undefined> {
    const guard: Literal[] = [];
    const calls: Draft["calls"][number][] = [];
    const variables = new Map<Term, Var>();
    for (const i of head.places) {
      const term = at(environment, at(rule.head, i));
      const earlier = variables.get(term);
      if (term.id !== null) guard.push(oneOf(head.at(i), [term.id]));
      else if (earlier) guard.push({ relation: SAME, args: [earlier, head.at(i)], rule: rule.span });
      else variables.set(term, head.at(i));
    }

    for (const { condition, callee } of conditions) {
      const terms = new Set(condition.args.map((slot) => at(environment, slot)).filter(({ id }) => id === null));
      for (const term of terms) if (!variables.has(term)) variables.set(term, variableFor(term));
      const args = [...terms].flatMap((term) => variables.get(term) ?? []);
      let literals: Branch | undefined = [];
      if (condition.kind === "compare")
        literals = comparison(condition, project(environment, condition.args), args, rule.span);
      // Nothing in a cycle is negated: the policy would not have loaded.
      else if (callee && cycle.has(callee)) calls.push({ goal: callee, args });
      else if (callee) literals = yield* this.#apply(callee, args, rule.span);
      if (condition.kind === "not") literals = neither(args, literals, rule.span);
      if (literals === undefined) return undefined;
      guard.push(...literals);
    }
    return { guard, calls, rule: rule.span };
  }
}

function comparison({ operator }: CompareCondition, pair: Tuple, args: readonly Var[], rule: Span): Branch | undefined {
  const verdict = compare(operator, pair);
  if (verdict !== undefined) return verdict ? [] : undefined;
  if (operator === "!=") {
    const ids = pair.flatMap(({ id }) => id ?? []);
    return [{ ...(ids.length === 0 ? { relation: SAME, args } : oneOf(at(args, 0), ids)), negated: true, rule }];
  }
  const sides = pair.map((term) => (term.id === null ? Math.min(term.position, args.length - 1) : integerOf(term)));
  return sides.every((side) => side !== undefined)
    ? [{ relation: { kind: "order", operator, sides }, args, rule }]
    : undefined;
}
