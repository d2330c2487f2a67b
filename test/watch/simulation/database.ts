import { setMaxListeners } from "node:events";
import type { Database, Entry } from "../../../src/config/config.js";
import { FactsyncError } from "../../../src/facts/errors.js";
import { TableLocked } from "../../../src/sources/lock-patience.js";
import type { ReadSources } from "../../../src/sources/source.js";
import type { ChangeStream, Connector, LockSession, StreamSnapshot } from "../../../src/watch/sources/contract.js";
import type { ProcessClock, Timeline } from "./clock.js";

/** A stream asks for a whole read past this many changed rows. */
const MOST_CHANGED_ROWS = 12;

export type Tables = Readonly<Record<string, ReadonlySet<string>>>;

/** One watcher's process, as a database sees it. */
export interface Client {
  readonly name: string;
  readonly clock: ProcessClock;
  /** A moment of network and query time. */
  latency(): number;
}

/** A scripted database. An entry's query is the name of a table, whose rows are row text. */
export class ScriptedDatabase {
  readonly config: Database;
  readonly versions: { readonly at: number; readonly tables: Tables }[];
  /** Tables that are streamed. The rest are polled. */
  readonly published = new Set<string>();
  readonly locked = new Set<string>();
  readonly broken = new Set<string>();
  readonly queryMs = new Map<string, number>();
  readonly refusesLogin = new Set<string>();
  /** Clients whose lock sessions get no answer. */
  readonly cutOff = new Set<string>();
  isDown = false;
  /** As for a replica: plain reads show the database as it was this long ago. */
  lagMs = 0;
  hasSnapshots = true;
  failsNarrowing = false;
  server = 1;
  /** What a whole read takes beyond its query. */
  wholeReadMs = 0;
  wholeReads = 0;
  openSnapshots = 0;
  /** The plain reads that are under way, and the most that there have been at once. */
  readonly plainReads = { now: 0, most: 0 };
  readonly #streams = new Set<AbortController>();
  readonly #sessions = new Set<{
    client: Client;
    server: number;
    holds: boolean;
    heardAt: number;
    lost: AbortController;
  }>();
  readonly #onCommit = new Set<() => void>();

  constructor(
    readonly name: string,
    private readonly timeline: Timeline,
    tables: Tables,
  ) {
    this.config = { name, connectionString: "", rowSecurity: false };
    this.versions = [{ at: -Infinity, tables }];
  }

  get tables() {
    return this.versions.at(-1).tables;
  }

  /** One transaction. Each change is `+row` or `-row`. */
  commit(changes: Record<string, string[]>) {
    const tables = { ...this.tables };
    for (const [table, rows] of Object.entries(changes)) {
      const next = new Set(tables[table]);
      for (const row of rows) next[row[0] === "+" ? "add" : "delete"](row.slice(1));
      tables[table] = next;
    }
    this.versions.push({ at: this.timeline.now, tables });
    for (const wake of [...this.#onCommit]) wake();
  }

  breakStreams() {
    for (const stream of [...this.#streams]) stream.abort(this.#error("the stream broke"));
  }

  dropConnections() {
    this.breakStreams();
    for (const session of this.#sessions) session.lost.abort(this.#error("the connection was lost"));
    this.#sessions.clear();
  }

  /** The address moves to another server. The old one stays up, with the sessions that are on it. */
  switchOver() {
    this.server++;
    this.breakStreams();
  }

  /** The client that holds the locks on the server that new connections reach. */
  get lockHolder() {
    return this.#holderOn(this.server)?.client.name;
  }

  async readPlainly(client: Client, requests, signal: AbortSignal, { maxAgeMs = Infinity, lockPatienceSeconds }) {
    const failed = (error) => ({ error, notes: [] });
    const loginError = await this.#logIn(client, signal).catch((error) =>
      signal.aborted ? Promise.reject(error) : error,
    );
    if (loginError) return requests.map(() => failed(loginError));
    await client.clock.sleep(this.lagMs - maxAgeMs, signal);
    const { lagMs } = this;
    const tablesNow = () => this.versions.findLast(({ at }) => at <= this.timeline.now - lagMs).tables;
    const snapshot = tablesNow();
    const isSnapshot = this.hasSnapshots;
    const outcomes = [];
    for (const { source, keep } of requests) {
      const rows = this.#rowsOf(client, isSnapshot ? snapshot : tablesNow(), source.query, lockPatienceSeconds, signal);
      const succeeded = (kept) => ({ parts: [kept], warnings: [], notes: [], lagMs, isSnapshot });
      outcomes.push(await keep(rows, `db ${this.name}`).then(succeeded, failed));
      signal.throwIfAborted();
    }
    return outcomes;
  }

  async versionsOf(client: Client, entries: readonly Entry[], signal: AbortSignal) {
    const isKnown = await this.#logIn(client, signal).then(
      () => this.lagMs === 0 && this.broken.size === 0,
      () => signal.throwIfAborted(),
    );
    return new Map(isKnown ? entries.map((entry) => [entry, `${this.server} ${this.versions.length}`]) : []);
  }

  async openLocks(client: Client, signal: AbortSignal): Promise<LockSession> {
    await this.#logIn(client, signal);
    const lost = new AbortController();
    const session = { client, server: this.server, holds: false, heardAt: this.timeline.now, lost };
    this.#sessions.add(session);
    const ask = async () => {
      await client.clock.sleep(client.latency());
      while (this.cutOff.has(client.name) && this.#sessions.has(session)) await client.clock.sleep(1000);
      if (!this.#sessions.has(session) || this.#isAbandoned(session)) throw this.#error("the connection was lost");
      session.heardAt = this.timeline.now;
    };
    return {
      kind: "session",
      server: String(session.server),
      lost: lost.signal,
      ping: ask,
      tryLock: async () => {
        await ask();
        session.holds = (this.#holderOn(session.server) ?? session) === session;
        return session.holds;
      },
      async unlockAll() {
        session.holds = false;
        await ask();
      },
      close: () => void this.#sessions.delete(session),
    };
  }

  async openStream(client: Client, entries: readonly Entry[], stop: AbortSignal): Promise<ChangeStream> {
    await this.#logIn(client, stop);
    const ended = new AbortController();
    const { signal } = ended;
    setMaxListeners(0, signal);
    const held = new Set<StreamSnapshot>();
    this.#streams.add(ended);
    signal.addEventListener("abort", () => {
      this.#streams.delete(ended);
      this.openSnapshots -= held.size;
      held.clear();
    });
    stop.addEventListener("abort", () => ended.abort(stop.reason), { signal });
    let lastTaken = this.tables;
    const hasNews = () => [...this.published].some((table) => this.tables[table] !== lastTaken[table]);
    return {
      polled: new Map(
        entries.filter((entry) => !this.published.has(tableOf(entry))).map((e) => [e, "it is not published"]),
      ),
      ended: signal,
      retainedBytes: 0,
      close: async () => ended.abort(this.#error("the stream was closed")),
      waitForCommit: async (caller) => {
        const woken = new AbortController();
        const wake = () => (hasNews() || caller.aborted || signal.aborted) && woken.abort(null);
        this.#onCommit.add(wake);
        for (const each of [caller, signal]) each.addEventListener("abort", wake, { signal: woken.signal });
        wake();
        await client.clock.sleep(5000, woken.signal).catch(() => {});
        woken.abort(null);
        this.#onCommit.delete(wake);
      },
      takeSnapshot: async () => {
        await client.clock.sleep(client.latency(), signal);
        lastTaken = this.tables;
        const snapshot = this.#snapshot(client, signal, held);
        held.add(snapshot);
        this.openSnapshots++;
        await client.clock.sleep(client.latency(), signal);
        return snapshot;
      },
    };
  }

  #snapshot(client: Client, ended: AbortSignal, held: Set<StreamSnapshot>): StreamSnapshot & { tables: Tables } {
    const { tables } = this;
    const checkOpen = (...snapshots: StreamSnapshot[]) => {
      ended.throwIfAborted();
      if (!snapshots.every((each) => held.has(each))) throw new Error("a snapshot was used after its release");
    };
    const query = async (entry: Entry) => {
      checkOpen(snapshot);
      await this.#runQuery(client, tableOf(entry), 10, ended);
      checkOpen(snapshot);
      return tables[tableOf(entry)];
    };
    const snapshot = {
      tables,
      changesSince: async (earlier, entry) => {
        checkOpen(earlier, snapshot);
        const before = earlier.tables[tableOf(entry)];
        if (before === tables[tableOf(entry)]) return { kind: "rows", added: [], removed: [] };
        const now = await query(entry).catch((error) =>
          error instanceof FactsyncError ? error : Promise.reject(error),
        );
        checkOpen(earlier, snapshot);
        if (now instanceof Error || this.failsNarrowing) return { kind: "read whole", failure: "the query failed" };
        const added = [...now].filter((row) => !before.has(row));
        const removed = [...before].filter((row) => !now.has(row));
        const changed = [...added, ...removed];
        if (changed.length > MOST_CHANGED_ROWS || changed.some(isInvalid)) return { kind: "read whole" };
        return { kind: "rows", added: added.filter(isFact), removed: removed.filter(isFact) };
      },
      rowsAmong: (entry, rows) => query(entry).then((all) => new Set(rows.filter((row) => all.has(row)))),
      hasRows: (entry) => query(entry).then((all) => [...all].some(isFact)),
      read: async (entry, keep) => {
        checkOpen(snapshot);
        const kept = await keep(this.#rowsOf(client, tables, tableOf(entry), 10, ended));
        checkOpen(snapshot);
        return kept;
      },
      release: () => {
        if (!ended.aborted) checkOpen(snapshot);
        if (held.delete(snapshot)) this.openSnapshots--;
      },
    };
    return snapshot;
  }

  async *#rowsOf(client: Client, tables: Tables, table: string, patienceSeconds: number, signal: AbortSignal) {
    this.wholeReads++;
    await this.#runQuery(client, table, patienceSeconds, signal);
    await client.clock.sleep(3 * client.latency() + this.wholeReadMs, signal);
    yield [...tables[table]].map((row) => `${row}\n`).join("");
  }

  async #runQuery(client: Client, table: string, patienceSeconds: number, signal: AbortSignal) {
    const giveUpAt = this.timeline.now + patienceSeconds * 1000;
    while (this.locked.has(table)) {
      await client.clock.sleep(patienceSeconds === 0 ? 100 : 500, signal);
      if (this.timeline.now >= giveUpAt) throw new TableLocked(`db ${this.name}: a table stays locked`);
    }
    await client.clock.sleep(client.latency() + (this.queryMs.get(table) ?? 0), signal);
    if (this.isDown) throw this.#error("the connection was lost");
    if (this.broken.has(table)) throw this.#error(`relation "${table}" does not exist`);
  }

  async #logIn(client: Client, signal: AbortSignal) {
    await client.clock.sleep(client.latency(), signal);
    const isRefused = this.refusesLogin.has(client.name) || this.cutOff.has(client.name);
    if (this.isDown || isRefused) throw this.#error("cannot connect");
  }

  #isAbandoned({ heardAt }) {
    return this.timeline.now - heardAt > 30_000;
  }

  #holderOn(server: number) {
    return [...this.#sessions].find((each) => each.holds && each.server === server && !this.#isAbandoned(each));
  }

  #error(message: string) {
    return new FactsyncError(`db ${this.name}: ${message}`);
  }
}

export const tableOf = ({ source }: Entry): string => source.query;
const isInvalid = (row: string) => row.length > 512;
/** Whether a row makes a fact. */
export const isFact = (row: string) => !isInvalid(row) && !row.includes("\\N");

/** What one watcher's process uses in place of the drivers. */
export function driversOf(client: Client, databases: readonly ScriptedDatabase[]) {
  const find = (config: Database) => databases.find((db) => db.config === config);
  const connector: Connector = {
    openStream: (db, entries, { signal }) => find(db).openStream(client, entries, signal),
    versionsOf: (db, entries, signal) => find(db).versionsOf(client, entries, signal),
    openLocks: (db, signal) => find(db).openLocks(client, signal),
  };
  const readSources: ReadSources = async (requests, signal, options) => {
    const outcomes = new Map();
    for (const db of new Set(requests.map(({ source }) => find(source.dbs[0])))) {
      const own = requests.filter(({ source }) => source.dbs[0] === db.config);
      db.plainReads.now++;
      db.plainReads.most = Math.max(db.plainReads.most, db.plainReads.now);
      const answers = await db.readPlainly(client, own, signal, options).finally(() => db.plainReads.now--);
      for (const [i, request] of own.entries()) outcomes.set(request, answers[i]);
    }
    return requests.map((request) => outcomes.get(request));
  };
  return { readSources, connectors: { postgres: connector, mysql: {}, mongodb: {}, csv: {} } };
}
