import pLimit from "p-limit";
import type { Entry } from "../config/config.js";
import { desiredOf, healthOf, readSourceRows, type SourceRows, type SourceSet } from "../desired/read.js";
import type { RowSet } from "../diff/row-set.js";
import { type Changes, succeeded } from "../plan/look.js";
import { listOnce } from "../plan/narrow.js";
import { type Run, untilAborted } from "../run/run.js";
import type { Context, Feed } from "./context.js";
import type { Follower } from "./follower.js";
import type { Intake } from "./intake.js";
import { type Mark, Marks } from "./marks.js";
import { Turns } from "./turns.js";

/** How much longer than usual a read may take before we suspect that one query, on a locked table say, holds up all. */
const PATIENCE_MS = 3000;
const MOST_APART = 4;

interface Rows {
  readonly sources: ReadonlyMap<Entry, SourceSet>;
  /** For each selected fact type. */
  readonly desired: readonly RowSet[];
}

/** A follower's last read, which the next is compared with. */
interface Baseline extends Rows {
  readonly mark: Mark;
  /** Its share of the time that the read took. */
  readonly readMs: number;
}

/** Follows any source by reading it again, and comparing it with the last read rather than with the store. */
export class Poller implements Feed {
  readonly mode = "polled";
  readonly #baselines = new Map<Follower, Baseline>();
  readonly #turns: Turns<Follower>;
  readonly #few = pLimit(MOST_APART);
  readonly #marks: Marks;

  constructor(
    private readonly context: Context,
    private readonly intake: Intake,
    private readonly intervalMs: number,
  ) {
    this.#turns = new Turns(context.run.signal);
    this.#marks = new Marks(context.run);
    context.keeper.pin(() =>
      [...this.#baselines.values()].flatMap(({ sources, desired }) => [...sources.values(), ...desired]),
    );
  }

  async runForever(): Promise<never> {
    const { clock, signal } = this.context.run;
    try {
      for (let pause = this.intervalMs; ; ) {
        await clock.sleep(pause, signal);
        const started = clock.now();
        const readMs = await this.#round();
        // A source is left alone for at least as long as it took to read.
        pause = Math.max(this.intervalMs, 2 * readMs) - (clock.now() - started);
      }
    } finally {
      await this.#marks.close();
    }
  }

  catchUp(followers: readonly Follower[]): Promise<void> {
    return this.#turns.take(followers, async () => void (await this.#pollTracked(followers)));
  }

  read(run: Run, followers: readonly Follower[], atSnapshot: () => void): Promise<SourceRows> {
    return this.#turns.take(followers, async () => {
      // A pass is the remedy for whatever else has gone wrong, so it does not take a mark's word for anything.
      const { sources, seenAt } = await this.#poll(run, followers, true);
      for (const follower of followers) follower.seenAt = seenAt;
      atSnapshot();
      return sources;
    });
  }

  /** Polls the followers together, and says how long the read took. If that hangs, each goes its own way for once. */
  async #round(): Promise<number> {
    const followers = [...this.#baselines.keys()].filter((follower) => this.#turns.isFree(follower));
    const usualMs = followers.reduce((sum, follower) => sum + (this.#baselines.get(follower)?.readMs ?? 0), 0);
    const patience = new AbortController();
    const timer = followers.length > 1 ? setTimeout(() => patience.abort(), PATIENCE_MS + 2 * usualMs) : undefined;
    try {
      return await this.#turns.take(followers, () => this.#pollTracked(followers, patience.signal));
    } catch (error) {
      if (!patience.signal.aborted || error !== patience.signal.reason) throw error;
      for (const follower of followers) this.context.spawn(() => this.#apart(follower));
      return 0;
    } finally {
      clearTimeout(timer);
    }
  }

  #apart(follower: Follower): Promise<unknown> {
    return this.#turns.take([follower], () => this.#few(() => this.#pollTracked([follower])));
  }

  async #pollTracked(followers: readonly Follower[], patience?: AbortSignal): Promise<number> {
    for (const follower of followers) {
      if (follower.feed !== this || !follower.isTracking) this.#baselines.delete(follower);
    }
    const tracked = followers.filter((follower) => this.#baselines.has(follower));
    return (await this.context.keeper.step((run) => this.#poll(run, tracked, false, patience))).readMs;
  }

  /** `patience` can end it only while it reads, when nothing has been handed over. */
  async #poll(
    run: Run,
    followers: readonly Follower[],
    isForced: boolean,
    patience?: AbortSignal,
  ): Promise<{ sources: SourceRows; seenAt: number; readMs: number }> {
    const signal = patience === undefined ? run.signal : AbortSignal.any([run.signal, patience]);
    const seenAt = Date.now();
    const marking = followers.map(async (follower) => [follower, await this.#marks.of(follower.family)] as const);
    const marks = new Map(await untilAborted(signal, Promise.all(marking)));
    const isDue = (follower: Follower): boolean =>
      isForced || marks.get(follower) === undefined || marks.get(follower) !== this.#baselines.get(follower)?.mark;
    const due = followers.filter(isDue);
    const started = run.clock.now();
    const readable = due.flatMap((follower) => (marks.get(follower) instanceof Error ? [] : follower.family));
    const sources = new Map(await readSourceRows({ ...run, signal }, readable));
    for (const [{ family }, mark] of marks) {
      if (mark instanceof Error) for (const entry of family) sources.set(entry, mark);
    }
    const readMs = run.clock.now() - started;

    const found = new Map<Follower, readonly Changes[]>(followers.map((follower) => [follower, []]));
    for (const follower of due) {
      const before = this.#baselines.get(follower);
      const now = await rowsOf(run, follower, sources);
      this.#baselines.delete(follower);
      if (follower.feed !== this) found.delete(follower);
      else if (now instanceof Error) follower.halt(now);
      else {
        this.#baselines.set(follower, { ...now, mark: marks.get(follower), readMs: readMs / due.length });
        for (const entry of follower.family) follower.gate.observe(entry, () => healthOf(sources, entry));
        if (before !== undefined && !(isForced && follower.isBehind))
          found.set(follower, await difference(run, follower, before, now));
      }
    }
    await this.intake.moved(run, found, seenAt);
    return { sources, seenAt, readMs };
  }
}

async function rowsOf(run: Run, { entries, family }: Follower, all: SourceRows): Promise<Rows | Error> {
  const sources = new Map<Entry, SourceSet>();
  for (const entry of family) {
    const rows = all.get(entry) ?? new RangeError("a source was not read");
    if (rows instanceof Error) return rows;
    sources.set(entry, rows);
  }
  const desired: RowSet[] = [];
  for (const entry of entries) {
    const rows = await desiredOf(run.workspace, entry, family, sources);
    if (rows instanceof Error) return rows;
    desired.push(rows);
  }
  return { sources, desired };
}

async function difference(run: Run, { entries }: Follower, before: Rows, now: Rows): Promise<Changes[]> {
  const changes: Changes[] = [];
  for (const [i, { factType }] of entries.entries()) {
    const [earlier, later] = [before.desired[i], now.desired[i]];
    if (earlier === undefined || later === undefined) throw new RangeError("a baseline lacks a fact type");
    const { onlyLeft: add, onlyRight: remove } = await run.sets.difference(later, earlier);
    changes.push({ factType, add, remove });
  }
  return succeeded(await listOnce(run, changes));
}
