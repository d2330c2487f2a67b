import type { Change, Fact } from "../../facts/fact.js";
import { FactIndex, type FactView, isRows, type Matches } from "./fact-view.js";
import { type Atom, atomOf, isGround, type Tuple } from "./terms.js";

const NO_FACTS = new FactIndex();

/** Other facts with some added and some taken away, leaving the originals as they are. An add beats a remove. */
export class Overlay implements FactView {
  constructor(
    private readonly base: FactView,
    private readonly added: FactView,
    private readonly removed: FactView = NO_FACTS,
  ) {}

  get revision(): number {
    return this.base.revision + this.added.revision + this.removed.revision;
  }

  match(predicate: string, goal: Tuple): Matches {
    const added = this.added.match(predicate, goal);
    const removed = this.removed.match(predicate, goal);
    const untouched = isEmpty(added) && isEmpty(removed);
    if (!untouched && isRows(added) && isRows(removed) && isGround(goal)) return added;

    // All three are asked before any is found lacking, so that their lookups go in one batch.
    const base = this.base.match(predicate, goal);
    if (untouched || !isRows(base)) return base;
    if (!isRows(added)) return added;
    if (!isRows(removed)) return removed;
    return base
      .filter((row) => isEmpty(this.added.match(predicate, row)) && isEmpty(this.removed.match(predicate, row)))
      .concat(added);
  }

  estimate(predicate: string, goal: Tuple): number {
    return this.base.estimate(predicate, goal) + this.added.estimate(predicate, goal);
  }

  *atoms(): Generator<Atom> {
    yield* this.added.atoms();
    yield* this.base.atoms();
  }
}

/** The facts with some more on top, such as a question's context facts. */
export function withFacts(base: FactView, facts: readonly Fact[] | undefined): FactView {
  if (facts === undefined || facts.length === 0) return base;
  const added = new FactIndex();
  for (const { predicate, args } of facts) added.add(predicate, args);
  return new Overlay(base, added);
}

/** The facts as the changes, made in order, would leave them. */
export function withChanges(base: FactView, changes: Iterable<Change>): FactView {
  const sides = { add: new FactIndex(), remove: new FactIndex() };
  for (const { op, fact } of changes) {
    sides[op].add(fact.predicate, fact.args);
    sides[op === "add" ? "remove" : "add"].remove(fact.predicate, fact.args.map(atomOf));
  }
  return new Overlay(base, sides.add, sides.remove);
}

function isEmpty(matches: Matches): boolean {
  return isRows(matches) && matches.length === 0;
}
