import type { Limit } from "../../config/config.js";
import type { SourceHealth } from "../../desired/read.js";
import type { ChangeCounts, Standing, StoredCount } from "../../plan/tally.js";
import type { Clock } from "../../support/clock.js";
import { OPS, type Op } from "../support/changes.js";
import { SlidingWindow } from "./window.js";

/** Where the changes that are being judged come from. */
export interface Origin {
  /** Whether a read of the sources has just shown them, as opposed to a comparison with the store. */
  readonly isSourceChange?: boolean;
  /** If they are held removes, the number of facts that they were set against when they were first held. */
  readonly storedWhenHeld?: number;
}

/** The numbers by which the guard judges one fact type's changes. */
export class GuardCounters {
  #health: SourceHealth = { sourceIsEmpty: false, emptyDbs: [], skippedRows: 0 };
  #wasHealthy = false;
  /** The facts that the store will hold once the queue is empty. */
  #size = 0;
  #isUncounted = false;
  #sourceGrowth = 0;
  readonly #recentSizes: SlidingWindow;
  /** While anything is held: the baseline, and the number that adds were set against, from when the hold began. */
  #frozen: { readonly baseline: number; readonly addBase: number } | undefined;

  /** For the user's limits: what has passed, and how much of that has since left the queue unwritten. */
  readonly #passed: Record<Op, SlidingWindow>;
  #unwritten: Record<Op, number> = { add: 0, remove: 0 };
  /** The adds that passed as a first load. No percentage applies to them, and later adds are set against them. */
  readonly #firstLoad: SlidingWindow;
  /** From a read that found the store empty until that pass has been judged. A small change may come before it. */
  #awaitsFirstLoad = false;

  constructor(
    clock: Clock,
    private readonly maxAdd: Limit | undefined,
  ) {
    this.#recentSizes = new SlidingWindow(clock);
    this.#passed = { add: new SlidingWindow(clock), remove: new SlidingWindow(clock) };
    this.#firstLoad = new SlidingWindow(clock);
  }

  get health(): SourceHealth {
    return this.#health;
  }

  get size(): number {
    return this.#size;
  }

  /** The source's adds less its removes, since the watcher started, whether or not they passed. */
  get sourceGrowth(): number {
    return this.#sourceGrowth;
  }

  standing({ isSourceChange = false, storedWhenHeld }: Origin = {}): Standing {
    const added = this.#passed.add.sum;
    const removed = this.#passed.remove.sum;
    const loaded = this.#awaitsFirstLoad ? 0 : this.#firstLoad.sum;
    // Each limit is set against what the store would hold had none of the window's changes of that direction been made.
    const sizeBefore = Math.max(0, this.#size - added + removed) + loaded;
    const window = {
      remove: { changes: removed, stored: this.#size + removed },
      add: { changes: Math.max(0, added - loaded), stored: sizeBefore || (this.#frozen?.addBase ?? 0) },
    };
    const baseline = Math.max(this.#size, this.#recentSizes.largest, this.#frozen?.baseline ?? 0);
    return {
      ...this.#health,
      // A source that has always been empty has lost no row. Such a change is of a fact type that overlaps this one.
      wasHealthy: this.#wasHealthy || isSourceChange,
      stored: this.#size,
      isUncounted: this.#isUncounted,
      history: { baseline, window, storedWhenHeld },
    };
  }

  observe(health: SourceHealth): void {
    this.#health = health;
    this.#wasHealthy ||= !health.sourceIsEmpty;
  }

  noteSourceChanges({ add, remove }: ChangeCounts): void {
    this.#sourceGrowth += add - remove;
  }

  /** `queuedAdds` are not in the store yet. They may never be, so the baseline does not count them. */
  pass(counts: ChangeCounts, queuedAdds: number): void {
    const isByShare = this.maxAdd !== undefined && "percent" in this.maxAdd;
    if (isByShare && this.standing().history?.window.add.stored === 0) this.#firstLoad.record(counts.add);
    for (const op of OPS) this.#passed[op].record(counts[op]);
    this.#recentSizes.record(this.#size - queuedAdds);
    this.#size = Math.max(0, this.#size + counts.add - counts.remove);
  }

  /** For changes that had passed, and are held or reversed before they are written. */
  takeBack(counts: ChangeCounts): void {
    for (const op of OPS) this.#passed[op].subtract(counts[op]);
    this.#size = Math.max(0, this.#size - counts.add + counts.remove);
  }

  /** For a change that had passed, and that a full pass will find again. It must not be counted twice. */
  noteUnwritten(op: Op): void {
    this.#unwritten[op]++;
  }

  /** Starts again from a read of the store. */
  recount({ stored, isUncounted = false }: StoredCount): void {
    this.#size = Math.max(0, stored);
    this.#isUncounted = isUncounted;
    for (const op of OPS) this.#passed[op].subtract(this.#unwritten[op]);
    this.#unwritten = { add: 0, remove: 0 };
  }

  /** Called before and after a full pass's changes are judged. */
  setAwaitsFirstLoad(isStoreEmpty: boolean): void {
    this.#awaitsFirstLoad = isStoreEmpty;
    if (isStoreEmpty) this.#firstLoad.clear();
  }

  /** Keeps the baseline from sinking as time goes by, until `thaw`. */
  freeze(): void {
    const { history } = this.standing();
    this.#frozen ??= { baseline: history?.baseline ?? 0, addBase: history?.window.add.stored ?? 0 };
  }

  thaw(): void {
    this.#frozen = undefined;
  }

  /** Someone has made held removes on purpose, so the smaller size is the right one. */
  acceptSize(): void {
    this.#recentSizes.clear();
    this.#frozen &&= { ...this.#frozen, baseline: this.#size };
  }
}
