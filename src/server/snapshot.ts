import type { Change } from "../facts/fact.js";
import { FactSet, type FactView, Overlay } from "../polar/index.js";

/** Facts as they were at one moment. Nothing is copied: it is told of each later change, and reads past it. */
export class Snapshot {
  readonly #gone = new FactSet();
  readonly #new = new FactSet();
  readonly index: FactView;

  constructor(facts: FactSet) {
    this.index = new Overlay(facts.index, this.#gone.index, this.#new.index);
  }

  /** Each must be a real change: an add of a fact that was not held, or a remove of one that was. */
  ignore(changes: readonly Change[]): void {
    for (const { op, fact } of changes) {
      const [opposite, same] = op === "add" ? [this.#gone, this.#new] : [this.#new, this.#gone];
      if (!opposite.remove(fact)) same.add(fact);
    }
  }
}
