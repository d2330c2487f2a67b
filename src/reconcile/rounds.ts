import { FactsyncError } from "../facts/errors.js";
import type { FactType } from "../facts/fact.js";
import { printFact } from "../facts/print.js";
import { isRevocation } from "../plan/direction.js";
import { explain } from "../plan/guard.js";
import { describeOtherHalves, withoutOtherHalves } from "../plan/hold-together.js";
import type { Changes } from "../plan/look.js";
import type { Run } from "../run/run.js";
import { count } from "../support/words.js";
import { type Job, SETTLE_MS } from "../write/apply.js";
import { changesOf, isOpen, type Lane, reversed, sizeOf } from "../write/lane.js";
import type { RoundResult } from "../write/round.js";
import type { LaterRead, LiveSources } from "./live-sources.js";
import { nameWrites, type Review, review, stillCalledFor } from "./review.js";

const ROUND_MS = 2 * 60_000;
/** A round also lasts this many times its review, so that a slow source does not take up the run. */
const WRITE_TO_REVIEW_RATIO = 4;
const MAX_TAKE_BACK_ROUNDS = 3;
const NOTHING_LEFT: Review = { lanes: [], unanswered: [], overtaken: [] };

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
  /** The next review starts no sooner, and a replica that it reads must have reached this moment. */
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
    const factTypes = new Set([...pending, ...written, ...mayLand].map((lane) => lane.factType));
    const reads = await options.live.read(factTypes, written, this.#settledAt);
    const objections = new Set([...reads.values()].flatMap((read) => read.objections));
    const reviews = await Promise.all(
      [...reads].map(([factType, read]) => {
        const own = (lanes: readonly Lane[]): Lane[] => lanes.filter((lane) => lane.factType === factType);
        const last = { pending: own(pending), written: own(written), unanswered: own(mayLand) };
        return this.#reviewFactType(factType, read, last);
      }),
    );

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

    const calledFor = [
      ...pending.filter(({ factType }) => !reads.has(factType)),
      ...reviews.flatMap((found) => found.lanes),
    ];
    const held = reviews.flatMap((found) => found.held ?? []);
    const lanes = await this.#withoutOtherHalves(held, calledFor);
    this.#hasStrayed ||= sizeOf(lanes) !== sizeOf(pending) || lanes.some(({ reversals }) => reversals > 0);
    return lanes;
  }

  async #reviewFactType(factType: FactType, read: LaterRead, last: RoundResult): Promise<Review> {
    const { job, run } = this;
    const { desired } = read;
    if (read.objections.length > 0) return { ...NOTHING_LEFT, held: await this.#heldBy(read, last) };
    if (desired instanceof Error) {
      const outcome = `writing it stopped${last.written.length > 0 ? ", and its last writes were not checked" : ""}`;
      job.errors.push(`${printFact(factType)}: could not be read again, so ${outcome}: ${desired.message}`);
      return NOTHING_LEFT;
    }

    this.#unchecked.delete(factType);
    const found =
      desired === "unchanged"
        ? { lanes: last.pending, unanswered: last.unanswered, overtaken: [] }
        : await review(run.sets, last, desired, job.ledger);
    const removes = sizeOf(found.lanes.filter(({ op }) => op === "remove"));
    if (!read.holdsRemoves || removes === 0) return found;
    job.errors.push(
      `${printFact(factType)}: ${count(removes, "remove")} held back, as the source now has rows that can make no ` +
        "fact. Mend or delete those rows.",
    );
    return { ...found, lanes: found.lanes.filter(({ op }) => op === "add") };
  }

  /** What an objection keeps from being written: all that is pending, and the take-backs that the read calls for. */
  async #heldBy({ desired }: LaterRead, { pending, written }: RoundResult): Promise<Lane[]> {
    if (desired === "unchanged" || desired instanceof Error) return [...pending];
    const takeBacks = await Promise.all(written.map((lane) => stillCalledFor(this.run.sets, reversed(lane), desired)));
    return [...pending, ...takeBacks];
  }

  /** The other half of a role change may be under a fact type that the guard has not stopped. */
  async #withoutOtherHalves(held: readonly Lane[], lanes: readonly Lane[]): Promise<Lane[]> {
    const changes = await withoutOtherHalves(this.run, held.map(changesOf), lanes.map(changesOf));
    const kept = lanes.map((lane, i) => ({ ...lane, rows: changes[i]?.[lane.op] ?? lane.rows })).filter(isOpen);
    const leftOut = sizeOf(lanes) - sizeOf(kept);
    if (leftOut > 0) this.job.errors.push(describeOtherHalves(leftOut));
    return kept;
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
      const failures = await options.failuresAfter(ahead.map(changesOf)).catch((error) => {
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
    const result = await this.job.write(lanes, lengthMs, ({ factType, op, denies }, changes) => {
      if (!this.options.live.covers(factType)) return;
      this.#unchecked.set(factType, (this.#unchecked.get(factType) ?? 0) + changes);
      // A remove may have undone a grant whose row is yet to commit. Only a read after that commit can tell.
      // Where a fact type denies, an add may have done the same to the lifting of a ban.
      const settleMs = op === "remove" || denies ? SETTLE_MS : 0;
      this.#settledAt = Math.max(this.#settledAt, this.run.clock.now() + settleMs);
    });
    this.#hasStrayed ||= sizeOf([...result.written, ...result.pending]) < sizeOf(lanes);
    return result;
  }

  /** A source that will not settle leaves no right answer, so the run ends on the side of less access. */
  async #abandon(lanes: readonly Lane[]): Promise<void> {
    const exception = lanes.some(({ denies }) => denies) ? ", except for those that deny, which are left in" : "";
    this.job.errors.push(
      `the source does not settle: after ${MAX_TAKE_BACK_ROUNDS} rounds of only take-backs it contradicts ` +
        `${await nameWrites(lanes.map(reversed))} again. Those facts are left out of the store${exception}. ` +
        "Check for a query whose rows change from one read to the next.",
    );
    await this.job.write(lanes.filter(isRevocation), Infinity);
  }
}
