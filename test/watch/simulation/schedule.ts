import { printFact } from "../../../src/facts/print.js";
import { MEMORY } from "../../../src/watch/watch.js";
import { isFact } from "./database.js";
import { Promises, SLOW_QUERY_MS } from "./promises.js";
import type { Fate } from "./store.js";
import { World } from "./world.js";

const STORMY_MS = 100_000;
/** What a watcher may take to get going again once a trouble has passed: a back-off, and a full pass. */
const RECOVERY_MS = 22_000;
const TINY_MEMORY = { changeSet: 4, queue: 6, overlay: 5 };
const LONG_ID = "x".repeat(600);

const rowsOf = (count: number, row: (i: number) => string) => Array.from({ length: count }, (_, i) => row(i));

/** The row that each table would have for an id. */
const ROW_MAKERS: Record<string, (id: string) => string> = {
  roles: (id) => `${id}\tmember\tacme`,
  owners: (id) => `${id}\tacme`,
  teams: (id) => `${id}\teng`,
  shares: (id) => `eng\t${id}`,
  bans: (id) => id,
  seats: (id) => id,
};
const TABLES = Object.keys(ROW_MAKERS);

/** One seed's config, application and troubles. Two watchers run with the default guard. */
export class Schedule {
  readonly world: World;
  readonly promises: Promises;
  /** The troubles that it has had, for a failure's report. */
  readonly events: string[] = [];
  readonly #options: { intervalSeconds: number; fullEverySeconds: number; maxRate: number };
  readonly #memory;
  /** Rows that the application must leave alone for now. */
  readonly #reserved = new Set<string>();
  readonly #undo: (() => void)[] = [];
  #ids = 0;
  #startsEndAt = 6000;
  #isStormy = true;

  constructor(seed: number) {
    const isPolled = (bit: number) => ((seed >> bit) & 1) === 1;
    const rows = (table: string, count: number) => rowsOf(count, (i) => ROW_MAKERS[table](`u${i}`));
    const world = new World(
      {
        roles: { factType: "has_role(User:_, String:_, Org:_)", rows: rows("roles", 50), isPolled: seed % 5 === 0 },
        owners: { factType: "has_role(User:_, String:admin, Org:_)", rows: rows("owners", 20) },
        teams: { factType: "in_team(User:_, Team:_)", rows: rows("teams", 40), isPolled: isPolled(0) },
        shares: { factType: "reads(Team:_, Doc:_)", rows: rows("shares", 40), isPolled: isPolled(1) },
        bans: { factType: "is_banned(User:_)", rows: rows("bans", 30), denies: true, isPolled: isPolled(2) },
        seats: { factType: "has_seat(User:_)", rows: rows("seats", 40), db: "billing", isPolled: true },
      },
      seed,
    );
    this.world = world;
    this.#options = {
      intervalSeconds: world.pick([2, 5]),
      fullEverySeconds: world.pick([3600, 3600, 15]),
      maxRate: world.pick([0, 0, 6000]),
    };
    this.#memory = world.pick([MEMORY, TINY_MEMORY]);
    world.slowDisk = world.pick([0, 0.1]);
    world.store.readMs = world.pick([100, 1200]);
    world.store.mostEntries = world.pick([1000, 1000, 8]);
    world.db("billing").lagMs = world.pick([0, 1500, 3000]);
    for (const table of TABLES.filter(() => world.chance(0.5))) this.#drift(table);
    this.promises = new Promises(world, this.#options.intervalSeconds * 1000);
  }

  async play() {
    const { world, promises } = this;
    const isBroken = () => {
      promises.checkRevocations();
      return promises.violations.length > 0;
    };
    promises.excuse(TABLES, 12_000);
    this.#startWatcher();
    world.timeline.after(world.between(0, 5000), () => this.#startWatcher());
    this.#repeat(world.pick([1000, 3000]), () => this.#transact());
    this.#repeat(world.pick([8000, 25_000]), () => this.#causeTrouble());
    if (await world.run(STORMY_MS, isBroken)) return;

    this.#isStormy = false;
    await world.run(40_000, () => isBroken() || this.#undo.length === 0);
    for (const undo of this.#undo.splice(0)) undo();
    // No later pass may be needed to mend what it missed: once it says that it is in sync, it must be.
    const calmSince = world.now;
    const hasSettled = () => this.#isInSyncSince(calmSince) && world.drift().length === 0;
    for (let seconds = 0; seconds < 300 && !isBroken() && !hasSettled(); seconds += 5) {
      await world.run(5000, isBroken);
      if (seconds % 30 === 25) this.#releaseHolds();
    }
    if (!isBroken() && !hasSettled()) promises.violations.push(`it never got in sync: ${world.drift().join(", ")}`);
  }

  #isInSyncSince(time: number) {
    const running = this.world.watchers.filter(({ isStopped, status }) => !isStopped && status);
    const start = this.world.watchers[0].clock.unixMs() - this.world.now;
    return this.world.entries.every((_, i) =>
      running.some(({ status }) => status.factTypes[i].inSyncAt > start + time),
    );
  }

  /** As an operator would, with `reconcile --only … --max-remove 100%`. It changes only the facts that `mayChange`. */
  #releaseHolds(mayChange = (_name: string) => true) {
    const { world } = this;
    const statuses = world.watchers.flatMap(({ isStopped, status }) => (isStopped ? [] : (status?.factTypes ?? [])));
    const predicates = statuses.filter(({ held }) => held > 0).map(({ factType }) => factType.predicate);
    const desired = world.desired();
    for (const fact of [...world.store.facts.values(), ...desired.values()]) {
      if (predicates.includes(fact.predicate) && mayChange(printFact(fact)))
        world.store.put({ op: desired.has(printFact(fact)) ? "add" : "remove", fact });
    }
  }

  #startWatcher() {
    this.world.start(this.#options, this.#memory);
  }

  #repeat(meanMs: number, act: () => void) {
    this.world.timeline.after(this.world.between(0, 2 * meanMs), () => {
      if (!this.#isStormy) return;
      act();
      this.#repeat(meanMs, act);
    });
  }

  /** The store starts with a fact too many, and one too few. */
  #drift(table: string) {
    this.world.store.put({ op: "add", fact: this.world.factOf(table, this.#newRow(table)) });
    this.world.store.put({ op: "remove", fact: this.world.factOf(table, this.#someRows(table, 1)[0]) });
  }

  #newRow(table: string) {
    return ROW_MAKERS[table](`n${this.#ids++}`);
  }

  #someRows(table: string, count: number) {
    const rows = [...this.world.dbOf(table).tables[table]].filter(
      (row) => isFact(row) && !this.#reserved.has(`${table} ${row}`),
    );
    const start = this.world.between(0, Math.max(0, rows.length - count));
    return rows.slice(start, start + count);
  }

  #commit(table: string, changes: string[]) {
    this.world.dbOf(table).commit({ [table]: changes });
  }

  /** What the application does. Its tables stay about the same size. */
  #transact() {
    const { world } = this;
    const table = world.pick(TABLES);
    const [row] = this.#someRows(table, 1);
    if (row === undefined) return;
    const churn = (of: string) => [...this.#someRows(of, 1).map((each) => `-${each}`), `+${this.#newRow(of)}`];
    const acts = [
      () => this.#commit(table, churn(table)),
      () => world.db().commit({ teams: churn("teams"), shares: churn("shares") }),
      () => world.db().commit({ bans: churn("bans"), roles: churn("roles") }),
      () => this.#changeRole(),
      () => {
        this.#commit(table, [`-${row}`]);
        this.#later(world.between(1, 4000), () => this.#commit(table, [`+${row}`]));
      },
      () => {
        const brief = this.#newRow(table);
        this.#commit(table, [`+${brief}`]);
        this.#later(world.between(1, 4000), () => this.#commit(table, [`-${brief}`]));
      },
      () => this.#writeAhead(world.pick(["teams", "seats"])),
    ];
    world.pick(acts)();
  }

  #changeRole() {
    const [row] = this.#someRows("roles", 1);
    const changed = row?.includes("member") ? row.replace("member", "admin") : row?.replace("admin", "member");
    if (row !== undefined) this.#commit("roles", [`-${row}`, `+${changed}`]);
  }

  /** An application that also writes the store does so first, and commits within 2 s. */
  #writeAhead(table: string) {
    const row = this.#newRow(table);
    const fact = this.world.factOf(table, row);
    // Such an application would also remove the fact itself, so this one never revokes it.
    this.#reserved.add(`${table} ${row}`);
    this.promises.noteWrittenAhead(fact);
    this.world.store.put({ op: "add", fact });
    this.#later(this.world.between(1, 1900), () => this.#commit(table, [`+${row}`]));
  }

  /** Runs `act` after a while, or when the storm is over at the latest. */
  #later(ms: number, act: () => void) {
    this.#undo.push(act);
    this.world.timeline.after(ms, () => {
      if (this.#undo.includes(act)) this.#undo.splice(this.#undo.indexOf(act), 1)[0]();
    });
  }

  #causeTrouble() {
    const { world } = this;
    const table = world.pick(TABLES);
    const ms = world.pick([1500, 6000, 15_000, 38_000]);
    const troubles = this.#troubles(table, ms);
    const name = world.pick(Object.keys(troubles));
    this.events.push(`${world.now} ${name} (${table}, ${ms} ms)`);
    troubles[name]();
  }

  #troubles(table: string, ms: number): Record<string, () => void> {
    const { world, promises } = this;
    const { store } = world;
    const db = world.dbOf(table);
    const itsTables = Object.keys(db.tables);
    const leader = world.watchers.find(({ name }) => name === db.lockHolder) ?? world.watchers.at(-1);
    const during = <T>(set: Set<T>, item: T) => {
      set.add(item);
      this.#later(ms, () => set.delete(item));
    };
    const setFor = (target: object, key: string, value: unknown, usual: unknown) => {
      target[key] = value;
      this.#later(ms, () => Object.assign(target, { [key]: usual }));
    };
    return {
      "a locked table": () => {
        promises.excuse([table], ms + RECOVERY_MS, true);
        during(db.locked, table);
      },
      "a query that fails": () => {
        promises.excuse([table], ms + RECOVERY_MS, true);
        during(db.broken, table);
      },
      "a slow query": () => {
        promises.excuse([table], ms + 40_000);
        promises.noteSlowQuery(ms);
        db.queryMs.set(table, SLOW_QUERY_MS);
        this.#later(ms, () => db.queryMs.delete(table));
      },
      "narrowing that fails": () => setFor(db, "failsNarrowing", true, false),
      "a broken stream": () => db.breakStreams(),
      "a database that is down": () => {
        promises.excuse(itsTables, ms + RECOVERY_MS, true);
        db.dropConnections();
        setFor(db, "isDown", true, false);
      },
      "a switchover": () => {
        // A watcher that starts in the seconds after a switchover can write beside the one on the old server.
        if (world.now < this.#startsEndAt) return;
        promises.excuse(itsTables, RECOVERY_MS);
        promises.twoLocksUntil = world.now + 7000;
        db.switchOver();
      },
      "a leader that cannot log in": () => {
        if (db.refusesLogin.size > 0) return;
        promises.excuse(itsTables, 45_000 + RECOVERY_MS, true);
        db.refusesLogin.add(leader.name);
        this.#later(90_000, () => db.refusesLogin.clear());
      },
      "a leader that is cut off": () => {
        promises.excuse(itsTables, ms + RECOVERY_MS, true);
        during(db.cutOff, leader.name);
      },
      "a frozen leader": () => {
        promises.excuse(TABLES, ms + RECOVERY_MS, true);
        leader.clock.frozenUntil = Math.max(leader.clock.frozenUntil, world.now + ms);
      },
      "a leader that is replaced": () => {
        // A watcher that has just started cannot know of a request that the one before it gave up on.
        if (this.events.some((event) => /flaky/.test(event)) || world.now < promises.twoLocksUntil) return;
        this.#startsEndAt = world.now + 2000;
        promises.excuse(TABLES, Math.max(0, leader.clock.frozenUntil - world.now) + RECOVERY_MS);
        leader.stop();
        this.#later(1000, () => this.#startWatcher());
      },
      "a store that is down": () => {
        promises.excuse(TABLES, ms + RECOVERY_MS, true);
        setFor(store, "takesWrites", false, true);
        if (world.chance(0.5)) setFor(store, "takesReads", false, true);
      },
      "a store that cannot be listed": () => {
        promises.excuse(TABLES, ms + RECOVERY_MS, true);
        setFor(store, "takesReads", false, true);
      },
      "a flaky store": () => {
        promises.excuse(TABLES, ms + 8000);
        const fates = (): Fate[] => ["lost", "reply lost", "throttled", { landsAfterMs: world.between(100, 50_000) }];
        setFor(
          store,
          "fateOf",
          () => (world.chance(0.4) ? world.pick(fates()) : "answered"),
          () => "answered",
        );
      },
      "a fact that the store fails on": () => this.#poison(table, store.poisoned),
      "a fact that the store rejects": () => this.#poison(table, store.refused),
      "an id that is too long": () => {
        const row = ROW_MAKERS[table](LONG_ID);
        // A watcher that has never seen a good row in a source takes one with only bad rows to be misread.
        if (![...db.tables[table]].some(isFact)) promises.excuse([table], ms + RECOVERY_MS, true);
        this.#commit(table, [`+${row}`]);
        this.#later(ms, () => this.#commit(table, [`-${row}`]));
      },
      "a burst of grants": () => {
        if (table !== "bans")
          this.#commit(
            table,
            rowsOf(15, () => `+${this.#newRow(table)}`),
          );
      },
      "a burst of churn": () => {
        const gone = this.#someRows(table, 7).map((row) => `-${row}`);
        promises.noteMassChange(table);
        this.#commit(table, [...gone, ...rowsOf(7, () => `+${this.#newRow(table)}`)]);
      },
      "a mass delete": () => {
        const rows = this.#someRows(table, 30);
        promises.noteMassChange(table);
        this.#commit(
          table,
          rows.map((row) => `-${row}`),
        );
        const restore = () => {
          promises.noteMassChange(table);
          this.#commit(
            table,
            rows.map((row) => `+${row}`),
          );
        };
        if (world.chance(0.7)) this.#later(ms, restore);
        if (ms < 6000 || world.chance(0.7)) return;
        // If the rows return after the operator has let their removes through, only a full pass can tell.
        promises.excuse([table], ms + RECOVERY_MS);
        const names = rows.map((row) => printFact(world.factOf(table, row)));
        this.#later(5000, () => this.#releaseHolds((name) => names.includes(name)));
      },
      "a mass promotion that the operator lets through": () => {
        const rows = this.#someRows("roles", 30).filter((row) => row.includes("member"));
        const promoted = rows.map((row) => row.replace("member", "admin"));
        const names = [...rows, ...promoted].map((row) => printFact(world.factOf("roles", row)));
        promises.noteMassChange("roles");
        this.#commit("roles", [...rows.map((row) => `-${row}`), ...promoted.map((row) => `+${row}`)]);
        this.#later(10_000, () => this.#releaseHolds((name) => names.includes(name)));
      },
      "someone else's write": () => {
        if (this.#options.fullEverySeconds > 60) return;
        const fact = world.factOf(table, this.#newRow(table));
        promises.noteTampering(fact, 60_000);
        store.put({ op: "add", fact });
      },
    };
  }

  /** The store fails on one change, a grant or a revocation, until the storm is over. */
  #poison(table: string, facts: Set<string>) {
    const [existing] = this.#someRows(table, 1);
    const isAdd = existing === undefined || this.world.chance(0.5);
    const row = isAdd ? this.#newRow(table) : existing;
    const fact = this.world.factOf(table, row);
    this.#reserved.add(`${table} ${row}`);
    facts.add(printFact(fact));
    this.#commit(table, [`${isAdd ? "+" : "-"}${row}`]);
    this.#later(STORMY_MS - this.world.now, () => {
      facts.delete(printFact(fact));
      // A rejected change is tried again by a full pass, within a minute or so.
      this.promises.noteTampering(fact, 90_000);
    });
  }
}
