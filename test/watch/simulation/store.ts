import { type Change, type Fact, type FactType, matches } from "../../../src/facts/fact.js";
import { printFact } from "../../../src/facts/print.js";
import { type Store, StoreError } from "../../../src/stores/store.js";
import { toStoredRows } from "../../../src/stores/stored-rows.js";
import type { Timeline } from "./clock.js";
import type { Client } from "./database.js";

export interface Landing {
  readonly at: number;
  readonly by: string;
  readonly changes: readonly Change[];
  /** Whether its sender had given up on it. */
  readonly isLate: boolean;
}

/** What becomes of one request. */
export type Fate = "answered" | "lost" | "reply lost" | "throttled" | { readonly landsAfterMs: number };

/** A store that fails on cue. */
export class FaultyStore {
  readonly facts = new Map<string, Fact>();
  readonly landings: Landing[] = [];
  /** Printed facts that make any batch fail: with a 500, and with a 400. */
  readonly poisoned = new Set<string>();
  readonly refused = new Set<string>();
  /** Printed facts on which a batch gets no answer for a minute. */
  readonly hanging = new Set<string>();
  /** Predicates that it fails to list. */
  readonly unlisted = new Set<string>();
  takesWrites = true;
  takesReads = true;
  mostEntries = 1000;
  readMs = 200;
  writeMs = 0;
  reads = 0;
  requests = 0;
  fateOf: (changes: readonly Change[]) => Fate = () => "answered";
  onSend: (by: string, changes: readonly Change[]) => void = () => {};
  onLanding: (landing: Landing) => void = () => {};

  constructor(private readonly timeline: Timeline) {}

  put({ op, fact }: Change) {
    if (op === "add") this.facts.set(printFact(fact), fact);
    else this.facts.delete(printFact(fact));
  }

  /** The store as one watcher's process reaches it. */
  clientOf(client: Client): Store {
    return {
      identity: "simulated",
      defaultRate: 0,
      batchLimit: { entries: 1000, bytes: 1 << 20 },
      rows: (factType, signal, keep) => keep(this.#list(client, factType, signal)),
      write: (changes, signal) => this.#write(client, changes, signal),
    } as Store;
  }

  /** The listing is of a moment halfway through the read. */
  async *#list({ clock }: Client, factType: FactType, signal: AbortSignal) {
    this.reads++;
    await clock.sleep(this.readMs / 2, signal);
    const found = [...this.facts.values()].filter((fact) => matches(factType, fact));
    await clock.sleep(this.readMs / 2, signal);
    if (!this.takesReads || this.unlisted.has(factType.predicate))
      throw new StoreError("transient", "the store answered 503");
    yield toStoredRows(factType, found);
  }

  async #write({ name, clock, latency }: Client, writes: readonly Change[], signal: AbortSignal) {
    const changes = writes.map(({ op, fact }) => ({ op, fact }));
    const hasAny = (facts: Set<string>) => changes.some(({ fact }) => facts.has(printFact(fact)));
    this.requests++;
    this.onSend(name, changes);
    if (hasAny(this.hanging)) {
      await clock.sleep(60_000, signal);
      throw new StoreError("transient", "no reply");
    }
    // The request travels on even if its sender is frozen meanwhile.
    await new Promise<void>((resolve) => this.timeline.after(latency() + this.writeMs, resolve));
    const answer = () => {
      if (!this.takesWrites) return new StoreError("transient", "the store answered 503");
      if (changes.length > this.mostEntries) return new StoreError("too-large", "the store answered 413");
      if (hasAny(this.poisoned)) return new StoreError("transient", "the store answered 500");
      if (hasAny(this.refused)) return new StoreError("refused", "the store answered 400");
      const fate = this.fateOf(changes);
      if (fate === "throttled") return new StoreError("throttled", "the store answered 429", { retryAfterMs: 300 });
      if (fate === "answered" || fate === "reply lost") this.#land(name, changes, false);
      if (typeof fate === "object") this.timeline.after(fate.landsAfterMs, () => this.#land(name, changes, true));
      return fate === "answered" ? undefined : new StoreError("transient", "no reply");
    };
    const error = answer();
    await clock.sleep(latency());
    if (error) throw error;
  }

  #land(by: string, changes: readonly Change[], isLate: boolean) {
    for (const op of ["remove", "add"]) for (const change of changes) if (change.op === op) this.put(change);
    const landing = { at: this.timeline.now, by, changes, isLate };
    this.landings.push(landing);
    this.onLanding(landing);
  }
}
