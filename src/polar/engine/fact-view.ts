import type { Value } from "../../facts/fact.js";
import { Relation } from "./relation.js";
import type { Atom, Row, Tuple } from "./terms.js";

/** The rows that match a goal. Undefined while they have yet to be fetched, and an error if they cannot be. */
export type Matches = readonly Row[] | Error | undefined;

/** Facts as the evaluator reads them. A goal's length is the arity. */
export interface FactView {
  match(predicate: string, goal: Tuple): Matches;
  /** An upper bound on the matches, found without visiting them. A guess, if they are not at hand. */
  estimate(predicate: string, goal: Tuple): number;
  /** Every value in any fact at hand, possibly more than once. */
  atoms(): Iterable<Atom>;
  /** Grows whenever more facts have been fetched. */
  readonly revision: number;
}

export function isRows(matches: Matches): matches is readonly Row[] {
  return Array.isArray(matches);
}

const NONE: readonly Row[] = [];

/** Facts held in memory. */
export class FactIndex implements FactView {
  readonly revision = 0;
  /** By predicate, then by arity. */
  readonly #relations = new Map<string, (Relation | undefined)[]>();

  add(predicate: string, args: readonly Value[]): boolean {
    let arities = this.#relations.get(predicate);
    if (arities === undefined) {
      arities = [];
      this.#relations.set(predicate, arities);
    }
    const relation = arities[args.length] ?? new Relation();
    arities[args.length] = relation;
    return relation.add(args);
  }

  remove(predicate: string, row: Row): boolean {
    return this.#relations.get(predicate)?.[row.length]?.remove(row) ?? false;
  }

  clear(): void {
    this.#relations.clear();
  }

  match(predicate: string, goal: Tuple): readonly Row[] {
    return this.#relations.get(predicate)?.[goal.length]?.match(goal) ?? NONE;
  }

  estimate(predicate: string, goal: Tuple): number {
    return this.#relations.get(predicate)?.[goal.length]?.estimate(goal) ?? 0;
  }

  *atoms(): Generator<Atom> {
    for (const relation of [...this.#relations.values()].flat()) yield* relation?.atoms() ?? [];
  }
}
