import { overlaps } from "../../facts/fact.js";
import { components } from "../compile/components.js";
import { type Environment, project, unify } from "../engine/environment.js";
import { type Condition, Predicate, type Rule } from "../engine/rules.js";
import { at, Domain, patternOf, type Term, type Tuple, Variable } from "../engine/terms.js";
import { TupleMap } from "../engine/tuple-map.js";
import { stranger } from "../engine/witnesses.js";
import type { Budget } from "./refusal.js";
import type { Binding } from "./relations.js";
import type { Stored } from "./stored.js";

/** The time is read from the database like a fact, so that SQL that is kept for a while lets nothing expired in. */
const CLOCK = new Predicate("", 1, true);
const CLOCK_BINDING: Binding = {
  factType: { predicate: CLOCK.name, args: [{ type: "Integer", id: null }] },
  query: () => "SELECT CAST(floor(extract(epoch FROM statement_timestamp())) AS bigint)",
};

/** A call in which every argument is a constant, or a variable of one type. */
export interface Goal {
  readonly predicate: Predicate;
  readonly tuple: Tuple;
  readonly bindings: readonly Binding[];
  readonly instances: Instance[];
  /** The goals that it calls and that call it, itself included. */
  cycle: readonly Goal[];
  /** Whether it leads to a binding. If not, the evaluator can answer it. */
  isLocal: boolean;
}

/** A rule as a goal calls it, with one type chosen for each variable. */
export interface Instance {
  readonly rule: Rule;
  readonly environment: Environment;
  readonly conditions: readonly { readonly condition: Condition; readonly callee: Goal | undefined }[];
}

/** The goals that a question can reach, whatever the rows. Constants pass down, so most rules are never met. */
export class Goals {
  readonly #goals = new Map<Predicate, TupleMap<Goal>>();
  #everyType: Set<string> | undefined;

  constructor(
    private readonly stored: Stored,
    private readonly bindings: readonly Binding[],
    private readonly budget: Budget,
  ) {}

  of(predicate: Predicate, tuple: Tuple): Goal {
    const found: Goal[] = [];
    const root = this.#goal(predicate, tuple, found);
    for (const goal of found) this.#expand(goal, found);

    const fresh = new Set(found);
    for (const cycle of components(found, (goal) => calleesOf(goal).filter((callee) => fresh.has(callee)))) {
      const isLocal = cycle.some((goal) => goal.bindings.length > 0 || calleesOf(goal).some((each) => each.isLocal));
      for (const goal of cycle) Object.assign(goal, { cycle, isLocal });
    }
    return root;
  }

  #goal(predicate: Predicate, tuple: Tuple, found: Goal[]): Goal {
    const goals = this.#goals.get(predicate) ?? new TupleMap();
    this.#goals.set(predicate, goals);
    const known = goals.get(tuple);
    if (known) return known;
    const bindings = this.#bindingsFor(predicate, tuple);
    const goal: Goal = { predicate, tuple, bindings, instances: [], cycle: [], isLocal: false };
    goals.insert(tuple, goal);
    found.push(goal);
    return goal;
  }

  #expand({ predicate, tuple, instances }: Goal, found: Goal[]): void {
    for (const rule of predicate.rulesFor(tuple)) {
      const given = unify(rule.environment, rule.head, tuple);
      const { clock, span } = rule;
      const body: readonly Condition[] =
        clock === undefined ? rule.body : [{ kind: "call", predicate: CLOCK, args: [clock], span }, ...rule.body];
      for (const environment of given ? this.#typings(rule, body, given) : []) {
        const conditions = body.map((condition) => {
          const goal = project(environment, condition.args);
          return {
            condition,
            callee: "predicate" in condition ? this.#goal(condition.predicate, goal, found) : undefined,
          };
        });
        instances.push({ rule, environment, conditions });
      }
    }
  }

  /** The environment once for each way to give the body's variables one type each. */
  #typings(rule: Rule, body: readonly Condition[], environment: Environment): Environment[] {
    this.budget.step(rule.span);
    const slot = body.flatMap(({ args }) => args).find((each) => patternOf(at(environment, each)).type === null);
    if (slot === undefined) return [environment];

    let domain = domainOf(at(environment, slot));
    for (const condition of body) {
      const position = condition.args.findIndex((each) => environment[each] === environment[slot]);
      if (condition.kind !== "call" || position === -1) continue;
      const types = this.#typesAt(condition.predicate, project(environment, condition.args), position);
      domain = domain.intersect(types) ?? Domain.of([]);
    }
    return [...(domain.types ?? this.#anyType(environment))].flatMap((type) => {
      const typed = unify(environment, [slot], [new Variable(Domain.of([type]))]);
      return typed ? this.#typings(rule, body, typed) : [];
    });
  }

  /** The types that an answer to the call can have in one place. */
  #typesAt(predicate: Predicate, call: Tuple, position: number): Domain {
    const types = new Set(this.#bindingsFor(predicate, call).map(({ factType }) => at(factType.args, position).type));
    for (const { environment, head } of predicate.rulesFor(call)) {
      const domain = domainOf(at(environment, at(head, position)));
      if (domain.types === null) return domain;
      for (const type of domain.types) types.add(type);
    }
    for (const row of this.stored.match(predicate, call)) types.add(at(row, position).type);
    return Domain.of(types);
  }

  /** Every type that something mentions, and one that stands for the rest. */
  #anyType(environment: Environment): Set<string> {
    if (this.#everyType === undefined) {
      const { vocabulary } = this.stored.policy.program;
      this.#everyType = new Set([...vocabulary.types, "Integer", "Boolean", stranger(null, 0).type]);
      for (const values of [
        vocabulary.atoms,
        this.stored.values(),
        ...this.bindings.map(({ factType }) => factType.args),
      ]) {
        for (const { type } of values) this.#everyType.add(type);
      }
    }
    return new Set([...this.#everyType, ...environment.flatMap((term) => patternOf(term).type ?? [])]);
  }

  #bindingsFor(predicate: Predicate, tuple: Tuple): Binding[] {
    const pattern = { predicate: predicate.name, args: tuple.map(patternOf) };
    return (predicate === CLOCK ? [CLOCK_BINDING] : this.bindings).filter(({ factType }) =>
      overlaps(factType, pattern),
    );
  }
}

function calleesOf({ instances }: Goal): Goal[] {
  return instances.flatMap(({ conditions }) => conditions.flatMap(({ callee }) => callee ?? []));
}

function domainOf(term: Term): Domain {
  return term.id === null ? term.domain : Domain.of([term.type]);
}
