import type { Database, Entry } from "../../config/config.js";
import { readSourceRows, type SourceRows } from "../../desired/read.js";
import { printFact } from "../../facts/print.js";
import { asOutcome, type Changes } from "../../plan/look.js";
import type { Run } from "../../run/run.js";
import { OutdatedSnapshot } from "../../sources/driver.js";
import { backoffMs } from "../../support/backoff.js";
import type { Context } from "../context.js";
import { databasesOf } from "../sources/databases.js";
import type { Family } from "../state/family.js";
import { type DesiredRows, desiredRowsOf, type Reread } from "./last-read.js";
import { netChanges, type PartChanges } from "./net-changes.js";
import { READ_BACKOFF } from "./poller.js";
import type { SharedSnapshot, SharedStream } from "./shared-stream.js";
import { allEnded, SnapshotSet } from "./snapshot-set.js";
import { type SourceTracker, sourcesOf } from "./source-tracker.js";

/**
 * Follows one family through the snapshots of its databases' streams.
 *
 * It keeps the snapshots of its last read open, and asks how its rows differ in the latest ones. Where the stream cannot
 * say, it reads the family whole in the latest ones, and the tracker compares that with the last read. Either way the
 * step ends, however much is committed meanwhile: that is for the next step.
 */
export class StreamReader {
  readonly #family: Family;
  /** The snapshots of the last read. Without them, the next read is a whole one. */
  #last: SnapshotSet | undefined;
  #mustReadWhole = false;
  #failures = 0;

  constructor(
    private readonly context: Context,
    private readonly tracker: SourceTracker,
    private readonly streams: readonly SharedStream[],
  ) {
    this.#family = tracker.family;
  }

  /** Reads for as long as `goesOn` holds. */
  async follow(signal: AbortSignal, goesOn: () => boolean): Promise<void> {
    const { changed, files, run } = this.context;
    try {
      for (;;) {
        await changed.until(() => !goesOn() || this.#hasNews(), signal);
        const latest = this.#latest();
        if (!goesOn() || latest === undefined) return;
        const next = new SnapshotSet(latest);
        await files.step(signal, (step) => this.#moveTo(step, next));
        // The first failure is usually a table that was rewritten under the snapshot, which a newer one mends.
        if (this.#failures > 1) await run.clock.sleep(backoffMs(READ_BACKOFF, this.#failures - 1), signal);
        if (this.#failures > 0) this.#family.reads.request(this.context.sequence());
      }
    } finally {
      this.#last?.release();
    }
  }

  /** Undefined unless every stream is open. */
  #latest(): Map<Database, SharedSnapshot> | undefined {
    const latest = new Map<Database, SharedSnapshot>();
    for (const { db, state } of this.streams) {
      if (state.name !== "open" || state.latest.stream.ended.aborted) return undefined;
      latest.set(db, state.latest);
    }
    return latest;
  }

  #hasNews(): boolean {
    const latest = [...(this.#latest() ?? [])];
    if (latest.length === 0) return false;
    if (this.#last !== undefined)
      return latest.some(([db, { moment }]) => this.#last?.position.snapshots.get(db) !== moment);
    // A first read must not go back to a snapshot that is older than the last poll, or than one that has just failed.
    const { last, wantedAfter } = this.#family.reads;
    return latest.every(
      ([, { moment }]) => moment.begun > Math.max(last?.ended ?? 0, this.#failures > 0 ? wantedAfter : 0),
    );
  }

  async #moveTo(run: Run, next: SnapshotSet): Promise<void> {
    const { reads } = this.#family;
    const last = this.#last;
    const isRefreshWanted = reads.begin();
    reads.arriveAt(next.position);
    this.#last = undefined;
    try {
      const mayNarrow = last !== undefined && !last.isBroken && !this.#mustReadWhole;
      const isTroubled = isRefreshWanted && this.#family.obstacles.skippedRows.size > 0;
      const changes = mayNarrow && !isTroubled ? await this.#tryToNarrow(run, last, next) : undefined;
      if (changes === undefined) await this.#readWhole(run, next);
      else
        await this.tracker.takeChanges(
          run,
          changes,
          next.position,
          isRefreshWanted ? this.#refresher(next) : undefined,
        );
      this.#last = next.copy();
      this.#failures = 0;
    } catch (error) {
      reads.abandon();
      run.signal.throwIfAborted();
      const { message } = asOutcome(error);
      if (!next.isBroken) this.#failures++;
      if (!next.isBroken && this.#failures > 1) this.#family.handle({ name: "read failed", error: message });
    } finally {
      last?.release();
      next.release();
    }
  }

  /** The changes between two sets of snapshots, or undefined if the family must be read whole. */
  async #tryToNarrow(run: Run, last: SnapshotSet, next: SnapshotSet): Promise<Changes[] | undefined> {
    const changes = await this.#narrow(run, last, next).catch(asOutcome);
    if (!(changes instanceof Error)) return changes;
    if (changes instanceof OutdatedSnapshot || next.isBroken) throw changes;
    for (const entry of this.#family.entries) this.#reportFailure(entry, changes.message);
    return undefined;
  }

  async #narrow(run: Run, last: SnapshotSet, next: SnapshotSet): Promise<Changes[] | undefined> {
    const changesOf = async (entry: Entry, db: Database): Promise<PartChanges | undefined> => {
      const snapshot = next.of(db);
      if (snapshot === last.of(db)) return { entry, db, snapshot, added: new Set(), removed: new Set() };
      const found = await snapshot.changesSince(last.of(db), entry);
      if (found.kind === "rows")
        return { entry, db, snapshot, added: new Set(found.added), removed: new Set(found.removed) };
      if (found.failure !== undefined) this.#reportFailure(entry, found.failure);
      return undefined;
    };
    const { members, entries } = this.#family;
    const found = await allEnded(members.flatMap((entry) => databasesOf([entry]).map((db) => changesOf(entry, db))));
    const parts = found.filter((part) => part !== undefined);
    if (parts.length < found.length) return undefined;
    for (const part of parts) if (await this.#mayChangeHealth(part, parts.length)) return undefined;
    return netChanges(run.workspace, entries, parts);
  }

  /** Whether a part has become empty, or has stopped being so. Only a whole read tells the guard what that means. */
  async #mayChangeHealth({ entry, db, snapshot, added, removed }: PartChanges, partCount: number): Promise<boolean> {
    const { intake } = this.tracker;
    const { health, size } = intake.guard.countersOf(entry);
    if (added.size > 0) return health.sourceIsEmpty || health.emptyDbs.includes(`db ${db.name}`);
    if (removed.size === 0) return false;
    // A family's only part is not asked while the guard's count shows that it has rows left.
    const hasRowsLeft = partCount === 1 && intake.isOpen && !this.#family.hasObstacles && size > 2 * removed.size;
    return !hasRowsLeft && !(await snapshot.hasRows(entry));
  }

  #reportFailure({ factType }: Entry, failure: string): void {
    this.#family.increment(factType, "narrowing failures");
    this.context.run.warn(
      `${printFact(factType)}: it was read whole, as its changed rows could not be found: ${failure}`,
    );
  }

  async #readWhole(run: Run, snapshots: SnapshotSet): Promise<void> {
    const started = run.clock.now();
    this.#mustReadWhole = false;
    const sources = await this.#read(run, snapshots);
    await this.tracker.takeWholeRead(run, sources, snapshots.position);
    this.#family.reads.timeWholeRead(run.clock.now() - started);
  }

  /**
   * A full pass does not take the stream's word for the rows. This gives it a whole read of the same snapshots, which
   * runs beside the next steps, so that no revocation waits for it. If that read meets trouble, a step meets it too.
   */
  #refresher(snapshots: SnapshotSet): Reread {
    const read = async (run: Run, own: SnapshotSet): Promise<DesiredRows | undefined> => {
      const sources = sourcesOf(this.#family, await this.#read(run, own));
      const isSound = [...sources.values()].every(({ skipped }) => skipped === undefined);
      return isSound ? desiredRowsOf(run, this.#family, sources) : undefined;
    };
    return async (run) => {
      const own = snapshots.copy();
      const rows = await read(run, own)
        .catch(asOutcome)
        .finally(() => own.release());
      if (rows !== undefined && !(rows instanceof Error)) return rows;
      this.#mustReadWhole = true;
      this.#family.trust.doubt();
      return undefined;
    };
  }

  async #read(run: Run, snapshots: SnapshotSet): Promise<SourceRows> {
    const { members } = this.#family;
    // Only a plain read gives the warnings about a connection that `strict` turns into failures.
    if (run.strict) sourcesOf(this.#family, await readSourceRows(run, members, undefined, this.context.readSources));
    return readSourceRows(run, members, undefined, snapshots.reader(members));
  }
}
