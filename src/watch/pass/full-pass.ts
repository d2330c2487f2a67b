import type { Entry } from "../../config/config.js";
import { NO_ROWS, type RowSet } from "../../diff/row-set.js";
import { FactsyncError } from "../../facts/errors.js";
import { type Changes, compareSides, type Drift, failDoubted, isFailure, succeeded } from "../../plan/look.js";
import { listOnce } from "../../plan/narrow.js";
import { nearMisses } from "../../plan/near-misses.js";
import { countChanges, type StoredCount } from "../../plan/tally.js";
import type { Run } from "../../run/run.js";
import { SETTLE_MS } from "../../write/apply.js";
import type { Context } from "../context.js";
import type { Intake } from "../guard/intake.js";
import { netGrowth } from "../guard/windowed-guard.js";
import { byEntry } from "../read/last-read.js";
import type { SourceTracker } from "../read/source-tracker.js";
import type { Family } from "../state/family.js";
import type { PassStart } from "../state/store-trust.js";
import { countOf, withoutChanges, withoutRows } from "../support/changes.js";
import { ChangeRecorder } from "./change-recorder.js";
import type { Listing, StoreLister } from "./store-listing.js";

/** The family's sources failed during the pass. That is reported by whoever read them. */
export class SourcesFailed extends FactsyncError {}

/** What the two sides looked like at one read of the sources. */
interface Comparison {
  readonly drifts: readonly Drift[];
  /** For each entry, the number of facts that its sources yielded, less their `sourceGrowth` at the time. */
  readonly sizes: ReadonlyMap<Entry, StoredCount>;
}

/**
 * One comparison of the store itself with a family's sources, which finds what others have done to the store and what
 * the watcher has missed. Changes go on being found and written beside it, and never cancel it.
 *
 * The store is read first, and the sources after it. A fact that was queued when the pass began, or that the sources have
 * changed since, may be listed either way, so the pass leaves it to the queue. A change that is held stays in its own
 * change set, unless the store no longer needs it. All else that differs becomes one new change set.
 */
export class FullPass {
  readonly #family: Family;
  readonly #intake: Intake;
  readonly #recorder: ChangeRecorder;
  #storeReadMs = 0;

  constructor(
    private readonly context: Context,
    private readonly run: Run,
    private readonly tracker: SourceTracker,
    private readonly lister: StoreLister,
  ) {
    this.#family = tracker.family;
    this.#intake = tracker.intake;
    this.#recorder = new ChangeRecorder(run.workspace, this.#family.entries.length);
  }

  get storeReadMs(): number {
    return this.#storeReadMs;
  }

  async perform(): Promise<void> {
    const { clock, signal } = this.run;
    const intake = this.#intake;
    const start = this.#family.trust.beginPass();
    try {
      await intake.exclusively(async () => {
        if (!intake.isOpen && !intake.queue.isEmpty) await this.#dropOutdatedQueue();
        await this.#recorder.record(await intake.queue.contents(this.run));
        intake.listen((changes) => this.#recorder.record(changes));
      });
      const listing = await this.lister.list(
        this.run,
        async (entry) => (await this.#desiredRows()).get(entry) ?? NO_ROWS,
      );
      const storeReadAt = clock.now();
      this.#storeReadMs = storeReadAt - start.at;

      // After a gap, the sources have just been read whole.
      if (this.#family.phase.name === "following") this.#family.reads.requestWhole();
      await this.#catchUp();
      const comparison = await this.#compare(listing);
      if (countOf(comparison.drifts, "remove") > 0) {
        // An application that also writes the store may have made a grant there whose row is yet to commit.
        await clock.sleep(storeReadAt + SETTLE_MS - clock.now(), signal);
        await this.#catchUp();
      }
      await this.#handOver(comparison, start);
    } finally {
      intake.listen(undefined);
    }
  }

  /** While the intake was closed, the sources may have reversed what is queued. A batch of that may yet land. */
  async #dropOutdatedQueue(): Promise<void> {
    await this.#intake.queue.clear();
    this.#family.trust.doubt();
  }

  /** Waits until the sources have been read as they are now. */
  async #catchUp(): Promise<void> {
    const family = this.#family;
    family.reads.requestFresh();
    const { wantedAfter } = family.reads;
    const isCaughtUp = (): boolean => (family.reads.last?.begun ?? 0) > wantedAfter;
    await this.context.changed.until(() => isCaughtUp() || family.phase.name === "failing", this.run.signal);
    if (!isCaughtUp()) throw new SourcesFailed("the sources cannot be read");
  }

  async #desiredRows(): Promise<Map<Entry, RowSet>> {
    return byEntry(this.#family.entries, (await this.tracker.lastRead?.rows()) ?? []);
  }

  async #compare({ stored, counts }: Listing): Promise<Comparison> {
    const { run } = this;
    const { scope } = this.context;
    const { members } = this.#family;
    const { guard } = this.#intake;
    const { desired, growth } = await this.#intake.exclusively(async () => {
      this.#intake.open(counts);
      const growth = new Map(members.map((entry) => [entry, guard.countersOf(entry).sourceGrowth]));
      return { desired: this.#desiredRows(), growth };
    });

    const compared = await compareSides(run, scope, await desired, stored);
    const checked = await failDoubted(run, scope, compared, (drift) => nearMisses(run, drift));
    const [failure] = checked.filter(isFailure);
    if (failure !== undefined) {
      this.#intake.close();
      throw failure.error;
    }

    const drifts = succeeded(await listOnce(run, checked));
    const differences = await countChanges(run, members, drifts);
    const sizes = new Map<Entry, StoredCount>();
    for (const [entry, count] of counts) {
      sizes.set(entry, {
        ...count,
        stored: count.stored + netGrowth(differences.get(entry)) - (growth.get(entry) ?? 0),
      });
    }
    return { drifts, sizes };
  }

  /** The large sets are narrowed while changes still flow. Only what has changed during that is left for the end. */
  async #handOver({ drifts, sizes }: Comparison, start: PassStart): Promise<void> {
    const { run } = this;
    const intake = this.#intake;
    const { changed, held } = await intake.exclusively(async () => ({
      changed: await this.#recorder.take(),
      held: intake.guard.held.all,
    }));
    const unknown = await withoutRows(run, await withoutChanges(run, drifts, held), changed);
    const unneeded = await withoutRows(run, await withoutChanges(run, held, drifts), changed);

    await intake.exclusively(async () => {
      if (!intake.isOpen) throw new SourcesFailed("some changes were lost during the pass");
      const changedSince = await this.#recorder.take();
      const findings = withStored(await withoutRows(run, unknown, changedSince), drifts);
      const alreadyMade = await withoutRows(run, unneeded, changedSince);
      const sizesNow = new Map<Entry, StoredCount>();
      for (const [entry, size] of sizes) {
        sizesNow.set(entry, { ...size, stored: size.stored + intake.guard.countersOf(entry).sourceGrowth });
      }
      await intake.takeFindings(run, findings, sizesNow, alreadyMade, () => this.#family.finishPass(start));
    });
  }
}

function withStored(changes: readonly Changes[], drifts: readonly Drift[]): (Changes & { stored?: RowSet })[] {
  return changes.map((item, i) => ({ ...item, stored: drifts[i]?.stored }));
}
