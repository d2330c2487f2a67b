import type { Entry } from "../../../src/config/config.js";
import { type Change, type Fact, matches } from "../../../src/facts/fact.js";
import { printFact } from "../../../src/facts/print.js";
import { simulatedTimeOf } from "./clock.js";
import { isFact, type ScriptedDatabase, tableOf } from "./database.js";
import type { Landing } from "./store.js";
import type { Watcher, World } from "./world.js";

/** What a revocation may take when nothing of its own is wrong: streamed, and on top of the interval if polled. */
const BOUND_MS = { streamed: 2500, polled: 4500 };
const OUTAGE_PATIENCE_MS = 30_000;
export const SLOW_QUERY_MS = 4000;
/** Two fact types that overlap are read together. */
const SLOW_READ_MS = 2 * SLOW_QUERY_MS;

/** What the checks know of one fact. "Open" means that it gives access: a role that is there, or a ban that is not. */
interface History {
  readonly name: string;
  readonly fact: Fact;
  readonly entry: Entry;
  readonly db: ScriptedDatabase;
  /** Each time that the database turned it open or closed. The first is how it began. */
  readonly turns: { readonly at: number; readonly version: number; readonly isOpen: boolean }[];
  /** Until then, someone other than a watcher that is being waited for may have changed it in the store. */
  tamperedUntil: number;
  /** Until then, a write that landed late may have left it wrong. */
  lateUntil: number;
  /** When the application wrote it to the store itself, ahead of its commit. */
  writtenAheadAt?: number;
  /** When a change to it was first sent, if none has landed since. */
  sentAt?: number;
}

interface Trouble {
  readonly from: number;
  readonly until: number;
  readonly tables: readonly string[];
  /** Whether these tables cannot be read meanwhile, as opposed to being slow to reach the store. */
  readonly isOutage: boolean;
}

/**
 * Checks promises 1 to 3 of docs/watch.md at every step of a schedule. It looks only at the databases, the store and what
 * the watchers report, and knows nothing of how they work. The schedule tells it of each trouble that it causes, and a
 * trouble excuses only the fact types that it concerns.
 */
export class Promises {
  readonly violations: string[] = [];
  /** How often each check had something to judge. */
  readonly checked = { revocations: 0, grants: 0, inSyncTimes: 0, locks: 0 };
  readonly #facts = new Map<string, History>();
  readonly #wrongAtStart: ReadonlySet<string>;
  readonly #troubles: Trouble[] = [];
  readonly #slowQueries: Pick<Trouble, "from" | "until">[] = [];
  readonly #versionsSeen = new Map<ScriptedDatabase, number>();
  /** Facts that the databases have closed, and that may still be open in the store. */
  readonly #toClose = new Set<History>();
  /** For each table, the last time that a watcher said that it held changes. */
  readonly #heldAt = new Map<string, number>();
  readonly #massChanges: { readonly at: number; readonly table: string }[] = [];
  /** Until then, two watchers may both hold a lock: one on the old server, and one on the new. */
  twoLocksUntil = 0;

  constructor(
    private readonly world: World,
    private readonly intervalMs: number,
  ) {
    this.#wrongAtStart = new Set(world.drift().map((line) => line.slice(1)));
    this.#readCommits();
    for (const fact of world.store.facts.values()) this.#toClose.add(this.#historyOf(fact));
    for (const history of this.#facts.values()) this.#toClose.add(history);
    world.store.onSend = (by, changes) => {
      for (const { fact } of changes) this.#historyOf(fact).sentAt ??= world.now;
      this.#checkLock(by, changes);
    };
    world.store.onLanding = (landing) => this.#checkLanding(landing);
    world.onStatus = (watcher) => this.#checkStatus(watcher);
  }

  /** These tables' revocations may wait until this long from now. */
  excuse(tables: readonly string[], forMs: number, isOutage = false) {
    const families = tables.flatMap((table) => this.#familyOf(table));
    this.#troubles.push({ from: this.world.now, until: this.world.now + forMs, tables: families, isOutage });
  }

  /** The guard may hold this change, and whatever is found together with it. */
  noteMassChange(table: string) {
    for (const each of this.#familyOf(table)) this.#massChanges.push({ at: this.world.now, table: each });
  }

  noteTampering(fact: Fact, forMs: number) {
    const history = this.#historyOf(fact);
    history.tamperedUntil = this.world.now + forMs;
    this.#toClose.add(history);
  }

  noteWrittenAhead(fact: Fact) {
    this.#historyOf(fact).writtenAheadAt = this.world.now;
  }

  /** Promise 1: a revocation waits only for its own query and for the store. */
  checkRevocations() {
    this.#readCommits();
    // A watcher that cannot log in cannot learn of a switchover.
    const isUnnoticed = (db: ScriptedDatabase) => db.server > 1 && db.refusesLogin.size + db.cutOff.size > 0;
    if (this.world.databases.some(isUnnoticed)) this.twoLocksUntil = this.world.now + 7000;
    for (const history of this.#toClose) {
      const { at, isOpen } = history.turns.at(-1);
      if (isOpen || !this.#isOpenInStore(history)) {
        if (!isOpen) this.checked.revocations++;
        this.#toClose.delete(history);
        continue;
      }
      const table = tableOf(history.entry);
      const since = Math.max(at, history.tamperedUntil, history.lateUntil, history.writtenAheadAt + 2000 || 0);
      const waitedMs = this.world.now - this.#endOfTrouble(table, since);
      if (waitedMs <= this.#boundOf(history) || this.#isRejected(history) || this.#mayBeHeld(history)) continue;
      this.#violate(1, `${history.name} was revoked at ${at}, and is still granted`);
    }
  }

  #checkLanding({ changes, isLate }: Landing) {
    this.#readCommits();
    for (const change of changes) {
      const history = this.#historyOf(change.fact);
      const opens = (change.op === "add") !== Boolean(history.entry.denies);
      // The watchers have until 70 s after the request was given up on, and then a full pass.
      if (isLate) history.lateUntil = this.world.now + 90_000;
      history.sentAt = undefined;
      this.#toClose.add(history);
      this.#checkJustified(history, change, opens);
      if (opens && !isLate) this.#checkOrder(history);
    }
  }

  /** No write is ever one that the database did not call for. */
  #checkJustified(history: History, { op }: Change, opens: boolean) {
    const isAhead = history.writtenAheadAt !== undefined && op === "remove";
    const turns = isAhead ? history.turns.slice(1) : history.turns;
    if (!turns.some(({ isOpen }) => isOpen === opens)) this.#violate(0, `nothing called for: ${op} ${history.name}`);
  }

  /** Promise 2: a grant never overtakes a revocation of the same database. */
  #checkOrder(grant: History) {
    const { version } = grant.turns.find(({ isOpen }) => isOpen) ?? { version: 0 };
    this.checked.grants++;
    for (const other of this.#toClose) {
      const last = other.turns.at(-1);
      if (other.db !== grant.db || last.isOpen || last.version > version || !this.#isOpenInStore(other)) continue;
      if (other.tamperedUntil > 0 || other.lateUntil > 0 || other.writtenAheadAt !== undefined) continue;
      if (
        other.entry.factType.predicate === grant.entry.factType.predicate &&
        [grant, other].every((each) => this.#isRoleChange(each))
      )
        continue;
      const isStuck = this.world.now - other.sentAt >= 15_000;
      const isSpared =
        isStuck || this.#isRejected(other) || this.#mayBeHeld(other) || this.#hasLongOutage(tableOf(other.entry));
      if (isSpared && !other.entry.denies) continue;
      this.#violate(2, `${grant.name} was granted before ${other.name} was revoked`);
    }
  }

  /** Promise 3: "in sync" is said only when it is known. */
  #checkStatus({ name, status }: Watcher) {
    this.#readCommits();
    const claims = new Map<Entry, number>();
    for (const { factType, inSyncAt, held } of status.factTypes) {
      const entry = this.world.entries.find((each) => each.factType === factType);
      for (const table of held > 0 ? this.#familyOf(tableOf(entry)) : []) this.#heldAt.set(table, this.world.now);
      if (inSyncAt !== undefined) claims.set(entry, simulatedTimeOf(inSyncAt));
    }
    this.checked.inSyncTimes += claims.size;
    for (const history of this.#facts.values()) {
      const claim = claims.get(history.entry);
      const last = history.turns.at(-1);
      // A fact that has changed since is right either way.
      if (claim === undefined || last.at >= claim || last.isOpen === this.#isOpenInStore(history)) continue;
      if (history.tamperedUntil > 0 || history.writtenAheadAt !== undefined) continue;
      this.#violate(3, `${name} says that it was in sync at ${claim}, but ${history.name} is wrong since ${last.at}`);
    }
  }

  /** Two watchers never both write. */
  #checkLock(by: string, changes: readonly Change[]) {
    for (const db of new Set(changes.map(({ fact }) => this.#historyOf(fact).db))) {
      this.checked.locks++;
      const holder = db.lockHolder ?? by;
      if (holder !== by && this.world.now > this.twoLocksUntil)
        this.#violate(3, `${by} wrote while ${holder} had the lock`);
    }
  }

  #boundOf({ entry, db }: History) {
    const family = this.#familyOf(tableOf(entry));
    const isStreamed = family.every((table) => db.published.has(table));
    return isStreamed ? BOUND_MS.streamed : BOUND_MS.polled + this.intervalMs + db.lagMs;
  }

  /** When the troubles that have kept a table busy since `since` are over. */
  #endOfTrouble(table: string, since: number) {
    const own = this.#troubles.filter(({ tables }) => tables.includes(table));
    return Math.max(since, ...own.map(({ until }) => until));
  }

  #hasLongOutage(table: string) {
    const { now } = this.world;
    const own = this.#troubles.filter(({ tables, isOutage }) => isOutage && tables.includes(table));
    // One outage may run into the next before the watcher has recovered.
    let from = now;
    for (const trouble of own.toReversed()) if (trouble.until >= from) from = Math.min(from, trouble.from);
    // An outage counts from the start of the read that ran into it, which is earlier if that read was slow.
    const wasSlow = this.#slowQueries.some((slow) => slow.from <= from && from <= slow.until + SLOW_READ_MS);
    return now - from >= OUTAGE_PATIENCE_MS - (wasSlow ? SLOW_READ_MS : 1000);
  }

  noteSlowQuery(ms: number) {
    this.#slowQueries.push({ from: this.world.now, until: this.world.now + ms });
  }

  /** Whether another role of the same user has had to change too. Role changes do not wait for each other. */
  #isRoleChange(history: History) {
    const { fact } = history;
    const hasHadToChange = ({ turns, name }: History) => turns.length > 1 || this.#wrongAtStart.has(name);
    const isOther = (other: History) =>
      other.fact.args[0].id === fact.args[0].id && other.fact.args[1].id !== fact.args[1]?.id;
    const others = [...this.#facts.values()].filter((other) => other.fact.predicate === "has_role" && isOther(other));
    return fact.predicate === "has_role" && hasHadToChange(history) && others.some(hasHadToChange);
  }

  #isRejected({ name }: History) {
    return this.world.store.poisoned.has(name) || this.world.store.refused.has(name);
  }

  /** Only what is reported as held is excused, and only if it may have shared a change set with many others. */
  #mayBeHeld(history: History) {
    const table = tableOf(history.entry);
    const { at } = history.turns.at(-1);
    const window = this.#boundOf(history);
    const isNearMassChange = this.#massChanges.some((mass) => mass.table === table && Math.abs(mass.at - at) <= window);
    const isInTrouble = this.#troubles.some(
      ({ tables, from, until }) => tables.includes(table) && at >= from - window && at <= until + window,
    );
    // The status comes once a second, and the log's line at once.
    const lines = this.world.watchers.flatMap(({ said }) =>
      said(new RegExp(`error: ${history.fact.predicate}.*would remove`)),
    );
    const reportedAt = Math.max(this.#heldAt.get(table) ?? -Infinity, ...lines.map((line) => Number.parseFloat(line)));
    const isReported = this.world.now - reportedAt <= window + 1000;
    const isTooNewToReport = this.world.now - this.#endOfTrouble(table, at) <= window;
    return (isNearMassChange && isTooNewToReport) || ((isNearMassChange || isInTrouble || at < 0) && isReported);
  }

  #isOpenInStore({ name, entry }: History) {
    return this.world.store.facts.has(name) !== Boolean(entry.denies);
  }

  #familyOf(table: string) {
    const { predicate } = this.world.entryOf(table).factType;
    return this.world.entries.filter(({ factType }) => factType.predicate === predicate).map(tableOf);
  }

  #historyOf(fact: Fact, isInFirstVersion = false): History {
    const name = printFact(fact);
    if (!this.#facts.has(name)) {
      const entry = this.world.entries.find(({ factType }) => matches(factType, fact));
      const turns = [{ at: -Infinity, version: 0, isOpen: isInFirstVersion !== Boolean(entry.denies) }];
      const db = this.world.dbOf(tableOf(entry));
      this.#facts.set(name, { name, fact, entry, db, turns, tamperedUntil: 0, lateUntil: 0 });
    }
    return this.#facts.get(name);
  }

  #readCommits() {
    for (const db of this.world.databases) {
      for (let version = this.#versionsSeen.get(db) ?? 0; version < db.versions.length; version++) {
        this.#readCommit(db, version);
      }
      this.#versionsSeen.set(db, db.versions.length);
    }
  }

  #readCommit(db: ScriptedDatabase, version: number) {
    const { at, tables } = db.versions[version];
    const before = db.versions[version - 1]?.tables;
    for (const [table, rows] of Object.entries(tables)) {
      if (rows === before?.[table]) continue;
      const changed = [...rows, ...(before?.[table] ?? [])].filter(
        (row) => rows.has(row) !== Boolean(before?.[table].has(row)),
      );
      for (const row of changed.filter(isFact)) {
        const history = this.#historyOf(this.world.factOf(table, row), version === 0);
        const isOpen = this.#yields(tables, history) !== Boolean(history.entry.denies);
        if (isOpen !== history.turns.at(-1).isOpen) history.turns.push({ at, version, isOpen });
        this.#toClose.add(history);
      }
    }
  }

  /** Whether any of the overlapping fact types yields the fact. */
  #yields(tables: ScriptedDatabase["tables"], { fact, entry }: History) {
    return this.#familyOf(tableOf(entry)).some((table) => {
      const { factType } = this.world.entryOf(table);
      const row = fact.args.filter((_, i) => factType.args[i].id === null).map(({ id }) => id);
      return matches(factType, fact) && tables[table].has(row.join("\t"));
    });
  }

  #violate(promise: number, message: string) {
    this.violations.push(
      `at ${this.world.now}, ${promise === 0 ? "a wrong change" : `promise ${promise}`}: ${message}`,
    );
  }
}
