import type { Entry } from "../../config/config.js";
import { type Change, matches } from "../../facts/fact.js";
import { printFact, quote } from "../../facts/print.js";
import { judge, type Limits, type Objection } from "../../plan/guard.js";
import { type Changes, sizeOfPlan, succeeded } from "../../plan/look.js";
import { withoutObjected } from "../../plan/narrow.js";
import { buildTallies, type ChangeCounts, countChanges, type StoredCount } from "../../plan/tally.js";
import type { Run } from "../../run/run.js";
import type { Context } from "../context.js";
import type { Family } from "../state/family.js";
import { countOf, setsIn, withoutChanges } from "../support/changes.js";
import { GuardCounters } from "./guard-counters.js";
import { HeldChanges, HeldSet } from "./held-changes.js";

/** Held changes are judged again only once they have stood still this long: a table may be halfway through a reload. */
const QUIET_MS = 3000;
/** They are judged again at a read of the sources, but no more often than this. */
const JUDGE_AGAIN_MS = 1000;

type Counts = ReadonlyMap<Entry, ChangeCounts>;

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
  /** The objections that have been logged during this hold. */
  readonly #reported = new Set<string>();
  #isHolding = false;
  /** Times on the clock. */
  #lastCancelAt = -Infinity;
  #judgedAgainAt = -Infinity;

  constructor(
    private readonly context: Context,
    private readonly family: Family,
    readonly limits: Limits,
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

  /** Judges a change set that the sources have made. It is judged apart from what is held, so it can pass beside that. */
  async admitSourceChanges(run: Run, changes: readonly Changes[]): Promise<Judged> {
    for (const [entry, counts] of await this.#count(run, changes)) this.countersOf(entry).noteSourceChanges(counts);
    const fresh = await this.held.cancel(run, changes);
    if (sizeOfPlan(fresh) < sizeOfPlan(changes)) {
      this.#lastCancelAt = run.clock.now();
      // Someone may have made the held changes meanwhile. If so, the store now needs their reverse.
      const { revokingOp } = this.family;
      if (countOf(fresh, revokingOp) < countOf(changes, revokingOp)) this.family.noteMissedRevocations();
      else this.family.trust.doubt();
    }
    return this.#admit(run, fresh);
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
    const judged = await this.#admit(run, findings);
    for (const counters of this.#counters.values()) counters.setAwaitsFirstLoad(false);
    return judged;
  }

  /** Holds changes that had passed, for as long as another family holds their other halves. */
  async holdBeside(run: Run, changes: readonly Changes[], otherHalf: HeldSet): Promise<void> {
    const set = new HeldSet(new Map(), otherHalf);
    await this.held.add(run, set, changes);
    for (const [entry, counts] of set.counts) this.countersOf(entry).takeBack(counts);
    this.#beginHold();
    this.#reportOnce(
      "other halves",
      `${this.family.name}: changes are held with the other halves of their role changes.`,
    );
  }

  /** Judges each held change set again by itself, and returns those that now pass. */
  async releasePassing(run: Run): Promise<(readonly Changes[])[]> {
    const released: (readonly Changes[])[] = [];
    if (run.clock.now() - this.#judgedAgainAt < JUDGE_AGAIN_MS) return released;
    this.#judgedAgainAt = run.clock.now();
    for (const set of this.held.sets) {
      const isQuiet = run.clock.now() - Math.max(set.changedAt, this.#lastCancelAt) >= QUIET_MS;
      if (!isQuiet || set.otherHalf?.isHeld) continue;
      const objections = await this.#objectionsTo(set.counts, set);
      this.#report(objections);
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
    this.#reported.clear();
    for (const counters of this.#counters.values()) counters.thaw();
    this.context.log.notice(`${this.family.name}: the hold has ended, and no change is held any longer.`);
  }

  noteUnwritten({ op, fact }: Change): void {
    for (const [{ factType }, counters] of this.#counters) if (matches(factType, fact)) counters.noteUnwritten(op);
  }

  async #admit(run: Run, changes: readonly Changes[]): Promise<Judged> {
    if (sizeOfPlan(changes) === 0) return { passed: changes };
    const objections: Objection[] = [];
    let passed = changes.map((item, i) => ({ ...item, entry: this.family.entries[i] }));
    // Adds that are held no longer make up for removes, so what is left is judged again.
    for (;;) {
      const counts = await this.#count(run, passed);
      const found = await this.#objectionsTo(counts);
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
    this.#report(objections);
    return { passed, held };
  }

  #count(run: Run, changes: readonly Changes[]): Promise<Counts> {
    return countChanges(run, this.family.members, changes);
  }

  async #objectionsTo(counts: Counts, held?: HeldSet): Promise<Objection[]> {
    const tallies = await buildTallies(counts, (entry) =>
      this.countersOf(entry).standing(held?.storedWhenHeld.get(entry)),
    );
    return judge(tallies, this.limits);
  }

  #pass(counts: Counts): void {
    for (const [entry, own] of counts) this.countersOf(entry).pass(own);
  }

  #beginHold(): void {
    this.#isHolding = true;
    for (const counters of this.#counters.values()) counters.freeze();
  }

  #report(objections: readonly Objection[]): void {
    for (const objection of objections) {
      const { op, entry, wayPast } = objection;
      this.#reportOnce(`${op} ${printFact(entry.factType)} ${wayPast === undefined}`, explainHold(objection));
    }
  }

  #reportOnce(key: string, message: string): void {
    if (!this.#reported.has(key)) this.context.log.error(message);
    this.#reported.add(key);
  }
}

export function netGrowth(counts: ChangeCounts | undefined): number {
  return counts === undefined ? 0 : counts.add - counts.remove;
}

function explainHold({ entry, op, reason, wayPast }: Objection): string {
  if (wayPast === undefined) return `${reason}. Its removes are held until those rows are mended or deleted.`;
  const once = `reconcile --perform-updates --only ${quote(printFact(entry.factType))} ${wayPast}`;
  const unseen =
    op === "remove" && entry.splitBy !== undefined
      ? " Under split_by, neither finds the facts of a value that has left the source: remove those with `delete`."
      : "";
  return (
    `${reason}. Those ${op}s are held, with the other half of any role change, and dropped if the source changes back. ` +
    `To let them through, run \`${once}\` once, or restart with ${wayPast}.${unseen}`
  );
}
