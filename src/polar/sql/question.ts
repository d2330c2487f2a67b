import { FactsyncError } from "../../facts/errors.js";
import type { Value } from "../../facts/fact.js";
import { quote } from "../../facts/print.js";
import type { Program } from "../compile/program.js";
import type { ConjunctiveQuery } from "../conjunctive.js";
import { project } from "../engine/environment.js";
import { Atom, at, Domain, type Term, Variable } from "../engine/terms.js";
import type { Work } from "../engine/work.js";
import type { Budget } from "./refusal.js";
import { type Branch, type Literal, oneOf, Var } from "./relations.js";
import type { Translator } from "./translator.js";

/** A query with one type chosen for each of its variables. */
export interface Reading {
  readonly branch: Branch;
  variable(name: string): Var;
}

/** `allow`, over the variables `actor`, `action` and `resource`. Null leaves the action or the resource's id open. */
export function allowQuery(
  actor: Value,
  action: string | null,
  resource: { readonly type: string; readonly id: string | null },
): ConjunctiveQuery {
  return {
    predicate: ["allow", ["actor", "action", "resource"]],
    calls: [],
    constraints: {
      actor: { type: actor.type, ids: [actor.id] },
      action: { type: "String", ids: action === null ? null : [action] },
      resource: { type: resource.type, ids: resource.id === null ? null : [resource.id] },
    },
  };
}

export function typeOf({ constraints }: ConjunctiveQuery, name: string): string {
  const constraint = Object.hasOwn(constraints, name) ? constraints[name] : undefined;
  if (constraint === undefined) throw new FactsyncError(`the variable ${quote(name)} has no type`);
  return constraint.type;
}

/** The readings that can hold. Only a variable of an abstract type makes for more than one. */
export function* readingsOf(
  query: ConjunctiveQuery,
  outputs: readonly string[],
  program: Program,
  translator: Translator,
  budget: Budget,
): Work<Reading[]> {
  const calls = [query.predicate, ...query.calls];
  for (const name of [...outputs, ...calls.flatMap(([, names]) => names)]) typeOf(query, name);
  const constraints = Object.entries(query.constraints);
  const slots = new Map(constraints.map(([name], i) => [name, i]));
  const slotOf = (name: string): number => slots.get(name) ?? -1;

  let typings: (readonly string[])[] = [[]];
  for (const [, { type, ids }] of constraints) {
    // No id is of an abstract type.
    const types = ids ? [type] : [...(program.types.exactDomain(type).types ?? [])];
    budget.step(undefined, typings.length * types.length * constraints.length);
    typings = typings.flatMap((earlier) => types.map((each) => [...earlier, each]));
  }

  function* read(types: readonly string[]): Work<Reading[]> {
    const variables = types.map((type) => new Var(type));
    const branch: Literal[] = [];
    const terms: Term[] = [];
    for (const [i, [name, { ids }]] of constraints.entries()) {
      const type = at(types, i);
      if (ids?.length === 0) return [];
      terms.push(ids?.length === 1 ? new Atom(type, at(ids, 0)) : new Variable(Domain.of([type])));
      if (ids && (ids.length > 1 || outputs.includes(name))) branch.push(oneOf(at(variables, i), ids));
    }
    for (const [name, names] of calls) {
      budget.step(undefined, names.length ** 2);
      const open = [...new Set(names.map(slotOf))].filter((slot) => at(terms, slot).id === null);
      const args = open.map((slot) => at(variables, slot));
      const literals = yield* translator.call(
        program.predicate(name, names.length),
        project(terms, names.map(slotOf)),
        args,
      );
      if (literals === undefined) return [];
      branch.push(...literals);
    }
    return [{ branch, variable: (name) => at(variables, slotOf(name)) }];
  }
  const readings: Reading[] = [];
  for (const types of typings) readings.push(...(yield* read(types)));
  return readings;
}
