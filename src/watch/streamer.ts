import pLimit from "p-limit";
import type { Database, Entry } from "../config/config.js";
import { readSourceRows, type SourceRows } from "../desired/read.js";
import { FactsyncError } from "../facts/errors.js";
import { asOutcome, type Changes } from "../plan/look.js";
import type { Run } from "../run/run.js";
import type { Context, Feed } from "./context.js";
import type { Follower } from "./follower.js";
import { databasesOf } from "./groups.js";
import type { Intake } from "./intake.js";
import { netChanges } from "./net-changes.js";
import { Stream } from "./postgres/stream.js";
import { readFromStreams } from "./stream-rows.js";

const RETRY = { firstMs: 250, longestMs: 10_000 };
/** How often a database that cannot be streamed is asked again, in case that has been set up since. */
const ASK_AGAIN_MS = 60_000;

/** Follows PostgreSQL's own account of its changes, for those followers that allow it. The others it leaves to polling. */
export class Streamer implements Feed {
  readonly mode = "streamed";
  readonly #turn = pLimit(1);
  #streams = new Map<Database, Stream>();
  /** Aborts, with the cause, when a stream is found broken. */
  #broken = new AbortController();

  constructor(
    private readonly context: Context,
    private readonly intake: Intake,
    private readonly poller: Feed,
    private readonly followers: readonly Follower[],
  ) {}

  async runForever(): Promise<never> {
    const { bell, run } = this.context;
    for (let failures = 0; ; ) {
      await bell.until(() => this.followers.some(({ lease }) => lease.isHeld));
      const started = run.clock.now();
      const failure = await this.#follow().finally(() => this.#close());
      if (failure === undefined || run.clock.now() - started > RETRY.longestMs) failures = 0;
      const pause = failure === undefined ? ASK_AGAIN_MS : Math.min(RETRY.firstMs * 2 ** failures++, RETRY.longestMs);
      // A stream that breaks over and over must not leave its fact types with no feed at all.
      for (const follower of this.followers) {
        if (follower.feed === undefined && pause > 1000) this.#assign(follower, this.poller, failure?.message);
      }
      await run.clock.sleep(pause, run.signal);
    }
  }

  async catchUp(): Promise<void> {
    await this.#turn(() => this.#tick());
  }

  async read(run: Run, followers: readonly Follower[], atSnapshot: () => void): Promise<SourceRows> {
    const { sources } = await this.#turn(async () => {
      await this.#tick();
      const entries = followers.flatMap(({ feed, family }) => (feed === this ? family : []));
      atSnapshot();
      // Begun in this turn, so that it shares the snapshot, but not waited for: ticks go on beside it.
      return { sources: readSourceRows(run, entries, undefined, readFromStreams(this.#streams, entries)) };
    });
    return sources;
  }

  /** Streams until that fails, and returns why. Returns nothing if there is nothing to stream. */
  async #follow(): Promise<Error | undefined> {
    const { run } = this.context;
    const failures = await this.#open();
    for (const follower of this.followers) {
      const reasons = databasesOf(follower.family).flatMap((db) => [
        failures.get(db)?.message,
        ...follower.family.map((entry) => this.#streams.get(db)?.polled.get(entry)),
      ]);
      const reason = reasons.find((found) => found !== undefined);
      this.#assign(follower, reason === undefined ? this : this.poller, reason);
    }
    const [failure] = failures.values();
    if (this.#streamed.length === 0) return failure;

    const broken = new AbortController();
    this.#broken = broken;
    // Opening the others again takes a gap in these, so it waits a while.
    const retryAt = failure === undefined ? Infinity : run.clock.now() + ASK_AGAIN_MS;
    while (!broken.signal.aborted && run.clock.now() < retryAt && this.#streamed.some(({ lease }) => lease.isHeld)) {
      const woken = new AbortController();
      await Promise.race(this.#live.map(([, stream]) => stream.wait(woken.signal))).finally(() => woken.abort(null));
      await this.catchUp();
    }
    for (const follower of this.#streamed) follower.follow(undefined);
    const cause: unknown = broken.signal.reason;
    if (cause instanceof Error) this.context.notice(`Starting to stream again, after: ${cause.message}`);
    return cause instanceof Error ? cause : new FactsyncError("the stream is being opened again");
  }

  async #open(): Promise<Map<Database, Error>> {
    const { warn, signal } = this.context.run;
    const entries = this.followers.flatMap(({ family }) => family);
    const failures = new Map<Database, Error>();
    const open = async (db: Database): Promise<void> => {
      const own = entries.filter((entry: Entry) => databasesOf([entry]).includes(db));
      const stream = await Stream.open(db, own, warn, signal).catch(asOutcome);
      if (stream instanceof Error) failures.set(db, stream);
      else this.#streams.set(db, stream);
    };
    await Promise.all(databasesOf(entries).map(open));
    signal.throwIfAborted();
    return failures;
  }

  /** Moves every stream on, and hands over what has changed. A failure ends the streaming, and is not the caller's. */
  async #tick(): Promise<void> {
    const { keeper, run } = this.context;
    const followers = this.#streamed;
    if (followers.length === 0) return run.signal.throwIfAborted();
    await keeper.step(async (step) => {
      const seenAt = Date.now();
      const found = new Map<Follower, readonly Changes[]>();
      try {
        const moves = new Map(
          await Promise.all(
            this.#live.map(async ([db, stream]) => [db, { stream, moved: await stream.tick(run.strict) }] as const),
          ),
        );
        for (const follower of followers.filter(({ isTracking }) => isTracking)) {
          const changes = await netChanges(step.workspace, follower, moves);
          if (changes === "whole") follower.fallBehind();
          else found.set(follower, changes);
        }
      } catch (error) {
        run.signal.throwIfAborted();
        this.#broken.abort(asOutcome(error));
        for (const follower of followers) follower.follow(undefined);
        return;
      }
      await this.intake.moved(step, found, seenAt);
      for (const follower of followers) follower.seenAt = seenAt;
    });
  }

  #assign(follower: Follower, feed: Feed, reason: string | undefined): void {
    const isNews = follower.hasSynced && (feed === this ? follower.reason !== undefined : follower.feed !== feed);
    if (isNews) this.context.notice(`${follower.name} is now ${feed.mode}${reason === undefined ? "" : `: ${reason}`}`);
    follower.follow(feed, reason);
  }

  get #streamed(): Follower[] {
    return this.followers.filter(({ feed }) => feed === this);
  }

  get #live(): [Database, Stream][] {
    return [...this.#streams].filter(([, stream]) => stream.streamed.length > 0);
  }

  async #close(): Promise<void> {
    const streams = [...this.#streams.values()];
    this.#streams = new Map();
    await Promise.all(streams.map((stream) => stream.close()));
  }
}
