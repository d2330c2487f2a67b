import type { Database, Entry } from "../../config/config.js";
import type { FactType } from "../../facts/fact.js";
import { printFact } from "../../facts/print.js";
import { type Changes, sizeOfPlan } from "../../plan/look.js";
import { gistOf } from "../../run/warnings.js";
import type { Context } from "../context.js";
import { databasesOf } from "../sources/databases.js";
import type { Op } from "../support/changes.js";
import { type Outage, outageAfter } from "./outage.js";
import { type Event, errorOf, isReadable, type Phase, transition } from "./phase.js";
import { ReadProgress } from "./read-progress.js";
import { type PassStart, StoreTrust } from "./store-trust.js";

export type Mode = { readonly name: "streamed" } | { readonly name: "polled"; readonly reason?: string };

/** What keeps a family's changes from the queue. */
export interface Obstacles {
  readonly held: readonly Changes[];
  /** For each fact type, the rows of its source that can make no fact. */
  readonly skippedRows: ReadonlyMap<FactType, number>;
}

export type Counter = Op | "rejected" | "narrowing failures";

/**
 * The state of one family: fact types that overlap, and so are read together, guarded together and fail together.
 * Its phase changes only through `handle`.
 */
export class Family {
  readonly name: string;
  readonly dbs: readonly Database[];
  /** Whether its facts take access away. Fact types that overlap agree on this. */
  readonly denies: boolean;
  /** The direction of change that takes access away. */
  readonly revokingOp: Op;
  readonly reads: ReadProgress;
  readonly trust: StoreTrust;

  #phase: Phase = { name: "starting" };
  #mode: Mode | undefined;
  #obstacles: Obstacles = { held: [], skippedRows: new Map() };
  #outage: Outage | undefined;
  /** The gists of the errors that have been logged since it was last without one. */
  readonly #reportedErrors = new Set<string>();
  #hasSynced = false;
  /** A number of the sequence. */
  #missedRevocationsAt = 0;
  readonly #counts = new Map<FactType, Map<Counter, number>>();

  constructor(
    private readonly context: Context,
    /** All of its entries. */
    readonly members: readonly Entry[],
    /** Those of them that this watcher writes. The others are read, since they may yield the same facts. */
    readonly entries: readonly Entry[],
  ) {
    this.name = entries.map(({ factType }) => printFact(factType)).join(" and ");
    this.dbs = databasesOf(members);
    this.denies = members.some(({ denies }) => denies);
    this.revokingOp = this.denies ? "add" : "remove";
    this.reads = new ReadProgress(context);
    this.trust = new StoreTrust(context);
    for (const { factType } of entries) this.#counts.set(factType, new Map());
  }

  get phase(): Phase {
    return this.#phase;
  }

  get mode(): Mode | undefined {
    return this.#mode;
  }

  get obstacles(): Obstacles {
    return this.#obstacles;
  }

  get error(): string | undefined {
    return errorOf(this.#phase);
  }

  get outage(): Outage | undefined {
    return this.#outage;
  }

  get mayWrite(): boolean {
    return "lease" in this.#phase && this.#phase.lease.isValid;
  }

  /** Whether its first full pass has been applied. */
  get hasSynced(): boolean {
    return this.#hasSynced;
  }

  /** Whether the store differs from the sources in a way that we know of and may not mend. */
  get hasObstacles(): boolean {
    const { held, skippedRows } = this.#obstacles;
    return sizeOfPlan(held) > 0 || skippedRows.size > 0;
  }

  sharesDatabaseWith(other: Family): boolean {
    return this.dbs.some((db) => other.dbs.includes(db));
  }

  handle(event: Event): void {
    const phase = transition(this.#phase, event);
    const now = this.context.run.clock.now();
    this.#phase = phase;
    this.#outage = outageAfter(this.#outage, { event, phase, now, readBeganAt: this.reads.busySince });
    if (event.name === "lock taken" || !("lease" in phase)) this.reads.forgetTries();
    this.#reportTrouble(event);
    const { last } = this.reads;
    const isFollowing = this.#phase.name === "following" && !this.hasObstacles;
    if (isFollowing && last !== undefined) this.trust.advanceTo(last.unixMs);
    this.context.changed.notify();
  }

  /** The store may lack a revocation that is not queued. Only a full pass that begins after this can rule that out. */
  noteMissedRevocations(): void {
    this.#missedRevocationsAt = this.context.sequence();
    this.trust.doubt();
    this.handle({ name: "gap" });
  }

  finishPass(start: PassStart): void {
    this.trust.finishPass(start);
    if (start.sequence > this.#missedRevocationsAt) this.handle({ name: "pass succeeded" });
  }

  setMode(mode: Mode): void {
    const isNews = this.#hasSynced && mode.name !== this.#mode?.name;
    const reason = mode.name === "polled" && mode.reason !== undefined ? `: ${mode.reason}` : "";
    if (isNews) this.context.log.about("notice", this.name, ` is now ${mode.name}${reason}`);
    this.#mode = mode;
  }

  setObstacles(obstacles: Obstacles): void {
    this.#obstacles = obstacles;
  }

  markSynced(): void {
    this.#hasSynced = true;
    this.context.changed.notify();
  }

  increment(factType: FactType, counter: Counter): void {
    this.#counts.get(factType)?.set(counter, this.count(factType, counter) + 1);
  }

  count(factType: FactType, counter: Counter): number {
    return this.#counts.get(factType)?.get(counter) ?? 0;
  }

  /** Says each error once, and says when it has passed. */
  #reportTrouble(event: Event): void {
    const { log } = this.context;
    const { error } = this;
    if (error !== undefined) {
      if (!this.#reportedErrors.has(gistOf(error))) log.about("error", this.name, `: ${error}`);
      this.#reportedErrors.add(gistOf(error));
      return;
    }
    if (this.#phase.name === "syncing" && event.name !== "read succeeded") return;
    if (this.#reportedErrors.size > 0 && isReadable(this.#phase)) {
      log.about("notice", this.name, " can be read again.");
    }
    this.#reportedErrors.clear();
  }
}
