import { type Environment, project } from "./environment.js";
import type { FactView } from "./fact-view.js";
import type { Condition } from "./rules.js";
import { isGround, type Term } from "./terms.js";

/** Costs are in rows. Stored facts are counted; these stand in for what rules will yield. */
const COST = {
  comparison: 0,
  lookup: 0.5,
  groundGoal: 2,
  /** Tied to some user or resource. */
  anchoredGoal: 200,
  unanchoredGoal: 1e12,
  /** A negation or comparison binds nothing, so it waits for every call that might bind its variables. */
  premature: 1e18,
};

/** The index of the condition to try next. Choosing at each step, from real sizes, makes written order irrelevant. */
export function cheapest(conditions: readonly Condition[], environment: Environment, facts: FactView): number {
  if (conditions.length === 1) return 0;
  let best = 0;
  let lowest = Number.POSITIVE_INFINITY;
  for (const [i, condition] of conditions.entries()) {
    const cost = costOf(condition, environment, facts);
    if (cost <= 1) return i;
    if (cost < lowest) {
      best = i;
      lowest = cost;
    }
  }
  return best;
}

function costOf(condition: Condition, environment: Environment, facts: FactView): number {
  const goal = project(environment, condition.args);
  const ground = isGround(goal);
  if (condition.kind !== "call" && !ground) return COST.premature;
  if (condition.kind === "compare") return COST.comparison;

  const { predicate } = condition;
  const rules = predicate.rulesFor(goal);
  if (ground) return rules.length === 0 ? COST.lookup : COST.groundGoal;
  const stored = facts.estimate(predicate.name, goal);
  if (rules.every(({ body }) => body.length === 0)) return stored + rules.length;
  const unbound = goal.filter(({ id }) => id === null).length;
  return stored + unbound * (goal.some(isAnchor) ? COST.anchoredGoal : COST.unanchoredGoal);
}

/** A role name or a flag narrows a goal very little. */
export function isAnchor(term: Term): boolean {
  return term.id !== null && term.type !== "String" && term.type !== "Boolean";
}
