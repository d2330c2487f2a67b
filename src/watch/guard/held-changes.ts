import type { Entry } from "../../config/config.js";
import { firstRows, NO_ROWS, type RowSet, union } from "../../diff/row-set.js";
import { factOf } from "../../facts/rows.js";
import { type Changes, sizeOfPlan } from "../../plan/look.js";
import { type ChangeCounts, countChanges } from "../../plan/tally.js";
import type { Run } from "../../run/run.js";
import { mapChanges, opposite, reversed, rowsIn, setOf, together, withoutChanges } from "../support/changes.js";

/** A set of up to this many rows is looked up in memory. */
const SMALL = 1000;
/** Past this many change sets, the two oldest become one. That can only hold them for longer. */
const MOST_SETS = 500;
const MOST_FILES = 16;

/** What the guard holds of one change set. */
export class HeldSet {
  #changes: readonly Changes[] = [];
  #counts: ReadonlyMap<Entry, ChangeCounts> = new Map();
  #changedAt = 0;
  #mergedInto: HeldSet | undefined;

  constructor(
    /** For each entry whose removes were objected to, the number of facts that they were set against. */
    readonly storedWhenHeld: ReadonlyMap<Entry, number>,
    /** Set if these are held only as the other halves of the role changes in that set. */
    readonly otherHalf?: HeldSet,
  ) {}

  /** Empty once the set is no longer held. */
  get changes(): readonly Changes[] {
    return this.#changes;
  }

  get isHeld(): boolean {
    return this.#mergedInto?.isHeld ?? sizeOfPlan(this.#changes) > 0;
  }

  get counts(): ReadonlyMap<Entry, ChangeCounts> {
    return this.#counts;
  }

  /** On the clock. */
  get changedAt(): number {
    return this.#changedAt;
  }

  /** From now on it counts as held for as long as the set that has taken its changes is. */
  noteMergedInto(other: HeldSet): void {
    this.#mergedInto = other;
  }

  async replace(run: Run, members: readonly Entry[], changes: readonly Changes[]): Promise<void> {
    this.#counts = await countChanges(run, members, changes);
    this.#changes = changes;
    this.#changedAt = run.clock.now();
  }
}

/** The change sets that the guard holds for one family. They stay apart, so that each can be judged again by itself. */
export class HeldChanges {
  #sets: HeldSet[] = [];
  readonly #rowsInMemory = new WeakMap<RowSet, ReadonlySet<string>>();
  readonly #subjectsInMemory = new WeakMap<readonly Changes[], ReadonlySet<string | undefined>>();

  constructor(private readonly members: readonly Entry[]) {}

  /** The oldest first. */
  get sets(): readonly HeldSet[] {
    return this.#sets;
  }

  get all(): Changes[] {
    const [first = [], ...others] = this.#sets.map(({ changes }) => changes);
    return together(first, ...others);
  }

  async add(run: Run, set: HeldSet, changes: readonly Changes[]): Promise<void> {
    await set.replace(run, this.members, changes);
    this.#sets.push(set);
    const [oldest, next] = this.#sets;
    if (this.#sets.length <= MOST_SETS || oldest === undefined || next === undefined) return;
    const merged = await mapChanges(together(oldest.changes, next.changes), (rows) =>
      rows.files.length > MOST_FILES ? run.sets.distinct(rows) : rows,
    );
    await this.#update(run, oldest, merged);
    next.noteMergedInto(oldest);
    this.#sets = this.#sets.filter((other) => other !== next);
    await next.replace(run, this.members, []);
  }

  remove(run: Run, set: HeldSet): Promise<void> {
    return this.#update(run, set, []);
  }

  /** Stops holding these changes, in whichever sets they are. */
  async drop(run: Run, changes: readonly Changes[]): Promise<void> {
    for (const set of this.#sets) {
      const dropped = await mapChanges(set.changes, (rows, i, op) => this.#common(run, changes[i]?.[op], rows));
      if (sizeOfPlan(dropped) > 0) await this.#update(run, set, await withoutChanges(run, set.changes, dropped));
    }
  }

  /** A change that reverses a held one takes it along, as the store has seen neither. Returns the other changes. */
  async cancel(run: Run, changes: readonly Changes[]): Promise<readonly Changes[]> {
    let fresh = changes;
    for (const set of this.#sets) {
      const undone = await mapChanges(set.changes, (rows, i, op) => this.#common(run, fresh[i]?.[opposite(op)], rows));
      if (sizeOfPlan(undone) === 0) continue;
      fresh = await withoutChanges(run, fresh, reversed(undone));
      await this.#update(run, set, await withoutChanges(run, set.changes, undone));
    }
    return fresh;
  }

  /** The sets that may hold a change to one of the subjects that these changes have. */
  async setsAbout(changes: readonly Changes[]): Promise<HeldSet[]> {
    const wanted = await this.#subjectsOf(changes);
    if (wanted === undefined) return [...this.#sets];
    const found: HeldSet[] = [];
    for (const set of this.#sets) {
      const subjects = await this.#subjectsOf(set.changes);
      if (subjects === undefined || [...wanted].some((subject) => subjects.has(subject))) found.push(set);
    }
    return found;
  }

  /** The first arguments of these changes, or undefined if there are too many to keep in memory. */
  async #subjectsOf(changes: readonly Changes[]): Promise<ReadonlySet<string | undefined> | undefined> {
    if (sizeOfPlan(changes) > SMALL) return undefined;
    const known = this.#subjectsInMemory.get(changes);
    if (known !== undefined) return known;
    const subjects = new Set<string | undefined>();
    for (const { factType, add, remove } of changes) {
      for (const row of await rowsIn(union([add, remove]))) subjects.add(factOf(factType, row).args[0]?.id);
    }
    this.#subjectsInMemory.set(changes, subjects);
    return subjects;
  }

  async #update(run: Run, set: HeldSet, changes: readonly Changes[]): Promise<void> {
    await set.replace(run, this.members, changes);
    if (!set.isHeld) this.#sets = this.#sets.filter((other) => other !== set);
  }

  /** The rows that two sets share. A lone change is usually compared with many small held sets, or one large one. */
  async #common(run: Run, given: RowSet | undefined, held: RowSet): Promise<RowSet> {
    if (given === undefined || given.rows === 0 || held.rows === 0) return NO_ROWS;
    const [smaller, larger] = given.rows < held.rows ? [given, held] : [held, given];
    if (smaller.rows > SMALL) return run.sets.intersect(given, held);
    const wanted = await this.#inMemory(smaller);
    const shared =
      larger.rows > SMALL
        ? await firstRows(larger, Infinity, (row) => wanted.has(row))
        : [...(await this.#inMemory(larger))].filter((row) => wanted.has(row));
    return setOf(run.workspace, shared);
  }

  async #inMemory(set: RowSet): Promise<ReadonlySet<string>> {
    const rows = this.#rowsInMemory.get(set) ?? new Set(await rowsIn(set));
    this.#rowsInMemory.set(set, rows);
    return rows;
  }
}
