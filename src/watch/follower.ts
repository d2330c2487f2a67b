import type { Entry } from "../config/config.js";
import type { Change, FactType } from "../facts/fact.js";
import { printFact } from "../facts/print.js";
import type { Limits } from "../plan/guard.js";
import { type Changes, sizeOfPlan } from "../plan/look.js";
import { gistOf } from "../run/warnings.js";
import type { Context, Feed } from "./context.js";
import { Gate } from "./gate.js";
import type { Item } from "./queue.js";
import { Splits } from "./splits.js";

/** A write that was never answered may land after its reverse. So the store is looked at soon, and once more later. */
const LATE_WRITES_MS = { soon: 10_000, later: 70_000 };

/** Whether this process may write a follower's fact types. */
export interface Lease {
  readonly isHeld: boolean;
}

/** How things stand with one family of fact types: they are read together, guarded together, and fail together. */
export class Follower {
  readonly gate: Gate;
  /** None while a stream is being opened. */
  feed: Feed | undefined;
  reason: string | undefined;
  lease: Lease = { isHeld: false };
  isOnStandby = false;
  error: string | undefined;
  /** Whether the feed's changes are acted on. That takes a read of the store, for the guard, and a source that works. */
  isTracking = false;
  /** Whether changes may have been missed, which only a full pass can find. */
  isBehind = true;
  /** Goes up at each gap. A pass or a bulk of an earlier epoch is void. */
  epoch = 0;
  /** While a pass or a bulk is under way, the facts that have changed since its snapshot. It must leave them be. */
  touched: Set<string> | undefined;
  /** While a pass reads the store, what has been written meanwhile. */
  recent: Map<string, Change> | undefined;
  hasSynced = false;
  /** Changes that the store has rejected, and that no full pass has since got past it. */
  rejects = 0;
  /** Reasons to think that the store differs from the source, which only a full pass that starts later can clear. */
  doubts = 0;
  /** On the run's clock: when the next full pass is due, and those that an earlier one cannot stand in for. */
  passAt = 0;
  laterPassesAt: readonly number[] = [];
  /** Unix times in ms: of the last snapshot handed over, and of the last up to which every change has been queued. */
  seenAt = 0;
  cleanAt = 0;
  /** As the guard last had them. A gap makes it forget its changes, but they are as good as held until the next pass. */
  held: readonly Changes[] = [];
  readonly counts = new Map<FactType, Record<Change["op"] | "rejected", number>>();
  readonly splits = new Map<Entry, Splits>();

  constructor(
    private readonly context: Context,
    /** The selected ones among the family. */
    readonly entries: readonly Entry[],
    readonly family: readonly Entry[],
    limits: Limits,
  ) {
    this.gate = new Gate(family, limits);
    for (const { factType } of entries) this.counts.set(factType, { add: 0, remove: 0, rejected: 0 });
    for (const entry of family) {
      if (entry.splitBy !== undefined) this.splits.set(entry, new Splits(entry, entry.splitBy));
    }
    context.keeper.pin(() => this.gate.held.flatMap(({ add, remove }) => [add, remove]));
  }

  get name(): string {
    return this.entries.map(({ factType }) => printFact(factType)).join(" and ");
  }

  /** Whether the store differs from the source in a way that we know of and cannot mend. */
  get isTroubled(): boolean {
    return this.rejects > 0 || sizeOfPlan(this.held) > 0;
  }

  /** Moves the time as of which it is in sync, if nothing stands in the way. */
  advance(seenAt = this.seenAt): void {
    this.seenAt = seenAt;
    const isFollowing = this.isTracking && !this.isBehind && this.touched === undefined;
    if (isFollowing && !this.isTroubled && this.doubts === 0) this.cleanAt = seenAt;
  }

  follow(feed: Feed | undefined, reason?: string): void {
    this.reason = reason;
    if (feed === this.feed) return;
    this.feed = feed;
    this.fallBehind();
  }

  /** For a gap in what we know. Small changes go on, and a full pass follows. */
  fallBehind(): void {
    if (!this.isBehind || this.error === undefined) this.passAt = 0;
    this.isBehind = true;
    this.epoch++;
    this.touched = undefined;
    this.gate.forget();
    this.dropQueued(({ lot }) => lot.isBulk);
    this.context.bell.ring();
  }

  /** As `fallBehind`, and nothing new is queued until the source has been read whole again. */
  halt(error?: Error): void {
    this.isTracking = false;
    this.fallBehind();
    if (error !== undefined) this.report(error);
  }

  /** Says what is wrong, unless that has been said. */
  report({ message }: Error): void {
    if (gistOf(message) !== gistOf(this.error ?? "")) this.context.error(`${this.name}: ${message}`);
    this.error = message;
    this.context.bell.ring();
  }

  recover(): void {
    if (this.error !== undefined) this.context.notice(`${this.name} can be read again.`);
    this.error = undefined;
  }

  /** Asks for a look at the store, which may not hold what we think. */
  recheck(inMs: number): void {
    this.passAt = Math.min(this.passAt, this.context.run.clock.now() + inMs);
    this.context.bell.ring();
  }

  /** The store may be wrong. It does not count as in sync until it has been looked at. */
  doubt(): void {
    this.doubts++;
    this.recheck(0);
  }

  expectLateWrites(): void {
    const now = this.context.run.clock.now();
    const [next = Infinity] = this.laterPassesAt;
    this.laterPassesAt = [Math.min(next, now + LATE_WRITES_MS.soon), now + LATE_WRITES_MS.later];
    this.context.bell.ring();
  }

  /** For a change that leaves the queue unwritten. The store has not been in sync since it was found. */
  miss({ since }: Item): void {
    this.cleanAt = Math.min(this.cleanAt, since);
    this.doubts++;
  }

  dropQueued(test: (item: Item) => boolean = () => true): void {
    const { queue } = this.context;
    const dropped = queue.items().filter((item) => item.follower === this && test(item));
    for (const item of dropped) this.miss(item);
    queue.settle(dropped);
  }
}
