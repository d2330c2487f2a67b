import type { Database, Entry } from "../../config/config.js";
import { FactsyncError, messageOf } from "../../facts/errors.js";
import { asOutcome } from "../../plan/look.js";
import { gistOf } from "../../run/warnings.js";
import { backoffMs } from "../../support/backoff.js";
import type { Context } from "../context.js";
import type { ChangeStream, StreamOptions, StreamSnapshot } from "../sources/contract.js";
import type { Family } from "../state/family.js";
import type { Moment } from "../state/position.js";
import { withChildSignal } from "../support/tasks.js";

const REOPEN_BACKOFF = { firstMs: 250, longestMs: 10_000 };
/** How often a database that cannot be streamed is asked again, in case that has been set up since. */
const ASK_AGAIN_MS = 60_000;
/** How long families wait for a stream before they poll: at the start, and after it has broken. */
const OPENING_PATIENCE_MS = { first: 15_000, again: 2000 };
/** How long the next snapshot waits for families that are still working on the last. Keeping in step saves sessions. */
const STRAGGLER_WAIT_MS = 50;
/** While every family is busy, snapshots are taken only this often. */
const BUSY_WAIT_MS = 5000;

/** A snapshot that several families use. It is released when the last of them has done with it. */
export class SharedSnapshot {
  #users = 1;

  constructor(
    readonly stream: ChangeStream,
    readonly snapshot: StreamSnapshot,
    readonly moment: Moment,
    readonly unixMs: number,
  ) {}

  retain(): this {
    this.#users++;
    return this;
  }

  release(): void {
    this.#users--;
    if (this.#users === 0) this.snapshot.release();
  }
}

export type StreamState =
  | { readonly name: "opening" }
  | { readonly name: "open"; readonly latest: SharedSnapshot }
  | { readonly name: "unavailable"; reasonFor(entry: Entry): string | undefined };

/**
 * One database's change stream, and its latest snapshot. The stream is open while some family that reads it has a lease.
 * Each family moves from snapshot to snapshot at its own pace, so one that is slow holds up no other.
 */
export class SharedStream {
  #state: StreamState = { name: "opening" };
  #lastCause = "";

  constructor(
    private readonly context: Context,
    readonly db: Database,
    private readonly families: readonly Family[],
    private readonly open: (options: StreamOptions) => Promise<ChangeStream>,
  ) {}

  get state(): StreamState {
    return this.#state;
  }

  async runForever(): Promise<never> {
    const { changed, run } = this.context;
    for (;;) {
      await changed.until(() => this.#isWanted, run.signal);
      await this.#whileWanted((signal) => this.#keepOpen(signal));
      this.#setState({ name: "opening" });
    }
  }

  get #isWanted(): boolean {
    return this.families.some(({ phase }) => "lease" in phase);
  }

  async #whileWanted(work: (signal: AbortSignal) => Promise<never>): Promise<void> {
    const { changed, run } = this.context;
    await withChildSignal([run.signal], async (wanted) => {
      const stop = (): void => wanted.abort(new FactsyncError(`db ${this.db.name}: the stream is no longer needed`));
      changed.until(() => !this.#isWanted, wanted.signal).then(stop, () => {});
      await work(wanted.signal).catch((error: unknown) => {
        if (!wanted.signal.aborted) throw error;
      });
    });
  }

  async #keepOpen(signal: AbortSignal): Promise<never> {
    const { clock, warn, strict } = this.context.run;
    this.#beginOpening(OPENING_PATIENCE_MS.first, signal);
    for (let failures = 0; ; ) {
      const started = clock.now();
      const stream = await this.open({ signal, warn, strict }).catch(asOutcome);
      signal.throwIfAborted();
      if (!(stream instanceof Error) && !this.#isOfUse(stream)) {
        await stream.close();
        this.#setState({ name: "unavailable", reasonFor: (entry) => stream.polled.get(entry) });
        await clock.sleep(ASK_AGAIN_MS, signal);
        continue;
      }

      const cause = stream instanceof Error ? stream.message : await this.#follow(stream, signal);
      const hasLasted = !(stream instanceof Error) && clock.now() - started > REOPEN_BACKOFF.longestMs;
      failures = hasLasted ? 1 : failures + 1;
      // A stream that breaks over and over must not leave its fact types unread.
      if (stream instanceof Error || failures > 2) this.#setState({ name: "unavailable", reasonFor: () => cause });
      else this.#beginOpening(OPENING_PATIENCE_MS.again, signal);
      await clock.sleep(backoffMs(REOPEN_BACKOFF, failures), signal);
    }
  }

  #isOfUse({ polled }: ChangeStream): boolean {
    return this.families.some(({ members }) => members.every((entry) => !polled.has(entry)));
  }

  #beginOpening(patienceMs: number, signal: AbortSignal): void {
    const opening: StreamState = { name: "opening" };
    this.#setState(opening);
    const giveUp = (): void => {
      if (this.#state === opening)
        this.#setState({ name: "unavailable", reasonFor: () => "the stream is not open yet" });
    };
    this.context.changed.until(() => this.#state !== opening, signal, patienceMs).then(giveUp, () => {});
  }

  /** Takes snapshots until the stream ends, and returns why it did. */
  async #follow(stream: ChangeStream, signal: AbortSignal): Promise<string> {
    const { log, run, sequence } = this.context;
    const openedAt = run.clock.now();
    try {
      return await withChildSignal([signal, stream.ended], async ({ signal: live }): Promise<never> => {
        for (;;) {
          const begun = sequence();
          const unixMs = run.clock.unixMs();
          const snapshot = await stream.takeSnapshot();
          const latest = new SharedSnapshot(stream, snapshot, { begun, ended: sequence() }, unixMs);
          this.#setState({ name: "open", latest });
          await this.#untilNextIsDue(latest, live);
        }
      });
    } catch (error) {
      signal.throwIfAborted();
      const cause = messageOf(stream.ended.aborted ? stream.ended.reason : asOutcome(error));
      const isNews = gistOf(cause) !== this.#lastCause || run.clock.now() - openedAt > ASK_AGAIN_MS;
      if (isNews) log.notice(`Starting to stream again, after: ${cause}`);
      this.#lastCause = gistOf(cause);
      for (const family of this.#readers) family.handle({ name: "gap" });
      return cause;
    } finally {
      this.#setState({ name: "opening" });
      await stream.close();
    }
  }

  async #untilNextIsDue({ stream, moment }: SharedSnapshot, signal: AbortSignal): Promise<void> {
    const { changed } = this.context;
    const isDoneOrBehind = ({ reads: { last, current }, phase }: Family): boolean =>
      current === undefined
        ? last?.snapshots.get(this.db) === moment || phase.name === "failing"
        : current.snapshots.get(this.db) !== moment;
    await changed.until(() => this.#readers.every(isDoneOrBehind), signal, STRAGGLER_WAIT_MS);
    await changed.until(() => this.#readers.some(({ reads }) => reads.current === undefined), signal, BUSY_WAIT_MS);

    const isRequested = (): boolean => this.#readers.some(({ reads }) => reads.wantedAfter >= moment.begun);
    await withChildSignal([signal], async (waiting) => {
      const requested = changed.until(isRequested, waiting.signal).catch(() => {});
      await Promise.race([stream.waitForCommit(waiting.signal), requested]);
      waiting.abort(null);
    });
    signal.throwIfAborted();
  }

  get #readers(): Family[] {
    return this.families.filter(({ mode, phase }) => mode?.name === "streamed" && "lease" in phase);
  }

  #setState(state: StreamState): void {
    if (this.#state.name === "open") this.#state.latest.release();
    this.#state = state;
    this.context.changed.notify();
  }
}
