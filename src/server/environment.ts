import { randomUUID } from "node:crypto";
import pLimit from "p-limit";
import { FactsyncError } from "../facts/errors.js";
import { type Fact, MAX_ARITY, matchesValue, type ValuePattern } from "../facts/fact.js";
import { FactSet, type Policy } from "../polar/index.js";
import type { LocalStore } from "../stores/local/local-store.js";
import type { StoredPolicy } from "../stores/store.js";
import { netEffect, type Step } from "./net-effect.js";
import { checkedPolicy, compileSaved, requireUsed, type SaveOptions } from "./policies.js";
import { Snapshot } from "./snapshot.js";

/**
 * What Oso calls an environment: a policy and facts. The file, if it has one, is the record; questions are answered
 * from a copy in memory. Writes take turns, and each changes memory in one step once the file has it. So a question
 * never sees half a write, or one that could still be lost, and a write that fails changes neither.
 */
export class Environment {
  readonly #turn = pLimit(1);
  /** Keeps offsets from repeating after a restart. */
  readonly #epoch = randomUUID();
  #writes = 0;
  #facts = new FactSet();
  /** At least those that have facts. */
  #predicates = new Set<string>();
  #stored: StoredPolicy | null = null;
  #policy = compileSaved(null);
  #mustReload = false;
  /** Those of `#facts` that are still being read. */
  readonly #snapshots = new Set<Snapshot>();

  /** Without a store, it starts empty and is held in memory only. */
  constructor(private readonly store?: LocalStore) {}

  /** Nothing else may write to the store from here on. */
  static async load(store: LocalStore, signal: AbortSignal): Promise<Environment> {
    const environment = new Environment(store);
    await environment.#read(store, signal);
    return environment;
  }

  /** The same policy and facts, in memory only. */
  copy(): Environment {
    const copy = new Environment();
    copy.#facts.addAll(this.matching(null, []));
    [copy.#predicates, copy.#stored, copy.#policy] = [new Set(this.#predicates), this.#stored, this.#policy];
    return copy;
  }

  /** Only this class may change them. */
  get facts(): FactSet {
    return this.#facts;
  }

  /** The facts, which no write changes until they are released. */
  snapshot(): Snapshot {
    const snapshot = new Snapshot(this.#facts);
    this.#snapshots.add(snapshot);
    return snapshot;
  }

  release(snapshot: Snapshot): void {
    this.#snapshots.delete(snapshot);
  }

  /** The facts, as they are now, whose arguments start like these. A null predicate is any. */
  matching(predicate: string | null, start: readonly ValuePattern[]): Iterable<Fact> {
    const args = Array.from({ length: MAX_ARITY }, (_, i) => start[i] ?? { type: null, id: null });
    const patterns = [...(predicate === null ? this.#predicates : [predicate])].flatMap((predicate) =>
      args.flatMap((_, i) => (i + 1 < start.length ? [] : { predicate, args: args.slice(0, i + 1) })),
    );
    return withIds(this.#facts.matching(patterns), start);
  }

  /** Names the last write. */
  get offset(): string {
    return `${this.#epoch}.${this.#writes}`;
  }

  get storedPolicy(): StoredPolicy | null {
    return this.#stored;
  }

  /** Why no question can be answered until another policy is saved, if that is so. */
  get policyProblem(): string | undefined {
    return this.#policy instanceof FactsyncError ? this.#policy.message : undefined;
  }

  /** With no policy saved, the empty one, which denies everything. */
  get policy(): Policy {
    if (this.#policy instanceof FactsyncError) throw this.#policy;
    return this.#policy;
  }

  /** Runs the steps in order, all or none. `refuseUnused` holds each insert to the policy, as Oso does. */
  write(steps: readonly Step[], { refuseUnused = false } = {}): Promise<void> {
    return this.#inTurn(async () => {
      if (refuseUnused && this.#stored?.src.trim()) requireUsed(this.policy, steps);
      const changes = netEffect(this.#facts, steps);
      await this.store?.write(changes);
      this.#facts.apply(changes);
      for (const snapshot of this.#snapshots) snapshot.ignore(changes);
      for (const { fact } of changes) this.#predicates.add(fact.predicate);
    });
  }

  /** Refuses a policy that does not load or, unless forced, fails a test. False if it was the saved one already. */
  savePolicy(stored: StoredPolicy, options: SaveOptions): Promise<boolean> {
    return this.#inTurn(async () => {
      const policy = checkedPolicy(stored, options);
      const isNew = stored.src !== this.#stored?.src || (stored.filename || null) !== (this.#stored.filename || null);
      await this.store?.savePolicy(stored);
      [this.#stored, this.#policy] = [stored, policy];
      return isNew;
    });
  }

  /** Removes every fact. The policy stays. */
  clear(): Promise<void> {
    return this.#inTurn(async () => {
      await this.store?.clear();
      this.#replaceFacts(new FactSet(), new Set());
    });
  }

  /** Rejects if the file cannot be written. It finds that out by writing, so it also sees a full disk recover. */
  probe(): Promise<void> {
    return this.#turn(async () => {
      await this.#regainStore();
      await this.store?.probe();
    });
  }

  /** Resolves once the writes begun so far have ended. */
  settled(): Promise<void> {
    return this.#turn(() => {});
  }

  #inTurn<T>(write: () => Promise<T>): Promise<T> {
    return this.#turn(async () => {
      await this.#regainStore();
      const result = await write();
      this.#writes++;
      return result;
    });
  }

  /** While a failure kept the file closed, another process may have written to it. */
  async #regainStore(): Promise<void> {
    if (this.store?.isHeld === false) {
      await this.store.reopen();
      this.#mustReload = true;
    }
    if (this.store && this.#mustReload) await this.#read(this.store, new AbortController().signal);
    this.#mustReload = false;
  }

  async #read(store: LocalStore, signal: AbortSignal): Promise<void> {
    const [facts, predicates] = [new FactSet(), new Set<string>()];
    await store.everyFact(signal, async (batches) => {
      for await (const batch of batches) {
        facts.addAll(batch);
        for (const { predicate } of batch) predicates.add(predicate);
      }
    });
    const stored = await store.policy();
    [this.#stored, this.#policy] = [stored, compileSaved(stored)];
    this.#replaceFacts(facts, predicates);
  }

  /** Snapshots keep the old facts, which never change again. */
  #replaceFacts(facts: FactSet, predicates: Set<string>): void {
    [this.#facts, this.#predicates] = [facts, predicates];
    this.#snapshots.clear();
  }
}

/** A `FactSet` ignores an id that has no type. */
function* withIds(facts: Iterable<Fact>, start: readonly ValuePattern[]): Generator<Fact> {
  for (const fact of facts) if (start.every((pattern, i) => matchesValue(pattern, fact.args[i]))) yield fact;
}
