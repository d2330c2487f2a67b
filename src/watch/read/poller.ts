import { FactsyncError } from "../../facts/errors.js";
import { asOutcome } from "../../plan/look.js";
import type { Run } from "../../run/run.js";
import { TableLocked } from "../../sources/lock-patience.js";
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
/** Beside the shared read. More would take the connections that the application needs. */
const MOST_SEPARATE_READS = 4;
/** While tables are locked, their readers are tried again this often between them. */
const LOCKED_RETRY_MS = 250;
/** A table that stays locked for this long fails its readers. */
const LOCKED_FAILURE_MS = 20_000;
const TOO_SLOW = new FactsyncError("the shared read took too long");

interface Round {
  readonly members: readonly Member[];
  readonly isShared: boolean;
  /** On the clock. */
  readonly dueAt: number;
}

/** One family, while it is polled. */
class Member {
  /** Set while a read of it, or the work on that read's changes, is under way. */
  work: Promise<void> | undefined;
  version: string | undefined;
  /** How long its own queries took at its last read. Infinite if that is not known, or that read failed. */
  queryMs = Infinity;
  /** How long its last good read took in all, with the queries of any others, and how long its last try did. */
  readMs = 0;
  lastTryMs = 0;
  isLockedOut = false;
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
 * failing or not yet timed is read by itself, so that no other waits for it. A source is left alone after a read for
 * about as long as the read took.
 */
export class Poller {
  readonly #members = new Set<Member>();
  /** The reads that are under way. Each has a connection. */
  readonly #reads = { shared: 0, separate: 0 };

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
      await changed.untilTime(() => this.#nextRound().dueAt, run.signal);
      const { members, isShared, dueAt } = this.#nextRound();
      if (dueAt <= run.clock.now()) spawn(() => this.#startRound(members, isShared));
    }
  }

  /** The read to begin next, among those for which there is a free connection. */
  #nextRound(): Round {
    const now = this.context.run.clock.now();
    const idle = [...this.#members].filter(({ work }) => work === undefined);
    const quick = quickAmong(idle);
    const rounds: Round[] = [];
    if (this.#reads.shared === 0) {
      const dueAt = Math.min(...quick.map((member) => member.dueAt));
      rounds.push({ members: quick.filter(({ restUntil }) => restUntil <= now), isShared: true, dueAt });
    }
    if (this.#reads.separate < MOST_SEPARATE_READS) {
      const others = idle.filter((member) => !quick.includes(member));
      rounds.push(...others.map((member) => ({ members: [member], isShared: false, dueAt: member.dueAt })));
    }
    const none: Round = { members: [], isShared: false, dueAt: Infinity };
    return rounds.reduce((first, round) => (round.dueAt < first.dueAt ? round : first), none);
  }

  #startRound(members: readonly Member[], isShared: boolean): Promise<unknown> {
    const { changed, files, run } = this.context;
    const kind = isShared ? "shared" : "separate";
    return files.step(run.signal, (step) => {
      this.#reads[kind]++;
      const reading = this.#read(step, members, isShared).finally(() => {
        this.#reads[kind]--;
        changed.notify();
      });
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
  async #read(step: Run, members: readonly Member[], isShared: boolean): Promise<Map<Family, Polled> | undefined> {
    const { clock } = step;
    const started = clock.now();
    const requests = members.map(({ tracker: { family }, version }): PollRequest => {
      const isWhole = family.reads.begin();
      return { family, version: isWhole ? undefined : version };
    });
    // A read that waited for a lock would keep a connection from the others. So it gives up, and is tried again soon.
    const readOptions = { ...step.readOptions, lockPatienceSeconds: 0 };
    const read = (signal: AbortSignal): Promise<Map<Family, Polled>> =>
      poll(this.context, { ...step, signal, readOptions }, requests);
    const patienceMs = SHARED_PATIENCE_MS + 2 * Math.max(sumOf(members), ...members.map(({ readMs }) => readMs));
    const signals = [step.signal, ...members.map(({ signal }) => signal)];
    try {
      const polled = await withChildSignal(signals, ({ signal }) =>
        isShared ? withTimeout({ clock, signal }, patienceMs, TOO_SLOW, read) : read(signal),
      );
      for (const [family, { position }] of polled) family.reads.arriveAt(position);
      for (const member of members) this.#schedule(member, started);
      return polled;
    } catch (error) {
      step.signal.throwIfAborted();
      if (error !== TOO_SLOW && !signals.some(({ aborted }) => aborted)) throw error;
      return undefined;
    }
  }

  #schedule(member: Member, started: number): void {
    const now = this.context.run.clock.now();
    member.nextPollAt = started + this.intervalMs;
    const tookMs = now - started;
    // A read that was slow just once has probably waited for something, and has not loaded the database.
    const restMs = member.readMs === 0 ? tookMs : Math.min(tookMs, 2 * member.readMs);
    member.restUntil = Math.max(now + restMs, started + Math.min(this.intervalMs, SHORTEST_PERIOD_MS));
    member.lastTryMs = tookMs;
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
    member.readMs = member.lastTryMs;
    member.failures = 0;
    if (member.isLockedOut) this.#retryLockedOut();
    tracker.family.reads.timeWholeRead(member.readMs);
  }

  #handleFailure(member: Member, error: Error): void {
    const { family } = member.tracker;
    const { clock, signal } = this.context.run;
    const now = clock.now();
    signal.throwIfAborted();
    family.reads.abandon();
    member.isLockedOut = isTableLocked(error);
    if (member.isLockedOut) {
      const lockedOut = [...this.#members].filter(({ isLockedOut }) => isLockedOut);
      member.restUntil = now + LOCKED_RETRY_MS * Math.max(2, lockedOut.length);
      if (now - (family.reads.busySince ?? now) < LOCKED_FAILURE_MS) return;
    } else {
      member.failures++;
      const restMs = Math.min(member.restUntil - now, READ_BACKOFF.longestMs);
      member.restUntil = now + Math.max(restMs, backoffMs(READ_BACKOFF, member.failures));
    }
    family.handle({ name: "read failed", error: error.message });
  }

  /** One reader of a locked table has got through, so the others probably can too. */
  #retryLockedOut(): void {
    for (const member of this.#members) {
      if (member.isLockedOut && member.work === undefined) member.restUntil = this.context.run.clock.now();
      member.isLockedOut = false;
    }
  }
}

function isTableLocked(error: unknown): boolean {
  return error instanceof TableLocked || (error instanceof Error && isTableLocked(error.cause));
}

/** The quickest members, for as long as they are quick enough together. */
function quickAmong(members: readonly Member[]): Member[] {
  const candidates = members.filter(({ queryMs }) => queryMs <= QUICK_MS.each);
  const quick: Member[] = [];
  let totalMs = 0;
  for (const member of candidates.sort((a, b) => a.queryMs - b.queryMs)) {
    totalMs += member.queryMs;
    if (totalMs <= QUICK_MS.together) quick.push(member);
  }
  return quick;
}

function sumOf(members: readonly Member[]): number {
  return members.reduce((sum, { queryMs }) => sum + queryMs, 0);
}
