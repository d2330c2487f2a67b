import type { Entry } from "../../../src/config/config.js";
import { Engine } from "../../../src/diff/engine.js";
import { Sets } from "../../../src/diff/sets.js";
import { Workspace } from "../../../src/diff/workspace.js";
import { parseFactType } from "../../../src/facts/parse.js";
import { printFact } from "../../../src/facts/print.js";
import { factOf } from "../../../src/facts/rows.js";
import type { MemoryLimits } from "../../../src/watch/context.js";
import type { WatchOptions, WatchStatus } from "../../../src/watch/options.js";
import { MEMORY, watchIn } from "../../../src/watch/watch.js";
import { ProcessClock, Timeline } from "./clock.js";
import { driversOf, isFact, ScriptedDatabase, tableOf } from "./database.js";
import { newDisk } from "./disk.js";
import { FaultyStore } from "./store.js";

/** One table, and the fact type that reads it. */
export interface TableSpec extends Partial<Pick<Entry, "denies" | "maxAdd" | "maxRemove">> {
  readonly factType: string;
  readonly rows: readonly string[];
  readonly db?: string;
  /** A second db of the fact type, in which it has no rows. */
  readonly alsoReads?: string;
  readonly isPolled?: boolean;
}

export interface Watcher {
  readonly name: string;
  readonly clock: ProcessClock;
  readonly log: string[];
  status?: WatchStatus;
  isReady: boolean;
  isStopped: boolean;
  /** What ended it, unless it was stopped. */
  crash?: unknown;
  said(pattern: RegExp): string[];
  stop(): void;
}

/** Scripted databases, a faulty store and any number of watchers, on simulated time. The store starts in sync. */
export class World {
  readonly timeline = new Timeline();
  readonly store = new FaultyStore(this.timeline);
  readonly databases: ScriptedDatabase[] = [];
  readonly entries: Entry[] = [];
  readonly watchers: Watcher[] = [];
  readonly files = newDisk((path) => this.#diskDelay(path));
  /** The share of writes to a row file that take time. */
  slowDisk = 0;
  onStatus: (watcher: Watcher) => void = () => {};
  #state: number;

  constructor(tables: Record<string, TableSpec>, seed = 1) {
    this.#state = Math.imul(seed + 1, 2654435761) >>> 0;
    const specs = Object.entries(tables).map(([table, spec]) => ({ table, db: "app", ...spec }));
    for (const name of new Set(specs.map(({ db }) => db))) {
      const own = specs.filter(({ db }) => db === name).map(({ table, rows }) => [table, new Set(rows)]);
      this.databases.push(new ScriptedDatabase(name, this.timeline, Object.fromEntries(own)));
    }
    for (const { table, db, alsoReads = [], factType, rows: _, isPolled, ...settings } of specs) {
      const dbs = [db, alsoReads].flat().map((name) => this.db(name).config);
      const source = { kind: "postgres", dbs, query: table };
      this.entries.push({ factType: parseFactType(factType), source, place: "", ...settings } as Entry);
      if (!isPolled) this.db(db).published.add(table);
    }
    for (const fact of this.desired().values()) this.store.put({ op: "add", fact });
  }

  get now() {
    return this.timeline.now;
  }

  random() {
    this.#state = (Math.imul(this.#state, 1664525) + 1013904223) >>> 0;
    return this.#state / 2 ** 32;
  }

  between(least: number, most: number) {
    return least + Math.floor(this.random() * (most - least + 1));
  }

  chance(p: number) {
    return this.random() < p;
  }

  pick<T>(items: readonly T[]) {
    return items[this.between(0, items.length - 1)];
  }

  db(name = "app") {
    return this.databases.find((db) => db.name === name);
  }

  entryOf(table: string) {
    return this.entries.find((entry) => tableOf(entry) === table);
  }

  dbOf(table: string) {
    return this.databases.find(({ tables }) => table in tables);
  }

  factOf(table: string, row: string) {
    return factOf(this.entryOf(table).factType, row);
  }

  holds(table: string, row: string) {
    return this.store.facts.has(printFact(this.factOf(table, row)));
  }

  /** The facts that the databases yield now, by their printed form. */
  desired() {
    const facts = this.databases.flatMap(({ tables }) =>
      Object.entries(tables).flatMap(([table, rows]) => [...rows].filter(isFact).map((row) => this.factOf(table, row))),
    );
    return new Map(facts.map((fact) => [printFact(fact), fact]));
  }

  /** `+fact` for each that the store lacks, and `-fact` for each that it should not have. */
  drift() {
    const desired = this.desired();
    const missing = [...desired.keys()].filter((fact) => !this.store.facts.has(fact));
    const extra = [...this.store.facts.keys()].filter((fact) => !desired.has(fact));
    return [...missing.map((fact) => `+${fact}`), ...extra.map((fact) => `-${fact}`)];
  }

  /** Lets time pass, or only until `isDone` holds. Returns whether it does. Throws if a watcher has crashed. */
  async run(ms: number, isDone = () => false) {
    const crashed = () => this.watchers.find(({ crash }) => crash !== undefined);
    const isOver = await this.timeline.run(ms, () => crashed() !== undefined || isDone());
    if (crashed()) throw crashed().crash;
    return isOver;
  }

  /** Starts a watcher with the defaults that users get, but for `options`. */
  start(options: Partial<WatchOptions> = {}, memory: MemoryLimits = MEMORY) {
    const name = `watcher ${this.watchers.length + 1}`;
    const clock = new ProcessClock(this.timeline);
    const stop = new AbortController();
    const log: string[] = [];
    const watcher: Watcher = {
      name,
      clock,
      log,
      isReady: false,
      isStopped: false,
      said: (pattern) => log.filter((line) => pattern.test(line)),
      stop() {
        watcher.isStopped = true;
        stop.abort(new Error("stopped"));
      },
    };
    this.watchers.push(watcher);

    const client = { name, clock, latency: () => this.between(1, 12) };
    const workspace = new Workspace(`/simulated/${this.watchers.length - 1}`);
    const run = {
      store: this.store.clientOf(client),
      workspace,
      sets: new Sets(new Engine(workspace, 256 << 20, stop.signal)),
      clock,
      signal: stop.signal,
      deadline: new AbortController().signal,
      strict: options.strict ?? false,
      readOptions: {},
      warn: (message: string) => log.push(`${this.now} warning: ${message}`),
      progress() {},
    };
    const all = {
      config: { entries: this.entries },
      performUpdates: true,
      onError: (message) => log.push(`${this.now} error: ${message}`),
      onNotice: (message) => log.push(`${this.now} ${message}`),
      onReady() {
        watcher.isReady = true;
      },
      onStatus: (status) => {
        watcher.status = status;
        this.onStatus(watcher);
      },
      ...options,
    };
    watchIn(run, all, { ...driversOf(client, this.databases), memory }).catch((error) => {
      if (error !== stop.signal.reason) watcher.crash = error;
    });
    return watcher;
  }

  /** As `start`, once the first full pass has been applied and every fact type has been timed. */
  async watching(...args: Parameters<World["start"]>) {
    const watcher = this.start(...args);
    if (!(await this.run(120_000, () => watcher.isReady)))
      throw new Error(`it did not start:\n${watcher.log.join("\n")}`);
    await this.run(1000);
    return watcher;
  }

  async end() {
    for (const watcher of this.watchers) watcher.stop();
    await this.timeline.run(1000);
  }

  async #diskDelay(path: string) {
    if (this.chance(this.slowDisk)) await this.watchers[Number(path.split("/")[2])].clock.sleep(this.between(1, 30));
  }
}
