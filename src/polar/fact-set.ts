import type { Change, Fact, FactPattern } from "../facts/fact.js";
import { FactIndex } from "./engine/fact-view.js";
import { atomOf, goalOf, type Row } from "./engine/terms.js";

/**
 * Facts in memory, indexed by every argument. It is tied to no policy, and nothing derived from it is cached:
 * a question always sees the last write.
 */
export class FactSet {
  /** @internal */
  readonly index = new FactIndex();
  #size = 0;

  constructor(facts: Iterable<Fact> = []) {
    this.addAll(facts);
  }

  get size(): number {
    return this.#size;
  }

  has({ predicate, args }: Fact): boolean {
    return this.index.match(predicate, args.map(atomOf)).length > 0;
  }

  /**
   * @internal The facts that match any of the patterns at the time of the call, whatever is written while they are
   * read. An id counts only beside a type.
   */
  matching(patterns: readonly FactPattern[]): Iterable<Fact> {
    const found = patterns.map(({ predicate, args }) => ({
      predicate,
      rows: this.index.match(predicate, goalOf(args)),
    }));
    return factsIn(found);
  }

  /** False if the fact was there already. */
  add({ predicate, args }: Fact): boolean {
    const added = this.index.add(predicate, args);
    if (added) this.#size++;
    return added;
  }

  addAll(facts: Iterable<Fact>): void {
    for (const fact of facts) this.add(fact);
  }

  /** False if the fact was not there. */
  remove({ predicate, args }: Fact): boolean {
    const removed = this.index.remove(predicate, args.map(atomOf));
    if (removed) this.#size--;
    return removed;
  }

  /** Adds and removes, in the order given. */
  apply(changes: Iterable<Change>): void {
    for (const { op, fact } of changes) this[op](fact);
  }

  clear(): void {
    this.index.clear();
    this.#size = 0;
  }
}

interface Found {
  readonly predicate: string;
  readonly rows: readonly Row[];
}

/** One at a time, so that a long answer costs a pointer a fact until it is sent. */
function* factsIn(found: readonly Found[]): Generator<Fact> {
  for (const { predicate, rows } of found) {
    for (const row of rows) yield { predicate, args: row.map(({ type, id }) => ({ type, id })) };
  }
}
