import type { Limit } from "../config/config.js";
import type { Change } from "../facts/fact.js";
import type { Tally } from "../plan/guard.js";
import type { StoredCount } from "../plan/tally.js";
import { Window } from "./window.js";

export type Emptiness = Pick<Tally, "sourceIsEmpty" | "emptyDbs" | "skippedRows">;

/** The numbers by which the guard judges one fact type's changes. */
export class Account {
  emptiness: Emptiness = { sourceIsEmpty: false, emptyDbs: [], skippedRows: 0 };
  wasHealthy = false;
  /** While changes are held, what they were first set against. The opposite ones that passed must not excuse them. */
  sizeAtHold: Partial<Record<Change["op"], number>> = {};
  /** From a read that found the store empty until that pass is judged. A small change may come before it. */
  awaitsFirstLoad = false;
  readonly written = new Window();
  /** What has been let through, written or not, and the part of it that was a first load. */
  #passed = new Window();
  #loaded = new Window();
  /** The facts that the store will hold once the queue is empty. */
  #size = 0;
  #isUncounted = false;

  constructor(private readonly maxAdd: Limit | undefined) {}

  /** What was let through and never written no longer counts. */
  recount({ stored, isUncounted = false }: StoredCount): void {
    [this.#size, this.#isUncounted, this.#passed] = [stored, isUncounted, this.written.copy()];
    this.awaitsFirstLoad = stored === 0;
    if (stored === 0) this.#loaded = new Window();
  }

  /** The changes of the window and these, against what the store would hold had none of them been made. */
  tally(op: Change["op"], more: number): Tally {
    const tally = { add: 0, remove: 0, ...this.emptiness, wasHealthy: this.wasHealthy };
    const [added, removed] = [this.#passed.total("add"), this.#passed.total("remove")];
    if (op === "remove") {
      const size = Math.min(this.#size + removed, this.sizeAtHold.remove ?? Infinity);
      return { ...tally, remove: removed + more, stored: Math.max(size, removed + more) };
    }
    // No percentage applies to a first load, so what follows it is set against it.
    const loaded = this.awaitsFirstLoad ? 0 : this.#loaded.total("add");
    const stored = Math.max(0, this.#size - added + removed) + loaded || (this.sizeAtHold.add ?? 0);
    return {
      ...tally,
      add: Math.max(0, added + more - loaded),
      stored,
      isUncounted: this.#isUncounted && stored === 0,
    };
  }

  pass(op: Change["op"], changes: number): void {
    const isByShare = this.maxAdd !== undefined && "percent" in this.maxAdd;
    if (op === "add" && isByShare && this.tally(op, changes).stored === 0) this.#loaded.record(op, changes);
    this.#passed.record(op, changes);
    this.#size = Math.max(0, this.#size + (op === "add" ? changes : -changes));
  }
}
