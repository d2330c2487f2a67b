import { NO_ROWS } from "../diff/row-set.js";
import { FactsyncError } from "../facts/errors.js";
import type { FactType } from "../facts/fact.js";
import { printFact } from "../facts/print.js";
import { explain, type Objection } from "../plan/guard.js";
import type { Changes } from "../plan/look.js";
import type { Run } from "../run/run.js";
import { count } from "../support/words.js";
import { type Job, SETTLE_MS } from "../write/apply.js";
import { type Lane, reversed, sizeOf } from "../write/lane.js";
import type { RoundResult } from "../write/round.js";
import type { LiveSources } from "./live-sources.js";
import { nameWrites, review } from "./review.js";

const ROUND_MS = 2 * 60_000;
/** A round also lasts this many times its review, so that a slow source does not take up the run. */
const WRITE_TO_REVIEW_RATIO = 4;
const MAX_TAKE_BACK_ROUNDS = 3;

export interface RoundsOptions {
  readonly live: LiveSources;
  /** On the run's clock. */
  readonly storeReadAt: number;
  readonly keepGoing: boolean;
  /** The assertions that would fail if these changes were made to the store as it is now. */
  readonly failuresAfter: ((changes: readonly Changes[]) => Promise<string[]>) | undefined;
}

/** Review, write, and review again, until a fresh read of the sources asks for nothing more. */
export class Rounds {
  /** The next review starts no sooner. */
  #settledAt: number;
  /** By fact type, the writes that no read of the source has confirmed yet. */
  readonly #unchecked = new Map<FactType, number>();
  /** Writes of any round that may yet land. Every review looks at them again. */
  #unanswered: readonly Lane[] = [];
  /** Whether the store is now headed for another state than the assertions last saw. */
  #hasStrayed = false;
  #isOnlyCorrecting = false;

  constructor(
    private readonly run: Run,
    private readonly job: Job,
    private readonly options: RoundsOptions,
  ) {
    this.#settledAt = options.storeReadAt + SETTLE_MS;
  }

  async write(planned: readonly Lane[]): Promise<void> {
    try {
      await this.#loop({ pending: planned, written: [], unanswered: [] });
    } finally {
      const writes = [...this.#unchecked.values()].reduce((sum, unchecked) => sum + unchecked, 0);
      if (writes > 0)
        this.run.warn(`${count(writes, "write")} not checked against a later read of the source. Run again.`);
    }
  }

  async #loop(first: RoundResult): Promise<void> {
    const { clock, workspace } = this.run;
    const { live } = this.options;
    for (let [last, takeBackRounds] = [first, 0]; ; ) {
      const needsReview = [...last.pending, ...last.written, ...last.unanswered].some((lane) =>
        live.covers(lane.factType),
      );
      if (needsReview) await this.#settle();
      const started = clock.now();
      const lanes = await this.#assert(needsReview ? await this.#review(last) : last.pending);
      if (lanes.length === 0) return;
      await workspace.keepOnly([...live.files, ...[...lanes, ...this.#unanswered].flatMap(({ rows }) => rows.files)]);

      if (lanes.every(({ reversals }) => reversals > 0) && ++takeBackRounds > MAX_TAKE_BACK_ROUNDS) {
        return this.#abandon(lanes);
      }
      const lengthMs = Math.max(ROUND_MS, WRITE_TO_REVIEW_RATIO * (clock.now() - started));
      last = await this.#round(lanes, needsReview ? lengthMs : Infinity);
    }
  }

  async #settle(): Promise<void> {
    if (!this.job.ledger.hasWritten) this.run.progress({ phase: "wait", done: 0 });
    await this.run.clock.sleep(this.#settledAt - this.run.clock.now(), this.run.signal);
  }

  /** Reads the sources again, and returns what is left to write. A read that fails or is suspect ends its fact type. */
  async #review({ pending, written, unanswered }: RoundResult): Promise<readonly Lane[]> {
    const { job, options } = this;
    const mayLand = [...this.#unanswered, ...unanswered];
    const readings = await options.live.read(
      new Set([...pending, ...written, ...mayLand].map((lane) => lane.factType)),
      written,
    );
    const objections = new Set<Objection>();
    const reviews = await Promise.all(
      [...readings].map(async ([factType, reading]) => {
        const own = (lanes: readonly Lane[]): Lane[] => lanes.filter((lane) => lane.factType === factType);
        if (reading instanceof Error) {
          const outcome = `writing it stopped${own(written).length > 0 ? ", and its last writes were not checked" : ""}`;
          job.errors.push(`${printFact(factType)}: could not be read again, so ${outcome}: ${reading.message}`);
        } else if (reading === "unchanged" || "rows" in reading) {
          this.#unchecked.delete(factType);
          const last = { pending: own(pending), written: own(written), unanswered: own(mayLand) };
          if (reading === "unchanged") return [{ lanes: last.pending, unanswered: last.unanswered, overtaken: [] }];
          return [await review(this.run.sets, last, reading, job.ledger)];
        } else for (const objection of reading) objections.add(objection);
        return [];
      }),
    ).then((found) => found.flat());

    this.#unanswered = reviews.flatMap((found) => found.unanswered);
    const overtaken = reviews.flatMap((found) => found.overtaken);
    if (overtaken.length > 0) {
      job.errors.push(
        `${await nameWrites(overtaken)} went unanswered and may still land, though the source now says otherwise. ` +
          "Run again.",
      );
    }

    const isRefused = objections.size > 0 && !job.ledger.hasWritten && !options.keepGoing;
    const outcome = isRefused
      ? "nothing was written"
      : "writing stopped there for this fact type and any that overlap it";
    for (const objection of objections) {
      (isRefused ? job.refusals : job.errors).push(
        explain(objection, `The source changed during the run, and ${outcome}.`),
      );
    }
    if (isRefused) return [];

    const lanes = [
      ...pending.filter(({ factType }) => !readings.has(factType)),
      ...reviews.flatMap((found) => found.lanes),
    ];
    this.#hasStrayed ||= sizeOf(lanes) !== sizeOf(pending) || lanes.some(({ reversals }) => reversals > 0);
    return lanes;
  }

  /** The assertions passed the plan as it was. Once it has strayed, they must pass what will be written instead. */
  async #assert(lanes: readonly Lane[]): Promise<readonly Lane[]> {
    const { job, options } = this;
    if (
      this.#hasStrayed &&
      !this.#isOnlyCorrecting &&
      job.refusals.length === 0 &&
      options.failuresAfter !== undefined
    ) {
      this.#hasStrayed = false;
      const ahead = lanes.filter((lane) => job.ledger.isWanted(lane));
      const changes = ahead.map(({ factType, op, rows }) => ({ factType, add: NO_ROWS, remove: NO_ROWS, [op]: rows }));
      const failures = await options.failuresAfter(changes).catch((error) => {
        if (this.run.signal.aborted || !(error instanceof FactsyncError)) throw error;
        job.errors.push(`what is left of the plan could not be checked against the policy: ${error.message}`);
        return undefined;
      });
      this.#isOnlyCorrecting = failures?.length !== 0;
      const outcome = job.ledger.hasWritten ? "from then on only take-backs were written" : "nothing was written";
      for (const failure of failures ?? []) {
        (job.ledger.hasWritten ? job.errors : job.refusals).push(
          `${failure}. The plan changed during the run, and ${outcome}.`,
        );
      }
    }
    return this.#isOnlyCorrecting ? lanes.filter(({ reversals }) => reversals > 0) : lanes;
  }

  async #round(lanes: readonly Lane[], lengthMs: number): Promise<RoundResult> {
    const result = await this.job.write(lanes, lengthMs, ({ factType, op }, changes) => {
      if (!this.options.live.covers(factType)) return;
      this.#unchecked.set(factType, (this.#unchecked.get(factType) ?? 0) + changes);
      // A remove may have undone a grant whose row is yet to commit. Only a read after that commit can tell.
      if (op === "remove") this.#settledAt = this.run.clock.now() + SETTLE_MS;
    });
    this.#hasStrayed ||= sizeOf([...result.written, ...result.pending]) < sizeOf(lanes);
    return result;
  }

  /** A source that will not settle leaves no right answer, so the run ends with the disputed facts left out. */
  async #abandon(lanes: readonly Lane[]): Promise<void> {
    this.job.errors.push(
      `the source does not settle: after ${MAX_TAKE_BACK_ROUNDS} rounds of only take-backs it contradicts ` +
        `${await nameWrites(lanes.map(reversed))} again. Those facts are left out of the store. ` +
        "Check for a query whose rows change from one read to the next.",
    );
    await this.job.write(
      lanes.filter(({ op }) => op === "remove"),
      Infinity,
    );
  }
}
