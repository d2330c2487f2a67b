import { FactsyncError } from "../../facts/errors.js";
import { asOutcome } from "../../plan/look.js";
import type { Run } from "../../run/run.js";
import { backoffMs } from "../../support/backoff.js";
import type { Context } from "../context.js";
import type { Family } from "../state/family.js";
import { withChildSignal, withTimeout } from "../support/tasks.js";
import { type Polled, type PollRequest, poll } from "./poll.js";
import type { SourceTracker } from "./source-tracker.js";

export const READ_BACKOFF = { firstMs: 500, longestMs: 10_000 };
/** A family shares a read with others only if its queries are this quick, and all of them together are that quick. */
const QUICK_MS = { each: 500, together: 2000 };
/** How much longer than twice its usual time a shared read may take. Then its families are read separately. */
const SHARED_PATIENCE_MS = 1000;
/** Reads that grants ask for begin no more often than this. */
const SHORTEST_PERIOD_MS = 200;
const TOO_SLOW = new FactsyncError("the shared read took too long");

/** One family, while it is polled. */
class Member {
  /** Set while a read of it, or the work on that read's changes, is under way. */
  work: Promise<void> | undefined;
  version: string | undefined;
  /** How long its own queries took at its last read. Infinite if that is not known, or that read failed. */
  queryMs = Infinity;
  /** How long its last read took in all, with the queries of any others. */
  readMs = 0;
  failures = 0;
  /** Times on the clock. */
  restUntil = -Infinity;
  nextPollAt = -Infinity;

  constructor(
    readonly tracker: SourceTracker,
    readonly signal: AbortSignal,
  ) {}

  get dueAt(): number {
    if (this.work !== undefined) return Infinity;
    return this.tracker.family.reads.isReadWanted ? this.restUntil : Math.max(this.restUntil, this.nextPollAt);
  }
}

/**
 * Polls the families that read one set of databases and files.
 *
 * Families whose queries are quick are read together, on one connection and from one snapshot. A family that is slow,
 * failing or not yet timed is read by itself, so that no other waits for it. A source is left alone after a read for at
 * least as long as the read took.
 */
export class Poller {
  readonly #members = new Set<Member>();

  constructor(
    private readonly context: Context,
    private readonly intervalMs: number,
  ) {}

  /** Polls a family for as long as `goesOn` holds. When this returns or throws, no read of it is under way. */
  async follow(tracker: SourceTracker, signal: AbortSignal, goesOn: () => boolean): Promise<void> {
    const { changed } = this.context;
    const member = new Member(tracker, signal);
    this.#members.add(member);
    changed.notify();
    try {
      await changed.until(() => !goesOn(), signal);
    } finally {
      this.#members.delete(member);
      await member.work;
    }
  }

  async runForever(): Promise<never> {
    const { changed, run, spawn } = this.context;
    for (;;) {
      await changed.untilTime(() => Math.min(...[...this.#members].map(({ dueAt }) => dueAt)), run.signal);
      const now = run.clock.now();
      const sharing = quickAmong([...this.#members].filter(({ work }) => work === undefined));
      const rested = sharing.filter(({ restUntil }) => restUntil <= now);
      const alone = [...this.#members].filter((member) => member.dueAt <= now && !sharing.includes(member));
      const rounds = alone.map((member) => [member]);
      if (rested.some(({ dueAt }) => dueAt <= now)) rounds.push(rested);
      for (const members of rounds) spawn(() => this.#startRound(members));
    }
  }

  #startRound(members: readonly Member[]): Promise<unknown> {
    const { changed, files, run } = this.context;
    return files.step(run.signal, (step) => {
      const reading = this.#read(step, members);
      for (const member of members) {
        member.work = this.#takeRead(step, member, reading).finally(() => {
          member.work = undefined;
          changed.notify();
        });
      }
      return Promise.all(members.map(({ work }) => work));
    });
  }

  /** Undefined if the read was given up: it took too long, or the lease of one of its families ended. */
  async #read(step: Run, members: readonly Member[]): Promise<Map<Family, Polled> | undefined> {
    const { clock } = step;
    const started = clock.now();
    const requests = members.map(({ tracker: { family }, version }): PollRequest => {
      const isWhole = family.reads.begin();
      return { family, version: isWhole ? undefined : version };
    });
    const read = (signal: AbortSignal): Promise<Map<Family, Polled>> =>
      poll(this.context, { ...step, signal }, requests);
    const patienceMs = SHARED_PATIENCE_MS + 2 * Math.max(sumOf(members), ...members.map(({ readMs }) => readMs));
    const signals = [step.signal, ...members.map(({ signal }) => signal)];
    try {
      const polled = await withChildSignal(signals, ({ signal }) =>
        members.length === 1 ? read(signal) : withTimeout({ clock, signal }, patienceMs, TOO_SLOW, read),
      );
      for (const [family, { position }] of polled) family.reads.arriveAt(position);
      for (const member of members) this.#schedule(member, started, polled.get(member.tracker.family));
      return polled;
    } catch (error) {
      step.signal.throwIfAborted();
      if (error !== TOO_SLOW && !signals.some(({ aborted }) => aborted)) throw error;
      return undefined;
    }
  }

  #schedule(member: Member, started: number, polled: Polled | undefined): void {
    const now = this.context.run.clock.now();
    member.nextPollAt = started + this.intervalMs;
    const tookMs = now - started;
    // A read that was slow just once has probably waited for a lock, and has not loaded the database.
    const restMs = member.readMs === 0 ? tookMs : Math.min(tookMs, 2 * member.readMs);
    member.restUntil = Math.max(now + restMs, started + Math.min(this.intervalMs, SHORTEST_PERIOD_MS));
    if (polled?.kind === "read") member.readMs = tookMs;
  }

  async #takeRead(step: Run, member: Member, reading: Promise<Map<Family, Polled> | undefined>): Promise<void> {
    const { tracker } = member;
    const polled = (await reading)?.get(tracker.family);
    if (polled?.kind === "unchanged") return tracker.takeChanges(step, [], polled.position);
    member.version = undefined;
    member.queryMs = Infinity;
    if (polled === undefined) return tracker.family.reads.abandon();

    const failure = await tracker.takeWholeRead(step, polled.sources, polled.position).catch(asOutcome);
    if (failure instanceof Error) return this.#handleFailure(member, failure);
    member.version = polled.version;
    member.queryMs = polled.queryMs;
    member.failures = 0;
    tracker.family.reads.timeWholeRead(member.readMs);
  }

  #handleFailure(member: Member, { message }: Error): void {
    const { family } = member.tracker;
    const { clock, signal } = this.context.run;
    signal.throwIfAborted();
    member.failures++;
    const restMs = Math.min(member.restUntil - clock.now(), READ_BACKOFF.longestMs);
    member.restUntil = clock.now() + Math.max(restMs, backoffMs(READ_BACKOFF, member.failures));
    family.reads.abandon();
    family.handle({ name: "read failed", error: message });
  }
}

/** The quickest members, for as long as they are quick enough together. */
function quickAmong(members: readonly Member[]): Member[] {
  const quick: Member[] = [];
  for (const member of members
    .filter(({ queryMs }) => queryMs <= QUICK_MS.each)
    .sort((a, b) => a.queryMs - b.queryMs)) {
    if (sumOf(quick) + member.queryMs <= QUICK_MS.together) quick.push(member);
  }
  return quick;
}

function sumOf(members: readonly Member[]): number {
  return members.reduce((sum, { queryMs }) => sum + queryMs, 0);
}
