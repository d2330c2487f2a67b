import { at } from "../engine/terms.js";
import { Demands } from "./demands.js";
import type { Budget } from "./refusal.js";
import {
  alternativesOf,
  type Branch,
  isAnchor,
  isAnchored,
  type Literal,
  oneOf,
  type Relation,
  rename,
  type Union,
  unionOf,
  type Var,
} from "./relations.js";

/** One alternative of a branch, in an order in which SQL can take it. */
export interface Plan {
  /** Each either tests variables that have ids by then, or lists ids for the others. */
  readonly steps: Branch;
  /** The variables that have ids in the end. Any id will do for one that is neither here nor in `stuck`. */
  readonly bound: ReadonlySet<Var>;
  /** Conditions on variables that nothing lists: "all but these". */
  readonly stuck: Branch;
}

/** Lower goes first. PostgreSQL reorders plain joins, but not what is nested, so this decides what drives what. */
const COST = { test: 0, known: 1, local: 2, nested: 3, split: 5, unanchored: 10 };

/** SQL can only go through ids that are listed somewhere. This finds an order in which they are. */
export class Planner {
  readonly demands = new Demands(this);
  readonly #listable = new Map<Union, Map<string, boolean>>();

  constructor(readonly budget: Budget) {}

  /** Alternatives that together hold exactly when the branch does. The caller will read the `wanted` variables. */
  plan(branch: Branch, given: Iterable<Var>, wanted: readonly Var[]): Plan[] {
    const bound = new Set(given);
    const steps: Literal[] = [];
    const continueWith = (alternatives: readonly Branch[]): Plan[] =>
      alternatives
        .flatMap((each) => this.plan(each, bound, wanted))
        .map((plan) => ({ ...plan, steps: [...steps, ...plan.steps] }));

    for (let rest = branch; ; ) {
      this.budget.step(rest[0]?.rule, rest.length);
      const literal = this.#cheapest(rest, bound);
      if (literal === undefined) {
        const eased = this.#ease(rest, bound, wanted);
        return eased ? continueWith(eased) : [{ steps, bound, stuck: rest }];
      }
      const others = rest.toSpliced(rest.indexOf(literal), 1);
      const cases = this.#casesOf(literal, bound);
      if (cases) return continueWith(cases.map((each) => [...each, ...others]));
      steps.push(literal);
      for (const arg of literal.args) bound.add(arg);
      rest = others;
    }
  }

  /** The literals that can list ids from these variables on, in order. `anchored` leaves out scans of whole tables. */
  reach(branch: Branch, given: Iterable<Var>, { anchored = false } = {}): Omit<Plan, "stuck"> {
    const bound = new Set(given);
    const steps: Literal[] = [];
    for (;;) {
      const next = branch.find(
        (literal) => !isTest(literal, bound) && (!anchored || isNarrow(literal, bound)) && this.#lists(literal, bound),
      );
      if (next === undefined) return { steps, bound };
      steps.push(next);
      for (const arg of next.args) bound.add(arg);
    }
  }

  /** Whether the literal holds of finitely many ids for its unbound variables, and can list them. */
  #lists(literal: Literal, bound: ReadonlySet<Var>): boolean {
    const { relation, args, negated } = literal;
    if (negated || relation.kind === "order") return false;
    if (relation.kind === "known" || relation.kind === "local") return true;
    if (relation.kind === "same") return args.some((arg) => bound.has(arg));
    const given = relation.parameters.filter((_, i) => bound.has(at(args, i)));
    if (relation.kind === "answers") return relation.demand.given.every((each) => given.includes(each));
    if (relation.kind === "recursive") {
      return this.demands.answers(relation, given)?.every((each) => each.parameters.length === args.length) ?? false;
    }
    const known = this.#listable.get(relation) ?? new Map<string, boolean>();
    const key = args.map((arg) => Number(bound.has(arg))).join("");
    const lists = known.get(key) ?? relation.branches.every((each) => this.#covers(each, given, relation.parameters));
    this.#listable.set(relation, known.set(key, lists));
    return lists;
  }

  #covers(branch: Branch, given: Iterable<Var>, wanted: readonly Var[]): boolean {
    const { bound } = this.reach(branch, given);
    return wanted.every((variable) => bound.has(variable));
  }

  #cheapest(branch: Branch, bound: ReadonlySet<Var>): Literal | undefined {
    const costs = branch.map((literal) => this.#cost(literal, bound));
    const lowest = costs.reduce((a, b) => Math.min(a, b), Number.POSITIVE_INFINITY);
    const best = Number.isFinite(lowest) ? branch[costs.indexOf(lowest)] : undefined;
    if (best?.relation.kind !== "known" || best.args.length > 1 || lowest === COST.test) return best;
    // `column IN (…)` is estimated better than a join with a list, so the column's table goes first.
    const isTable = ({ relation, args, negated }: Literal): boolean =>
      relation.kind === "local" && !negated && isAnchor(at(best.args, 0)) && args.includes(at(best.args, 0));
    return branch.find(isTable) ?? best;
  }

  #cost(literal: Literal, bound: ReadonlySet<Var>): number {
    const { relation, args, negated } = literal;
    if (isTest(literal, bound)) return COST.test;
    const scan = isNarrow(literal, bound) ? 0 : COST.unanchored;
    if (!this.#lists(literal, bound)) {
      return !negated && this.#splits(relation, args, bound) ? COST.split + scan : Number.POSITIVE_INFINITY;
    }
    if (relation.kind === "known") return COST.known + scan + relation.rows.length / (relation.rows.length + 1);
    if (relation.kind === "local") return COST.local + scan;
    return relation.kind === "same" ? COST.test : COST.nested + scan + Number(!args.some((arg) => bound.has(arg)));
  }

  #splits(relation: Relation, args: readonly Var[], bound: ReadonlySet<Var>): boolean {
    return relation.kind === "union" || (relation.kind === "recursive" && !!this.demands.cases(relation, args, bound));
  }

  /** What to plan in the literal's place, if it cannot be taken as it is. */
  #casesOf(literal: Literal, bound: ReadonlySet<Var>): readonly Branch[] | undefined {
    const { relation, args } = literal;
    if (isTest(literal, bound)) return undefined;
    if (relation.kind === "recursive") return this.demands.cases(relation, args, bound)?.map((each) => [each]);
    if (this.#lists(literal, bound)) return undefined;
    const alternatives = alternativesOf([literal]);
    const listing = alternatives.filter((each) => this.#covers(each, bound, args));
    if (listing.length < 2 || listing.length === alternatives.length) return alternatives;
    return [[unionOf(args, listing)], ...alternatives.filter((each) => !listing.includes(each))];
  }

  /** Alternatives with one variable less that nothing lists, if there are any. */
  #ease(branch: Branch, bound: ReadonlySet<Var>, wanted: readonly Var[]): Branch[] | undefined {
    for (const [i, { relation, args, negated }] of branch.entries()) {
      if (relation.kind !== "same") continue;
      const [a, b, others] = [at(args, 0), at(args, 1), branch.toSpliced(i, 1)];
      if (a === b) return negated ? [] : [others];
      if (negated || (wanted.includes(a) && wanted.includes(b))) continue;
      return [rename(others, new Map([wanted.includes(a) ? [b, a] : [a, b]]))];
    }
    for (const variable of new Set(branch.flatMap(({ args }) => args.filter((arg) => !bound.has(arg))))) {
      if (variable.type === "Boolean") return [[oneOf(variable, ["false", "true"]), ...branch]];
      // There is always an id that is on none of some finite lists.
      const isAvoidable = ({ relation, args, negated }: Literal): boolean =>
        negated === true && this.#lists({ relation, args }, new Set(args.filter((arg) => arg !== variable)));
      const mentions = branch.filter(({ args }) => args.includes(variable));
      if (!wanted.includes(variable) && mentions.every(isAvoidable))
        return [branch.filter((each) => !mentions.includes(each))];
    }
    return undefined;
  }
}

export function isTest({ args }: Literal, bound: { has(variable: Var): boolean }): boolean {
  return args.every((arg) => bound.has(arg));
}

function isNarrow(literal: Literal, bound: ReadonlySet<Var>): boolean {
  const { relation, args } = literal;
  if (relation.kind === "same" || relation.kind === "answers") return true;
  return isAnchored(literal) || args.some((arg) => bound.has(arg) && isAnchor(arg));
}
