import type { Entry } from "../../config/config.js";
import { type Change, matches } from "../../facts/fact.js";
import { printFact } from "../../facts/print.js";
import { judge, type Limits, type Objection } from "../../plan/guard.js";
import { type Changes, sizeOfPlan, succeeded } from "../../plan/look.js";
import { withoutObjected } from "../../plan/narrow.js";
import { buildTallies, type ChangeCounts, countChanges, type StoredCount } from "../../plan/tally.js";
import type { Run } from "../../run/run.js";
import type { Context } from "../context.js";
import type { Family } from "../state/family.js";
import { countOf, setsIn, withoutChanges } from "../support/changes.js";
import { GuardCounters, type Origin } from "./guard-counters.js";
import { HeldChanges, HeldSet } from "./held-changes.js";
import type { HoldReporter } from "./hold-reporter.js";

/** Held changes are judged again only once they have stood still this long: a table may be halfway through a reload. */
const QUIET_MS = 3000;
/** They are judged again at a read of the sources, but no more often than this. */
const JUDGE_AGAIN_MS = 1000;

type Counts = ReadonlyMap<Entry, ChangeCounts>;
type OriginOf = (entry: Entry) => Origin;

const FROM_SOURCES: OriginOf = () => ({ isSourceChange: true });
const FROM_PASS: OriginOf = () => ({});

export interface Judged {
  readonly passed: readonly Changes[];
  readonly held?: HeldSet;
}

/**
 * The guard of one family, with its memory of the last 10 minutes and the changes that it holds. The rules are those of
 * plan/guard.ts. It outlives the loss of a lock, so that what was held stays in its own set.
 *
 * Its methods must not run side by side. The family's `Intake` sees to that.
 */
export class WindowedGuard {
  readonly held: HeldChanges;
  readonly #counters = new Map<Entry, GuardCounters>();
  #isHolding = false;
  /** Times on the clock. */
  #lastCancelAt = -Infinity;
  #judgedAgainAt = -Infinity;

  constructor(
    context: Context,
    private readonly family: Family,
    private readonly limits: Limits,
    private readonly reporter: HoldReporter,
    private readonly queuedAdds: () => number,
  ) {
    this.held = new HeldChanges(family.members);
    for (const entry of family.members) {
      this.#counters.set(entry, new GuardCounters(context.run.clock, limits.maxAdd ?? entry.maxAdd));
    }
    context.files.pin(() => this.held.sets.flatMap(({ changes }) => setsIn(changes)));
  }

  countersOf(entry: Entry): GuardCounters {
    const counters = this.#counters.get(entry);
    if (counters === undefined) throw new RangeError(`${printFact(entry.factType)} is not of this family`);
    return counters;
  }

  /** Takes a change set that the sources have made, and returns those of its changes that do not reverse a held one. */
  async cancelHeld(run: Run, changes: readonly Changes[]): Promise<readonly Changes[]> {
    for (const [entry, counts] of await this.#count(run, changes)) this.countersOf(entry).noteSourceChanges(counts);
    const fresh = await this.held.cancel(run, changes);
    if (sizeOfPlan(fresh) < sizeOfPlan(changes)) this.#lastCancelAt = run.clock.now();
    return fresh;
  }

  async wouldObject(run: Run, changes: readonly Changes[]): Promise<boolean> {
    const objections = await this.#objectionsTo(await this.#count(run, changes), FROM_SOURCES);
    return objections.length > 0;
  }

  /** For changes that had passed, and will not be written after all. */
  async takeBack(run: Run, changes: readonly Changes[]): Promise<void> {
    for (const [entry, counts] of await this.#count(run, changes)) this.countersOf(entry).takeBack(counts);
  }

  /**
   * Judges what a full pass has found, and no other part of the watcher knows of. `sourceSizes` is how many facts each
   * source now yields, and `alreadyMade` are held changes that the store turned out not to need.
   */
  async admitFindings(
    run: Run,
    findings: readonly Changes[],
    sourceSizes: ReadonlyMap<Entry, StoredCount>,
    alreadyMade: readonly Changes[],
  ): Promise<Judged> {
    await this.held.drop(run, alreadyMade);
    const notQueued = [await this.#count(run, findings), ...this.held.sets.map(({ counts }) => counts)];
    for (const [entry, { stored, isUncounted }] of sourceSizes) {
      const counters = this.countersOf(entry);
      const missing = notQueued.reduce((sum, counts) => sum + netGrowth(counts.get(entry)), 0);
      counters.recount({ stored: stored - missing, isUncounted });
      if (counters.size === 0) counters.setAwaitsFirstLoad(true);
      if (countOf(alreadyMade, "remove") > 0) counters.acceptSize();
    }
    const judged = await this.#admit(run, findings, FROM_PASS);
    for (const counters of this.#counters.values()) counters.setAwaitsFirstLoad(false);
    return judged;
  }

  /** Holds changes for as long as the other halves of their role changes are held. */
  async holdBeside(run: Run, changes: readonly Changes[], otherHalf: HeldSet): Promise<void> {
    await this.held.add(run, new HeldSet(new Map(), otherHalf), changes);
    this.#beginHold();
    this.reporter.reportOtherHalves(sizeOfPlan(changes));
  }

  /** Judges each held change set again by itself, and returns those that now pass. */
  async releasePassing(run: Run): Promise<(readonly Changes[])[]> {
    const released: (readonly Changes[])[] = [];
    if (run.clock.now() - this.#judgedAgainAt < JUDGE_AGAIN_MS) return released;
    this.#judgedAgainAt = run.clock.now();
    this.reporter.reportGrowth(sizeOfPlan(this.held.all));
    for (const set of this.held.sets) {
      const isQuiet = run.clock.now() - Math.max(set.changedAt, this.#lastCancelAt) >= QUIET_MS;
      if (!isQuiet || set.otherHalf?.isHeld) continue;
      const objections = await this.#objectionsTo(set.counts, (entry) => ({
        storedWhenHeld: set.storedWhenHeld.get(entry),
      }));
      this.reporter.reportObjections(objections, 0);
      if (objections.length > 0) continue;
      released.push(set.changes);
      this.#pass(set.counts);
      await this.held.remove(run, set);
    }
    return released;
  }

  /** Says so if nothing is held any longer. */
  noteEndOfHold(): void {
    if (!this.#isHolding || this.held.sets.length > 0) return;
    this.#isHolding = false;
    for (const counters of this.#counters.values()) counters.thaw();
    this.reporter.reportEnd();
  }

  noteUnwritten({ op, fact }: Change): void {
    for (const [{ factType }, counters] of this.#counters) if (matches(factType, fact)) counters.noteUnwritten(op);
  }

  /** Judges a change set that the sources have made. */
  admit(run: Run, changes: readonly Changes[]): Promise<Judged> {
    return this.#admit(run, changes, FROM_SOURCES);
  }

  /** Judges a change set apart from what is held, so that it can pass beside that. */
  async #admit(run: Run, changes: readonly Changes[], originOf: OriginOf): Promise<Judged> {
    if (sizeOfPlan(changes) === 0) return { passed: changes };
    const objections: Objection[] = [];
    let passed = changes.map((item, i) => ({ ...item, entry: this.family.entries[i] }));
    // Adds that are held no longer make up for removes, so what is left is judged again.
    for (;;) {
      const counts = await this.#count(run, passed);
      const found = await this.#objectionsTo(counts, originOf);
      if (found.length === 0) {
        if (objections.length > 0) this.#beginHold();
        this.#pass(counts);
        break;
      }
      objections.push(...found);
      passed = succeeded(await withoutObjected(run, passed, found));
    }
    if (objections.length === 0) return { passed };

    const removals = objections.filter(({ op }) => op === "remove");
    const held = new HeldSet(new Map(removals.map(({ entry, stored = Infinity }) => [entry, stored])));
    await this.held.add(run, held, await withoutChanges(run, changes, passed));
    this.reporter.reportObjections(objections, sizeOfPlan(held.changes));
    return { passed, held };
  }

  #count(run: Run, changes: readonly Changes[]): Promise<Counts> {
    return countChanges(run, this.family.members, changes);
  }

  async #objectionsTo(counts: Counts, originOf: OriginOf): Promise<Objection[]> {
    const tallies = await buildTallies(counts, (entry) => this.countersOf(entry).standing(originOf(entry)));
    return judge(tallies, this.limits);
  }

  #pass(counts: Counts): void {
    for (const [entry, own] of counts) this.countersOf(entry).pass(own, this.queuedAdds());
  }

  #beginHold(): void {
    this.#isHolding = true;
    for (const counters of this.#counters.values()) counters.freeze();
  }
}

export function netGrowth(counts: ChangeCounts | undefined): number {
  return counts === undefined ? 0 : counts.add - counts.remove;
}
