import pLimit from "p-limit";
import type { Entry } from "../../config/config.js";
import { describeSkipped, healthOf, type SourceSet } from "../../desired/read.js";
import { NO_ROWS } from "../../diff/row-set.js";
import type { FactType } from "../../facts/fact.js";
import { printFact } from "../../facts/print.js";
import { FEW } from "../../plan/guard.js";
import { type Changes, sizeOfPlan } from "../../plan/look.js";
import { isRoleArgument, otherHalves } from "../../plan/role-changes.js";
import type { StoredCount } from "../../plan/tally.js";
import type { Run } from "../../run/run.js";
import type { Planned } from "../../write/ledger.js";
import type { Context } from "../context.js";
import type { Family } from "../state/family.js";
import { type Position, positionAt } from "../state/position.js";
import { countOf, mapChanges, only, opposite, reversed, together, withoutChanges } from "../support/changes.js";
import type { FamilyQueue } from "../write/family-queue.js";
import type { HeldSet } from "./held-changes.js";
import type { Judged, WindowedGuard } from "./windowed-guard.js";

/** Changes that another family holds, whose other halves this one may yet find. */
interface SiblingHold {
  readonly set: HeldSet;
  readonly position: Position;
}

/** Is told of every change that the sources make or that is queued, while a full pass is under way. */
export type ChangeListener = (changes: readonly Changes[]) => Promise<void>;

/**
 * Takes one family's change sets past the guard and into the queue, one at a time.
 *
 * The intake is closed until a full pass has counted the store, since the guard needs that number. While it is closed,
 * changes are ignored: the pass that opens it finds them. While it is open, each change that the sources make is
 * queued, held, or cancelled against a held one, before the family's read counts as done.
 *
 * The two halves of a role change can be of fact types that do not overlap, such as one for each role. Such families
 * are siblings. When one holds changes, the others take the other halves out of their queues and hold them too.
 */
export class Intake {
  readonly #mutex = pLimit(1);
  #siblings: readonly Intake[] = [];
  #siblingHolds: SiblingHold[] = [];
  /** What is held cannot be let through between a closing and the next pass, as its reverse may have been missed. */
  #state: "closed" | "open, not compared" | "open" = "closed";
  #listener: ChangeListener | undefined;
  #skippedRows = new Map<FactType, number>();

  constructor(
    private readonly context: Context,
    readonly family: Family,
    readonly guard: WindowedGuard,
    readonly queue: FamilyQueue,
  ) {}

  get isOpen(): boolean {
    return this.#state !== "closed";
  }

  setSiblings(siblings: readonly Intake[]): void {
    this.#siblings = siblings;
  }

  /** Runs `work` while no change set is being taken in. The methods that take a `run` must be called within it. */
  async exclusively<T>(work: () => Promise<T>): Promise<T> {
    try {
      return await this.#mutex(work);
    } catch (error) {
      // Some changes may have been taken in only halfway.
      this.close();
      throw error;
    }
  }

  open(stored: ReadonlyMap<Entry, StoredCount>): void {
    if (this.isOpen) return;
    this.#state = "open, not compared";
    for (const [entry, count] of stored) {
      this.guard.countersOf(entry).recount(count);
      this.guard.countersOf(entry).setAwaitsFirstLoad(count.stored === 0);
    }
  }

  close(): void {
    this.#state = "closed";
    this.distrustStore();
  }

  /** For when the store may have been written behind our back. Changes go on, but nothing held is let through. */
  distrustStore(): void {
    if (this.isOpen) this.#state = "open, not compared";
    this.family.noteMissedRevocations();
  }

  listen(listener: ChangeListener | undefined): void {
    this.#listener = listener;
  }

  /** Tells the guard what a whole read showed of the sources, and reports rows that were skipped. */
  observe(sources: ReadonlyMap<Entry, SourceSet>): void {
    const { log } = this.context;
    const skippedRows = new Map<FactType, number>();
    for (const [entry, { rows, skipped }] of sources) {
      const { factType } = entry;
      const before = this.#skippedRows.get(factType);
      this.guard.countersOf(entry).observe(healthOf(sources, entry));
      if (rows > 0) this.context.healthyEntries.add(entry);
      if (skipped !== undefined) skippedRows.set(factType, skipped.rows);
      if (skipped !== undefined && before === undefined)
        log.error(`${printFact(factType)}: ${describeSkipped(skipped)}`);
      if (skipped === undefined && before !== undefined)
        log.notice(`${printFact(factType)}: no row is skipped any longer.`);
    }
    this.#skippedRows = skippedRows;
  }

  /** Takes in how the sources have changed up to a read, and marks that read as done. */
  async takeSourceChanges(run: Run, changes: readonly Changes[], position: Position): Promise<void> {
    if (this.isOpen && sizeOfPlan(changes) > 0) {
      // The row of a rejected ban may just have been mended. Grants wait until a pass has found out.
      if (this.family.denies && this.family.trust.hasRejectedRevocation) this.family.trust.requestPass(0);
      await this.#listener?.(changes);
      const fresh = await this.guard.cancelHeld(run, changes);
      if (sizeOfPlan(fresh) < sizeOfPlan(changes)) await this.#coverCancelled(run, changes, fresh, position);
      await this.#enqueue(run, await this.#judge(run, fresh), position);
    }
    if (this.#state === "open") await this.#releaseHeld(run);
    this.#publishObstacles();
    this.family.reads.finish(position);
    this.family.handle({ name: "read succeeded" });
    this.#forgetSiblingHolds();
  }

  /**
   * Takes in what a full pass has found. `WindowedGuard.admitFindings` describes the middle arguments. `onQueued` is
   * called before any of the changes can be sent.
   */
  async takeFindings(
    run: Run,
    findings: readonly Planned[],
    sourceSizes: ReadonlyMap<Entry, StoredCount>,
    alreadyMade: readonly Changes[],
    onQueued: () => void,
  ): Promise<void> {
    const judged = await this.guard.admitFindings(run, findings, sourceSizes, alreadyMade);
    const passed = judged.passed.map((item, i) => ({ ...item, stored: findings[i]?.stored }));
    const position = this.family.reads.last ?? positionAt(this.context.sequence());
    // A small plan's role changes stay whole only if its grants are free to go when its revocations are.
    await this.queue.whilePaused(sizeOfPlan(passed) <= this.context.memory.changeSet, async () => {
      await this.#enqueue(run, { ...judged, passed }, position);
      this.#state = "open";
      onQueued();
    });
  }

  /**
   * Some changes have cancelled held ones. But someone may have made those meanwhile, as the guard's message advises,
   * and then the store needs their reverse. A few revocations are simply sent, which does no harm if they are needless.
   * For many, a full pass looks at once, and grants wait for it.
   */
  async #coverCancelled(
    run: Run,
    changes: readonly Changes[],
    fresh: readonly Changes[],
    position: Position,
  ): Promise<void> {
    const { family, queue } = this;
    const { revokingOp } = family;
    family.trust.doubt();
    const revocationCount = countOf(changes, revokingOp) - countOf(fresh, revokingOp);
    if (revocationCount >= FEW) {
      family.noteMissedRevocations();
    } else if (revocationCount > 0) {
      await queue.pushPrecautions(run, await withoutChanges(run, only(changes, revokingOp), fresh), position);
    }
  }

  async #judge(run: Run, changes: readonly Changes[]): Promise<Judged> {
    const { guard, queue } = this;
    const fresh = await this.#holdLateHalves(run, changes);
    if (queue.isEmpty || !(await guard.wouldObject(run, fresh))) return guard.admit(run, fresh);

    // To hold the reverse of a queued change would be to write that change, which the sources no longer call for.
    const undoing = reversed(await queue.passedContents(run));
    const reversals = await mapChanges(fresh, (rows, i, op) => run.sets.intersect(rows, undoing[i]?.[op] ?? NO_ROWS));
    await guard.takeBack(run, reversed(reversals));
    const judged = await guard.admit(run, await withoutChanges(run, fresh, reversals));
    return { ...judged, passed: together(reversals, judged.passed) };
  }

  /** A migration may change a role in two steps. This holds each grant of a new role in place of one that is held. */
  async #holdLateHalves(run: Run, changes: readonly Changes[]): Promise<readonly Changes[]> {
    const grantingOp = opposite(this.family.revokingOp);
    let left = changes;
    for (const { guard } of [this, ...this.#siblings]) {
      if (guard.held.sets.length === 0 || countOf(left, grantingOp) === 0) continue;
      for (const set of await guard.held.setsAbout(only(left, grantingOp))) {
        const halves = await otherHalves(run, set.changes, only(left, grantingOp), isRoleArgument);
        if (sizeOfPlan(halves) === 0) continue;
        await this.guard.holdBeside(run, halves, set);
        left = await withoutChanges(run, left, halves);
      }
    }
    return left;
  }

  async #enqueue(run: Run, { passed, held }: Judged, position: Position): Promise<void> {
    // What is held must be known before the rest can be sent: held bans make the grants of their db wait.
    this.#publishObstacles();
    if (held !== undefined) for (const sibling of this.#siblings) sibling.#noteSiblingHold({ set: held, position });
    if (sizeOfPlan(passed) === 0) return;
    await this.queue.whilePaused(this.#siblingHolds.length > 0, async () => {
      await this.queue.push(run, passed, position);
      for (const { set } of this.#siblingHolds) await this.#holdOtherHalves(run, set);
    });
  }

  async #releaseHeld(run: Run): Promise<void> {
    for (const changes of await this.guard.releasePassing(run)) {
      await this.#listener?.(changes);
      // No read vouches for the order of changes that are this old, so their grants wait for new reads.
      await this.queue.push(run, changes, positionAt(this.context.sequence()));
    }
  }

  /** It does not wait for this family, which may be waiting for the caller. The queue is paused meanwhile. */
  #noteSiblingHold(hold: SiblingHold): void {
    const { files, run, spawn } = this.context;
    this.#siblingHolds.push(hold);
    const holdQueued = (step: Run): Promise<void> => this.exclusively(() => this.#holdOtherHalves(step, hold.set));
    spawn(() => this.queue.whilePaused(true, () => files.step(run.signal, holdQueued)));
  }

  async #holdOtherHalves(run: Run, held: HeldSet): Promise<void> {
    const halves = await otherHalves(run, held.changes, await this.queue.passedContents(run));
    if (sizeOfPlan(halves) === 0) return;
    await this.queue.withdraw(run, halves);
    await this.guard.takeBack(run, halves);
    await this.guard.holdBeside(run, halves, held);
    this.#publishObstacles();
  }

  /** Once this family has been read as late as a sibling's hold, it has found all the other halves. */
  #forgetSiblingHolds(): void {
    const { phase, reads } = this.family;
    const isCovered = ({ position }: SiblingHold): boolean => phase.name === "following" && reads.hasReached(position);
    this.#siblingHolds = this.#siblingHolds.filter((hold) => hold.set.isHeld && !isCovered(hold));
  }

  #publishObstacles(): void {
    const hadObstacles = this.family.hasObstacles;
    this.guard.noteEndOfHold();
    this.family.setObstacles({ held: this.guard.held.all, skippedRows: this.#skippedRows });
    if (this.family.hasObstacles && !hadObstacles) this.family.trust.requestPass(RECHECK_OBSTACLES_MS);
  }
}

/** While something is held or skipped, a full pass looks this often whether someone has dealt with it. */
export const RECHECK_OBSTACLES_MS = 60_000;
