import { FactsyncError } from "../facts/errors.js";
import type { Run } from "../run/run.js";
import { StoreError } from "../stores/store.js";
import { backoffMs } from "../support/backoff.js";
import { duration } from "../support/words.js";
import { type Batch, type Capacity, entriesIn, halves, takeBatch } from "./batch.js";
import type { Journal } from "./journal.js";
import type { Subject, Write } from "./lane.js";
import { Pacer } from "./pacer.js";

const FREE_PLAN_ENTRIES = 20;
/** Pauses double from the first, so a store that stays down is given about 13 s. */
const TRANSIENT = { tries: 7, firstMs: 200, longestMs: 15_000 };
const THROTTLED = { firstMs: 500, longestMs: 15_000, patienceMs: 5 * 60_000 };

/** Some of a batch was called off while it waited its turn. */
const OUTDATED = Symbol("outdated");

/** Hears how each write ended, and may call off those that are still to go. */
export interface Outcomes {
  /** Those of a subject's writes that are still to be sent. */
  wanted(subject: Subject): Subject;
  written(writes: readonly Write[]): Promise<void>;
  rejected(write: Write, reason: string): Promise<void>;
}

export interface Attempt {
  readonly sent: readonly Write[];
  readonly error?: StoreError;
}

/** The pause that a store's failure asks for with `Retry-After`, within reason. */
export function pauseAskedBy({ retryAfterMs = 0 }: StoreError): number {
  return Math.min(retryAfterMs, THROTTLED.longestMs);
}

/** Gets batches into a store that may be small, busy, flaky or picky, and remembers what it learns of it. */
export class Writer {
  readonly #pacer: Pacer;
  /** The most entries that the store may yet take at once, and the size that is expected to pass. */
  #maxEntries: number;
  #safeEntries: number;
  readonly #unanswered = new Set<Write>();
  /** Throttles, and the time spent on them, since the store last gave any other answer. */
  #stall = { throttles: 0, ms: 0 };

  constructor(
    private readonly run: Run,
    maxRate: number,
    private readonly journal: Journal | undefined,
  ) {
    this.#pacer = new Pacer(maxRate, run.clock);
    this.#maxEntries = run.store.batchLimit.entries;
    this.#safeEntries = this.#maxEntries;
  }

  /** Stops counting these as unanswered, for a caller that keeps its own account of them. */
  forget(writes: readonly Write[]): void {
    for (const write of writes) this.#unanswered.delete(write);
  }

  /** Writes that were sent, and of which the store has not said whether they landed. */
  get unanswered(): number {
    return this.#unanswered.size;
  }

  get capacity(): Capacity {
    const safe = this.#safeEntries;
    // A batch larger than what is left of a quota is throttled for ever, so each further throttle halves it.
    const throttled = Math.max(FREE_PLAN_ENTRIES, safe / 2 ** Math.max(0, this.#stall.throttles - 1));
    const preferred = Math.min(safe, throttled, this.#pacer.batchSize);
    return { entries: this.#maxEntries, bytes: this.run.store.batchLimit.bytes, preferred };
  }

  /** Returns once each write has landed, been rejected or been called off. Throws when the store cannot be written. */
  async send(whole: Batch, outcomes: Outcomes, isSuspect = false): Promise<void> {
    const batch = whole.map((subject) => outcomes.wanted(subject)).filter((subject) => subject.length > 0);
    const writes = batch.flat();
    if (writes.length === 0) return;

    // A 400 can be a timeout, so it is believed only when repeated. The halves of such a batch need no second try.
    const isStillWanted = (): boolean => batch.every((subject) => outcomes.wanted(subject).length === subject.length);
    let error = await this.#writeWithRetries(writes, isStillWanted);
    if (error !== OUTDATED && error?.failure === "refused" && (!isSuspect || writes.length === 1)) {
      error = await this.#writeWithRetries(writes, isStillWanted);
    }
    if (error === OUTDATED) return this.send(batch, outcomes, isSuspect);
    if (error === undefined) return outcomes.written(writes);

    const [only] = writes;
    if (error.failure === "throttled") return this.#repack(batch, outcomes);
    if (only !== undefined && writes.length === 1) {
      this.#unanswered.delete(only);
      return outcomes.rejected(only, error.message);
    }
    if (error.failure === "too-large") {
      this.shrink(batch);
      return this.#repack(batch, outcomes);
    }
    for (const half of halves(batch)) await this.send(half, outcomes, true);
  }

  /**
   * One try, once the rate allows it and the journal has the writes. `stillWanted` is asked at the last moment, and only
   * what it gives is sent. A throttle has been sat out by the time that this returns.
   * `signal` ends the request. It throws for a failure that no further try can mend.
   */
  async attempt(
    writes: readonly Write[],
    stillWanted: () => readonly Write[],
    signal = this.run.deadline,
  ): Promise<Attempt> {
    await this.#pacer.turn(writes.length, this.run.signal);
    await this.journal?.record(writes.filter((write) => !write.isJournaled));
    for (const write of writes) write.isJournaled = true;
    const sent = stillWanted();
    if (sent.length === 0) return { sent };

    const error = await this.#try(sent, signal);
    if (error?.failure === "throttled") await this.#sitOut(error);
    else if (error?.failure !== "transient") this.#stall = { throttles: 0, ms: 0 };
    if (error === undefined) this.#pacer.accepted(sent.length);
    return { sent, error };
  }

  /** Half may be well under the store's real limit, so subjects are cut at that size only once one was too large alone. */
  shrink(tooLarge: Batch): void {
    const entries = entriesIn(tooLarge);
    const half = Math.floor(entries / 2);
    const smaller = entries > FREE_PLAN_ENTRIES && half < 2 * FREE_PLAN_ENTRIES ? FREE_PLAN_ENTRIES : half;
    this.#safeEntries = Math.min(this.#safeEntries, smaller);
    this.#maxEntries = Math.min(this.#maxEntries, tooLarge.length === 1 ? smaller : entries - 1);
  }

  async #repack(batch: Batch, outcomes: Outcomes): Promise<void> {
    const queue = [...batch];
    while (entriesIn(queue) > 0) await this.send(takeBatch(queue, this.capacity), outcomes);
  }

  /** Tries through lost connections and 5xx. Returns the store's objection, if any, having sat out a throttle. */
  async #writeWithRetries(
    writes: readonly Write[],
    isStillWanted: () => boolean,
  ): Promise<StoreError | typeof OUTDATED | undefined> {
    const { clock, signal } = this.run;
    for (let tries = 1; ; tries++) {
      const { sent, error } = await this.attempt(writes, () => (isStillWanted() ? writes : []));
      if (sent.length === 0) return OUTDATED;
      if (error?.failure !== "transient") return error;

      if (tries === TRANSIENT.tries) {
        throw new FactsyncError(`a write failed ${tries} times, and may have landed: ${error.message}`, {
          cause: error,
        });
      }
      await clock.sleep(Math.max(backoffMs(TRANSIENT, tries), pauseAskedBy(error)), signal);
    }
  }

  async #try(writes: readonly Write[], signal: AbortSignal): Promise<StoreError | undefined> {
    signal.throwIfAborted();
    try {
      await this.run.store.write(writes, signal);
      if (this.#unanswered.size > 0) for (const write of writes) this.#unanswered.delete(write);
      return undefined;
    } catch (error) {
      const wasAnswered = error instanceof StoreError && error.failure !== "transient";
      for (const write of wasAnswered ? [] : writes) {
        write.wasUnanswered = true;
        this.#unanswered.add(write);
      }
      if (error instanceof StoreError && error.failure !== "fatal") return error;
      throw error;
    }
  }

  async #sitOut(error: StoreError): Promise<void> {
    const { throttles, ms } = this.#stall;
    const backoff = backoffMs(THROTTLED, throttles + 1);
    // `Retry-After: 0` is taken at its word only the first few times.
    const pause = Math.max(error.retryAfterMs ?? backoff, Math.min(throttles * 50, 1000));
    if (ms + pause > THROTTLED.patienceMs) {
      this.#stall = { throttles, ms: 0 };
      const patience = duration(THROTTLED.patienceMs);
      throw new FactsyncError(`the store will take no write within ${patience}: ${error.message}`, { cause: error });
    }
    this.#stall = { throttles: throttles + 1, ms: ms + pause };
    await this.#pacer.throttled(pause, this.run.signal);
  }
}
