import type { Fact, FactPattern } from "../../facts/fact.js";
import { FactIndex, type FactView, type Matches } from "../engine/fact-view.js";
import { Patterns } from "../engine/patterns.js";
import { isAnchor } from "../engine/planner.js";
import { type Atom, atomOf, goalOf, patternOf, type Row, type Term, type Tuple, Variable } from "../engine/terms.js";
import { TupleMap } from "../engine/tuple-map.js";
import { isStranger } from "../engine/witnesses.js";
import { EvaluationLimitError } from "../errors.js";
import type { FactProvider, Lookup, LookupValue, Receiver } from "./provider.js";

/** About 2 GB. Past it lies running out of memory, which cannot be caught. */
const MAX_FACTS = 5_000_000;

/** What the planner is told of a lookup that has not been answered. */
const GUESS = { anchored: 10, unanchored: 1e9, refused: 1e15 };

const NONE: readonly Row[] = [];

/** What is known of one predicate and arity. */
class Knowledge {
  readonly answered = new Patterns<true>();
  readonly refused = new TupleMap<Error>();
  readonly wanted = new TupleMap<true>();
}

interface Wanted {
  readonly predicate: string;
  readonly goal: Tuple;
}

/**
 * The facts that a provider has given so far. A goal outside them has no matches yet, which is not the same as none: it
 * is noted, and the next `fetch` asks for all such goals at once. The first answer about a fact stands, so every reader
 * sees the same facts even if their source moves meanwhile.
 */
export class Demand implements FactView {
  readonly #index = new FactIndex();
  readonly #knowledge = new Map<string, (Knowledge | undefined)[]>();
  #wanted: Wanted[] = [];
  #facts = 0;
  #lookups = 0;
  /** The size at the last `shed`, and the most that it has grown between two. */
  #kept = 0;
  #largest = 0;
  revision = 0;

  constructor(private readonly provider: FactProvider) {}

  match(predicate: string, goal: Tuple): Matches {
    if (this.#isPointless(predicate, goal)) return NONE;
    const { answered, refused, wanted } = this.#about(predicate, goal.length);
    if (answered.covers(goal)) return this.#index.match(predicate, goal);
    const key = unlinked(goal);
    const refusal = refused.get(key);
    if (refusal === undefined && !wanted.get(key)) {
      wanted.insert(key, true);
      this.#wanted.push({ predicate, goal: key });
    }
    return refusal;
  }

  estimate(predicate: string, goal: Tuple): number {
    if (this.#isPointless(predicate, goal)) return 0;
    const { answered, refused } = this.#about(predicate, goal.length);
    if (answered.covers(goal)) return this.#index.estimate(predicate, goal);
    if (refused.get(unlinked(goal))) return GUESS.refused;
    return goal.some(isAnchor) ? GUESS.anchored : GUESS.unanchored / (1 + goal.filter(({ id }) => id !== null).length);
  }

  atoms(): Iterable<Atom> {
    return this.#index.atoms();
  }

  /** Asks for every goal that was lacking. If that fails, they are lacking still. */
  async fetch(): Promise<void> {
    const lookups = new Map<Lookup, Wanted>();
    for (const wanted of this.#wanted.splice(0)) {
      const { predicate, goal } = wanted;
      this.#about(predicate, goal.length).wanted.delete(goal);
      lookups.set({ predicate, args: goal.map(lookupValue) }, wanted);
    }
    if (lookups.size === 0) return;

    await this.provider.fetch([...lookups.keys()], this.#receiver(lookups));
    for (const { predicate, goal } of lookups.values()) this.#complete(predicate, goal);
  }

  /**
   * Forgets everything if it holds more than `limit`, beyond the most that it has needed between two such calls. If it
   * does, which it tells by returning true, no evaluation that has read these facts may go on.
   */
  shed(limit: number): boolean {
    const size = this.#facts + this.#lookups;
    this.#largest = Math.max(this.#largest, size - this.#kept);
    this.#kept = size;
    if (size <= limit + this.#largest) return false;
    this.#index.clear();
    this.#knowledge.clear();
    this.#wanted = [];
    this.#facts = this.#lookups = this.#kept = 0;
    return true;
  }

  #receiver(lookups: Map<Lookup, Wanted>): Receiver {
    const size = (): number => this.#facts;
    return {
      get size() {
        return size();
      },
      add: (facts) => {
        for (const fact of facts) this.#add(fact);
      },
      complete: ({ predicate, args }: FactPattern) => this.#complete(predicate, goalOf(args)),
      refuse: (lookup, error) => {
        const goal = lookups.get(lookup)?.goal;
        if (goal && lookups.delete(lookup)) this.#about(lookup.predicate, goal.length).refused.insert(goal, error);
      },
    };
  }

  #add({ predicate, args }: Fact): void {
    if (this.#about(predicate, args.length).answered.covers(args.map(atomOf))) return;
    if (!this.#index.add(predicate, args)) return;
    this.revision++;
    if (++this.#facts > MAX_FACTS) throw new EvaluationLimitError(MAX_FACTS, "facts");
  }

  #complete(predicate: string, goal: Tuple): void {
    const { answered } = this.#about(predicate, goal.length);
    if (answered.covers(goal)) return;
    answered.add(goal, true);
    this.#lookups++;
  }

  /** The compiler's own predicates have no name, and no facts. Nor has a value that the evaluator made up. */
  #isPointless(predicate: string, goal: Tuple): boolean {
    return (
      predicate === "" || goal.length === 0 || goal.some(isStranger) || this.provider.supplies?.(predicate) === false
    );
  }

  #about(predicate: string, arity: number): Knowledge {
    let arities = this.#knowledge.get(predicate);
    if (arities === undefined) {
      arities = [];
      this.#knowledge.set(predicate, arities);
    }
    arities[arity] ??= new Knowledge();
    return arities[arity];
  }
}

/** No provider can ask that two arguments be equal. */
function unlinked(goal: Tuple): Tuple {
  return goal.map((term, i) => (term.id === null && term.position !== i ? new Variable(term.domain, i) : term));
}

function lookupValue(term: Term): LookupValue {
  const value = patternOf(term);
  return value.type === null && term.id === null && term.domain.types ? { ...value, among: term.domain.types } : value;
}
