import { loadConfig } from "../../src/config/load.js";
import type { Change, Fact, FactPattern, FactType } from "../../src/facts/fact.js";
import { printFact } from "../../src/facts/print.js";
import type { ReconcileOptions, UndoOptions } from "../../src/reconcile/options.js";
import { reconcileIn } from "../../src/reconcile/reconcile.js";
import { undoIn } from "../../src/reconcile/undo.js";
import { withBareRun } from "../../src/run/run.js";
import { type Store, type StoredRows, selects } from "../../src/stores/store.js";
import { toStoredRows } from "../../src/stores/stored-rows.js";
import type { Clock } from "../../src/support/clock.js";

/** Time that passes only when told to, running whatever falls due on the way. */
export class FakeClock implements Clock {
  #now = 0;
  #events: { at: number; run(): unknown }[] = [];

  now() {
    return this.#now;
  }

  after(ms: number, run: () => unknown) {
    this.#events.push({ at: this.#now + ms, run });
    this.#events.sort((a, b) => a.at - b.at);
  }

  async advance(ms: number) {
    const end = this.#now + Math.max(0, ms);
    while (this.#events[0] !== undefined && this.#events[0].at <= end) {
      const [event] = this.#events.splice(0, 1);
      this.#now = event.at;
      await event.run();
    }
    this.#now = end;
  }

  async sleep(ms: number, signal: AbortSignal) {
    signal.throwIfAborted();
    await this.advance(ms);
    signal.throwIfAborted();
  }
}

/** A store in memory, with a clock of its own. Its hooks may throw, or act as a live application would. */
export class FakeStore implements Store {
  readonly identity = "fake";
  defaultRate = 0;
  readonly batchLimit = { entries: 1000, bytes: 959 * 1024 };
  readonly clock = new FakeClock();
  readonly held = new Map<string, Fact>();
  /** The batches that landed, and how many were sent. */
  readonly batches: (Change[] & { at: number })[] = [];
  requests = 0;
  aroundRead = (read: () => Promise<Fact[]>) => read();
  afterRead: (pattern: FactPattern) => unknown = () => {};
  beforeWrite: (changes: readonly Change[]) => unknown = () => {};
  afterWrite: (changes: readonly Change[]) => unknown = () => {};

  constructor(facts: readonly Fact[] = []) {
    for (const fact of facts) this.put({ op: "add", fact });
  }

  put({ op, fact }: Change) {
    if (op === "add") this.held.set(printFact(fact), fact);
    else this.held.delete(printFact(fact));
  }

  printed() {
    return [...this.held.keys()].sort();
  }

  async facts<T>(pattern: FactPattern, _signal: AbortSignal, keep: (facts: AsyncIterable<Fact[]>) => Promise<T>) {
    return keep(once(await this.#read(pattern)));
  }

  async rows<T>(factType: FactType, _signal: AbortSignal, keep: (rows: AsyncIterable<StoredRows>) => Promise<T>) {
    return keep(once(toStoredRows(factType, await this.#read(factType))));
  }

  async write(changes: readonly Change[]) {
    this.requests++;
    await this.beforeWrite(changes);
    for (const op of ["remove", "add"]) for (const change of changes) if (change.op === op) this.put(change);
    this.batches.push(Object.assign([...changes], { at: this.clock.now() }));
    await this.afterWrite(changes);
  }

  async policy() {
    return null;
  }
  async savePolicy() {}
  async close() {}

  /** Reconciles c.yaml of a test's folder. */
  async reconcile(at: (name: string) => string, options: Partial<ReconcileOptions> = {}) {
    const warnings: string[] = [];
    const all = { config: await loadConfig(at("c.yaml")), onWarning: (text) => void warnings.push(text), ...options };
    return { ...(await withBareRun(this.clock, all, (run) => reconcileIn({ ...run, store: this }, all))), warnings };
  }

  apply(at: (name: string) => string, options: Partial<ReconcileOptions> = {}) {
    return this.reconcile(at, { performUpdates: true, ...options });
  }

  undo(file: string, options: Partial<UndoOptions> = { performUpdates: true }) {
    return withBareRun(this.clock, options, (run) => undoIn({ ...run, store: this }, { file, ...options }));
  }

  #read(pattern: FactPattern) {
    return this.aroundRead(async () => {
      const found = [...this.held.values()].filter((fact) => selects(pattern, fact));
      await this.afterRead(pattern);
      return found;
    });
  }
}

async function* once<T>(value: T) {
  yield value;
}

export const NO_GUARD = { maxRemove: { percent: 100 } };
