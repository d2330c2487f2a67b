import { type FactPattern, overlaps } from "../../facts/fact.js";
import { project } from "../engine/environment.js";
import type { Term } from "../engine/terms.js";
import type { Policy } from "../policy.js";

/**
 * Whether some head, call or declaration of the policy could stand for a fact of the pattern. If not, no such fact can
 * matter to it. The schema alone would not settle that, as it guesses the types that rules leave open.
 */
export function mentions(policy: Policy, pattern: FactPattern): boolean {
  const admits = (term: Term, i: number): boolean => {
    const { type = null, id = null } = pattern.args[i] ?? {};
    if (term.id === null) return type === null || term.domain.has(type);
    return (type ?? term.type) === term.type && (id ?? term.id) === term.id;
  };
  const inRules = policy.program.rules.some(({ predicate, head, body, environment }) =>
    [{ predicate, args: head }, ...body.filter((condition) => condition.kind !== "compare")].some(
      ({ predicate: { name, arity }, args }) =>
        name === pattern.predicate && arity === pattern.args.length && project(environment, args).every(admits),
    ),
  );
  return inRules || policy.schema.shapes.some((shape) => overlaps(shape, pattern));
}
