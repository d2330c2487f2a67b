import type { Context } from "../context.js";

/** A write that was never answered may land after its reverse. So the store is read soon, and again once it cannot. */
const LATE_WRITES_MS = { soon: 10_000, later: 70_000 };

/** What a full pass answers for: all that was in doubt before it began. */
export interface PassStart {
  readonly sequence: number;
  readonly at: number;
}

/**
 * Whether the store can be trusted to hold what we have written and nothing else, and so when a full pass is due.
 *
 * A doubt is cleared only by a pass that began after the doubt arose. The in-sync time stands still until then.
 */
export class StoreTrust {
  /** Numbers of the sequence. A doubt or a rejection is open if it is later than the start of the last good pass. */
  #doubtedAt = 0;
  #revocationRejectedAt = 0;
  #lastPass: PassStart = { sequence: 0, at: -Infinity };
  /** Times on the clock. */
  #passAt = Infinity;
  #lateWritesEndAt = -Infinity;
  #syncedUnixMs = 0;

  constructor(private readonly context: Context) {}

  /** On the clock: when a full pass is next called for. */
  get passDueAt(): number {
    return this.#awaitsLateWrites ? Math.min(this.#passAt, this.#lateWritesEndAt) : this.#passAt;
  }

  get isInDoubt(): boolean {
    return this.#doubtedAt > this.#lastPass.sequence || this.#awaitsLateWrites;
  }

  get hasRejectedRevocation(): boolean {
    return this.#revocationRejectedAt > this.#lastPass.sequence;
  }

  /** The store matches the sources as they were at this Unix time, once the changes found until then are written. */
  get syncedUnixMs(): number {
    return this.#syncedUnixMs;
  }

  requestPass(inMs: number): void {
    this.#passAt = Math.min(this.#passAt, this.context.run.clock.now() + inMs);
    this.context.changed.notify();
  }

  /** The store may not hold what we think. */
  doubt(passInMs = 0): void {
    this.#doubtedAt = this.context.sequence();
    this.requestPass(passInMs);
  }

  /** A write has been sent, by us or by another watcher, that may land at any time in the next minute. */
  expectLateWrites(): void {
    const now = this.context.run.clock.now();
    if (this.#lateWritesEndAt < now + LATE_WRITES_MS.later - LATE_WRITES_MS.soon) this.requestPass(LATE_WRITES_MS.soon);
    this.#lateWritesEndAt = now + LATE_WRITES_MS.later;
  }

  /** A change has left the queue unwritten. The store was last in sync at `syncedUnixMs`, before it was found. */
  missChange(syncedUnixMs: number): void {
    this.lowerSyncedTime(syncedUnixMs);
    this.doubt(Infinity);
  }

  lowerSyncedTime(unixMs: number): void {
    this.#syncedUnixMs = Math.min(this.#syncedUnixMs, unixMs);
  }

  noteRejectedRevocation(): void {
    this.#revocationRejectedAt = this.context.sequence();
  }

  beginPass(): PassStart {
    this.#passAt = Infinity;
    return { sequence: this.context.sequence(), at: this.context.run.clock.now() };
  }

  finishPass(start: PassStart): void {
    this.#lastPass = start;
  }

  /** Called when every change up to this time has been queued, and none is held. */
  advanceTo(unixMs: number): void {
    if (!this.isInDoubt) this.#syncedUnixMs = Math.max(this.#syncedUnixMs, unixMs);
  }

  get #awaitsLateWrites(): boolean {
    return this.#lastPass.at < this.#lateWritesEndAt;
  }
}
