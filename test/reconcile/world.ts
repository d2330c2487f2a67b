import { type Change, type Fact, matches } from "../../src/facts/fact.js";
import { parseFact, parseFactType } from "../../src/facts/parse.js";
import { printFact } from "../../src/facts/print.js";
import { StoreError } from "../../src/stores/store.js";
import { printed, ROLE, role } from "../support/facts.js";
import { FakeStore } from "../support/fake-store.js";
import type { TestPostgres } from "../support/postgres.js";

export const ADMIN = "has_role(User:_, String:admin, Org:_)";
export const ROOT = "is_root(User:_)";
/** Two fact types that overlap, and one whose table is tiny and often empty. */
export const QUERIES = {
  [ROLE]: "select a, b, c from grants where home = 'roles'",
  [ADMIN]: "select a, c from grants where home = 'admins'",
  [ROOT]: "select a from grants where home = 'roots'",
};
export const OUTSIDE = [
  "has_role(User:u0, admin)",
  "has_role(Bot:u0, admin, Org:acme)",
  'has_role(User:"", admin, Org:acme)',
].map(parseFact);
const ROLES = Array.from({ length: 48 }, (_, i) => role(`u${i % 16}`, ["admin", "member", "guest"][i >> 4]));
const ROOTS = ["u0", "u1", "u2"].map((id) => parseFact(`is_root(User:${id})`));
export const [OLD_ROOT, HEIR] = ROOTS;
const UNIVERSE = [...ROLES, ...ROOTS];

export const isOf = (factType: string, fact: Fact) => matches(parseFactType(factType), fact);

/** Where a run dies as under SIGKILL: nothing catches it, so nothing more reaches the store or the journal. */
export class Killed extends Error {}

/** A database and a store that have drifted, an application that writes to both, and the faults of one schedule. */
export class World {
  readonly store: FakeStore;
  readonly granted: Set<Fact>;
  /** In the database, and refused by the store whether added or removed. */
  readonly unwelcome: Fact[];
  /** Every change that the run sent, and the facts that the application has changed. */
  readonly sent: Change[] = [];
  readonly toggled = new Set<Fact>();
  readonly grantedLive: Fact[] = [];
  /** Changes that were sent after a try at their opposite had gone unanswered. */
  readonly reversals: Change[] = [];
  readonly #unanswered = new Set<string>();
  /** Whether the only root is to change hands. Chance alone seldom takes the heir away at the right moment. */
  readonly isHandover: boolean;
  /** Whether the two fact types of roles are marked `denies`, so that adding one of their facts is a revocation. */
  readonly rolesDeny: boolean;
  /** Facts that a request hit after its sender had given up on it. */
  readonly hitLate = new Set<string>();
  /** Facts whose row has changed since the run last read their source. */
  readonly unseen = new Set<Fact>();
  readonly #busy = new Set<Fact>();
  #state: number;
  #reads: Promise<unknown> = Promise.resolve();
  isLive = false;
  isFaulty = true;

  constructor(
    seed: number,
    private readonly pg: TestPostgres,
  ) {
    this.#state = Math.imul(seed + 1, 2654435761) >>> 0;
    const drift = this.pick([0.1, 0.25, 0.5]);
    this.granted = new Set(UNIVERSE.filter(() => this.chance(0.6)));
    const stored = UNIVERSE.filter(
      (fact) => this.granted.has(fact) !== this.chance(ROOTS.includes(fact) ? 0.5 : drift),
    );
    this.store = new FakeStore([...OUTSIDE, ...stored]);
    this.isHandover = seed % 10 === 1;
    this.rolesDeny = seed % 3 === 2;
    for (const fact of this.isHandover ? ROOTS : []) {
      this.store.put({ op: fact === OLD_ROOT ? "add" : "remove", fact });
      this.granted[fact === HEIR ? "add" : "delete"](fact);
    }
    this.unwelcome = Array.from({ length: this.pick([0, 0, 0, 0, 2, 120]) }, (_, i) => role(`u${i}`, "admn"));
  }

  random() {
    this.#state = (Math.imul(this.#state, 1664525) + 1013904223) >>> 0;
    return this.#state / 2 ** 32;
  }

  chance(p: number) {
    return this.random() < p;
  }

  pick<T>(items: readonly T[]) {
    return items[Math.floor(this.random() * items.length)];
  }

  async load() {
    await this.pg.sql("truncate grants");
    await this.#insert([...this.granted, ...this.unwelcome]);
    this.store.aroundRead = (read) => this.#slowly(read);
  }

  /** Reads take turns, so that a seed always gives one schedule, and each takes time after its snapshot. */
  #slowly<T>(read: () => Promise<T>) {
    const result = this.#reads.then(async () => {
      const found = await read();
      await this.store.clock.advance(this.random() * 3000);
      return found;
    });
    this.#reads = result.catch(() => {});
    return result;
  }

  /** The sources are read before the store or after it. */
  async readSources<T>(queries: string[], read: () => Promise<T>) {
    if (this.chance(0.5)) await new Promise(setImmediate);
    return this.#slowly(async () => {
      for (const fact of this.unseen)
        if (queries.includes(QUERIES[isOf(ROOT, fact) ? ROOT : ROLE])) this.unseen.delete(fact);
      const found = await read();
      if (this.isHandover && this.isLive && this.granted.has(HEIR)) await this.#toggle(HEIR);
      return found;
    });
  }

  addFaults(stop: AbortController) {
    const { store } = this;
    const maxEntries = this.chance(0.5) ? 4 : 1000;
    const deathRate = this.chance(0.3) ? 0.05 : 0;
    const lossRate = this.unwelcome.length > 2 ? 0.01 : this.pick([0, 0.1]);
    const hazard = async (changes: readonly Change[], mayLand = false, risk = lossRate) => {
      await store.clock.advance(this.random() * 1500);
      if (!this.isFaulty) return;
      if (this.chance(deathRate)) throw new Killed();
      if (this.chance(deathRate / 2)) stop.abort();
      if (!this.chance(risk)) return;
      for (const { op, fact } of changes) this.#unanswered.add(`${op} ${printFact(fact)}`);
      if (mayLand && this.chance(0.5)) store.clock.after(this.random() * 20_000, () => this.#landLate(changes));
      throw new StoreError("transient", "lost");
    };
    store.afterWrite = (changes) => hazard(changes);
    store.beforeWrite = async (changes) => {
      this.sent.push(...changes);
      const reverses = ({ op, fact }: Change) =>
        this.#unanswered.has(`${op === "add" ? "remove" : "add"} ${printFact(fact)}`);
      this.reversals.push(...changes.filter(reverses));
      // Left to chance, the application would seldom touch a fact just as it is being written.
      const raced = UNIVERSE.find((fact) => printFact(fact) === printFact(changes[0].fact));
      const isRaced = this.isLive && raced && this.chance(0.4);
      if (isRaced) await this.#toggle(raced);
      const isRefused = changes.some(({ fact }) => fact.args[1]?.id === "admn");
      await hazard(changes, !isRefused && changes.length <= maxEntries, isRaced ? 4 * lossRate : lossRate);
      if (changes.length > maxEntries) throw new StoreError("too-large", "too large");
      if (isRefused) throw new StoreError("refused", "no such role");
      if (this.isFaulty && this.chance(0.1)) {
        throw new StoreError("throttled", "busy", { retryAfterMs: this.random() * 9000 });
      }
    };
  }

  #landLate(changes: readonly Change[]) {
    for (const change of changes) {
      this.store.put(change);
      this.hitLate.add(printFact(change.fact));
    }
  }

  runApplication(meanGapMs: number) {
    this.isLive = true;
    const act = async () => {
      if (!this.isLive) return;
      this.store.clock.after(this.random() * 2 * meanGapMs, act);
      await this.#toggle(this.pick(this.chance(0.2) && !this.isHandover ? ROOTS : ROLES));
    };
    this.store.clock.after(0, act);
  }

  /** Grants go to the store and then the database, revocations the other way round, with under 2 s in between. */
  async #toggle(fact: Fact) {
    if (this.#busy.has(fact)) return;
    this.#busy.add(fact);
    this.toggled.add(fact);
    const isAdd = !this.granted.has(fact);
    if (isAdd) this.grantedLive.push(fact);
    const steps = [() => this.store.put({ op: isAdd ? "add" : "remove", fact }), () => this.#commit(fact, isAdd)];
    const isRevocation = isAdd === this.denies(fact);
    if (isRevocation) steps.reverse();
    await steps[0]();
    this.store.clock.after(this.random() * 1999, async () => {
      await steps[1]();
      this.#busy.delete(fact);
    });
  }

  /** Lets the application's writes in flight finish, and late requests land. */
  async quiesce() {
    this.isLive = false;
    this.isFaulty = false;
    await this.store.clock.advance(20_000);
  }

  async dropUnwelcome() {
    await this.pg.sql("delete from grants where b = 'admn'");
  }

  denies(fact: Fact) {
    return this.rolesDeny && isOf(ROLE, fact);
  }

  /** The facts on which the store and the database disagree. */
  wrong() {
    return UNIVERSE.filter((fact) => this.granted.has(fact) !== this.store.held.has(printFact(fact)));
  }

  expected() {
    return printed([...OUTSIDE, ...this.granted]);
  }

  async #commit(fact: Fact, isGrant: boolean) {
    if (isGrant) await this.#insert([fact]);
    else await this.pg.sql("delete from grants where fact = $1", [printFact(fact)]);
    this.granted[isGrant ? "add" : "delete"](fact);
    this.unseen.add(fact);
  }

  /** An admin's row is in either table that can hold it. */
  #insert(facts: Fact[]) {
    const rows = facts.map((fact) => {
      const home = isOf(ROOT, fact) ? "roots" : isOf(ADMIN, fact) && this.chance(0.7) ? "admins" : "roles";
      const [a, b, c] = fact.args.map(({ id }) => id);
      return { fact: printFact(fact), home, a, b, c };
    });
    return this.pg.sql("insert into grants select * from json_populate_recordset(null::grants, $1)", [
      JSON.stringify(rows),
    ]);
  }
}
