import type { Change } from "../../facts/fact.js";
import { project, unify } from "../engine/environment.js";
import { holdsThroughout } from "../engine/evaluation.js";
import type { CallCondition, Condition, Predicate, Rule } from "../engine/rules.js";
import { covers, isGround, type Tuple } from "../engine/terms.js";
import { TupleMap } from "../engine/tuple-map.js";
import type { Work } from "../engine/work.js";
import { EvaluationLimitError } from "../errors.js";
import { type Direction, OPPOSITE, type Sides, type Task } from "./sides.js";

/** How many changes are named for one conclusion. */
export const MAX_CAUSES = 10;

const NOTHING: readonly never[] = [];

/** A conclusion that holds on one side only. With variables, it says that some of its instances may. */
export class Delta {
  /** The changes that its proofs rest on, or that broke them. Set by `Propagation.result`. */
  causes: readonly Change[] = NOTHING;
  /** The deltas that it is a premise of, and the number of those that it follows from. */
  effects: Delta[] | undefined;
  premises = 0;

  constructor(
    readonly direction: Direction,
    readonly predicate: Predicate,
    readonly tuple: Tuple,
  ) {}
}

/** A condition that calls some predicate. */
interface Use {
  readonly rule: Rule;
  readonly condition: CallCondition;
  readonly goal: Tuple;
  readonly others: readonly Condition[];
}

/**
 * Follows changed facts up through the rules, to the deltas of some target predicates. They cover every change to those.
 *
 * A conclusion that holds on one side only has a shortest proof there, and some premise of that proof must differ
 * on the other side. So it is found by putting each delta into each condition that it fits, and solving the rest of
 * that rule. What turns out to hold on both sides goes no further, which is why a redundant role costs so little.
 */
export class Propagation {
  readonly #uses: ReadonlyMap<Predicate, readonly Use[]>;
  readonly #seen = new Map<Predicate, Record<Direction, TupleMap<Delta>>>();
  readonly #seeds: [Change, Delta][] = [];
  readonly #unchecked: Delta[] = [];
  readonly #found: Delta[] = [];
  #examined = 0;

  /** @param limit How many conclusions may be examined before an `EvaluationLimitError`. */
  constructor(
    private readonly targets: readonly Predicate[],
    private readonly sides: Sides,
    private readonly limit: number,
  ) {
    this.#uses = usesBelow(targets);
    for (const key of this.#uses.keys()) this.#seen.set(key, { gained: new TupleMap(), lost: new TupleMap() });
  }

  get isDone(): boolean {
    return this.#unchecked.length === 0;
  }

  dependsOn(predicate: Predicate): boolean {
    return this.#uses.has(predicate);
  }

  /** Starts from a change that does alter the facts. */
  seed(change: Change, predicate: Predicate, tuple: Tuple): void {
    this.#seeds.push([change, this.#note(change.op === "add" ? "gained" : "lost", predicate, tuple)]);
  }

  /** Takes up to `most` conclusions one rule further, all at once, so that they share their lookups. */
  *advance(most: number): Work<void> {
    const changed: Delta[] = [];
    const check = (delta: Delta): Task => ({
      side: OPPOSITE[delta.direction],
      start: (evaluation) => evaluation.ask(delta.predicate, delta.tuple),
      take(answers) {
        if (!holdsThroughout(delta.tuple, answers)) changed.push(delta);
      },
    });
    yield* this.sides.run(this.#unchecked.splice(-most).map(check));
    for (const delta of changed) if (this.targets.includes(delta.predicate)) this.#found.push(delta);
    yield* this.sides.run(changed.flatMap((delta) => this.#follow(delta)));
  }

  /** The deltas of the targets, with their causes. */
  result(): Delta[] {
    for (const [change, seed] of this.#seeds) {
      const alone = [change];
      const reached = [seed];
      for (let delta = reached.pop(); delta; delta = reached.pop()) {
        // What follows from a delta that has enough causes has been given the same ones.
        if (delta.causes.length === MAX_CAUSES || delta.causes.at(-1) === change) continue;
        delta.causes = delta.causes.length === 0 ? alone : [...delta.causes, change];
        for (const effect of delta.effects ?? NOTHING) reached.push(effect);
      }
    }
    return this.#found;
  }

  #follow(premise: Delta): Task[] {
    const certain = isGround(premise.tuple);
    return (this.#uses.get(premise.predicate) ?? NOTHING).flatMap(({ rule, condition, goal, others }): Task | [] => {
      if (certain && !covers(goal, premise.tuple)) return [];
      const environment = unify(rule.environment, condition.args, premise.tuple);
      if (environment === undefined) return [];
      const side = condition.kind === "not" ? OPPOSITE[premise.direction] : premise.direction;
      return {
        side,
        start: (evaluation) => evaluation.derive(rule, environment, certain ? others : rule.body),
        take: (answers) => {
          for (const { tuple } of answers) link(premise, this.#note(side, rule.predicate, tuple));
        },
      };
    });
  }

  #note(direction: Direction, predicate: Predicate, tuple: Tuple): Delta {
    const seen = this.#seen.get(predicate)?.[direction];
    const known = seen?.get(tuple);
    if (known) return known;
    if (++this.#examined > this.limit) throw new EvaluationLimitError(this.limit);
    const delta = new Delta(direction, predicate, tuple);
    seen?.insert(tuple, delta);
    this.#unchecked.push(delta);
    return delta;
  }
}

function link(premise: Delta, effect: Delta): void {
  if (premise.effects?.at(-1) === effect || ++effect.premises > MAX_CAUSES) return;
  if (premise.effects) premise.effects.push(effect);
  else premise.effects = [effect];
}

/** The targets and each predicate that they depend on, with the conditions that call it. */
function usesBelow(targets: readonly Predicate[]): Map<Predicate, Use[]> {
  const uses = new Map<Predicate, Use[]>(targets.map((target) => [target, []]));
  for (const { rules } of uses.keys()) {
    for (const rule of rules) {
      for (const condition of rule.body) {
        if (condition.kind === "compare") continue;
        const others = rule.body.filter((other) => other !== condition);
        const use = { rule, condition, goal: project(rule.environment, condition.args), others };
        if (!uses.get(condition.predicate)?.push(use)) uses.set(condition.predicate, [use]);
      }
    }
  }
  return uses;
}
