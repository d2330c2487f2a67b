import type { Entry } from "../config/config.js";
import { NO_ROWS, union } from "../diff/row-set.js";
import { type Change, matches } from "../facts/fact.js";
import { printFact, quote } from "../facts/print.js";
import { type Limits, type Objection, objectionsTo } from "../plan/guard.js";
import { type Changes, sizeOfPlan, succeeded } from "../plan/look.js";
import { withoutObjected } from "../plan/narrow.js";
import { countMatching, type StoredCount } from "../plan/tally.js";
import type { Run } from "../run/run.js";
import { Account, type Emptiness } from "./account.js";

/** Held changes are judged again only when they have stood still this long: a table may be halfway through a reload. */
const QUIET_MS = 3000;
const MOST_FILES = 16;
const OPS = ["remove", "add"] as const;

export interface Verdict {
  readonly passed: readonly Changes[];
  /** Objections that have not been said before. */
  readonly objections: readonly string[];
  /** Whether held changes were dropped. Someone may have made them meanwhile, so the store is worth a look. */
  readonly hasDropped: boolean;
}

/** The guard of one family of fact types, over a window of time, and the changes that it holds back. */
export class Gate {
  /** One item for each selected fact type, in the same order as all the changes that come here. */
  held: readonly Changes[] = [];
  readonly #accounts = new Map<Entry, Account>();
  readonly #said = new Set<string>();
  #heldSince = 0;
  #hasDropped = false;
  /** From a gap until the next full pass, more may be held than `held` has. */
  #isForgetful = false;

  constructor(
    family: readonly Entry[],
    readonly limits: Limits,
  ) {
    for (const entry of family) this.#accounts.set(entry, new Account(limits.maxAdd ?? entry.maxAdd));
  }

  /** After a gap, the held changes may no longer be called for. */
  forget(): void {
    this.held = [];
    this.#isForgetful = true;
  }

  /** As `admit`, for a full pass's changes, which stand in for all that is held. */
  async admitAll(run: Run, changes: readonly Changes[]): Promise<Verdict> {
    this.held = [];
    this.#isForgetful = false;
    const verdict = await this.admit(run, changes);
    for (const account of this.#accounts.values()) account.awaitsFirstLoad = false;
    return verdict;
  }

  /** Starts again from a read of the store. */
  recount(countOf: (entry: Entry) => StoredCount): void {
    for (const [entry, account] of this.#accounts) account.recount(countOf(entry));
  }

  observe(entry: Entry, change: (before: Emptiness) => Emptiness): void {
    const account = this.#accounts.get(entry);
    if (account === undefined) throw new RangeError(`${printFact(entry.factType)} is not of this family`);
    account.emptiness = change(account.emptiness);
    account.wasHealthy ||= !account.emptiness.sourceIsEmpty;
  }

  written({ op, fact }: Change): void {
    for (const [{ factType }, { written }] of this.#accounts) if (matches(factType, fact)) written.record(op, 1);
  }

  /** New changes are judged apart from the held ones, so a lone revocation passes a mass removal that waits. */
  async admit(run: Run, changes: readonly Changes[]): Promise<Verdict> {
    const fresh = await this.#cancel(run, changes);
    const isQuiet = run.clock.now() - this.#heldSince >= QUIET_MS;
    const waiting = isQuiet ? this.held : [];
    const [again, first] = [await this.#judge(run, waiting), await this.#judge(run, fresh)];
    if (sizeOfPlan(waiting) + sizeOfPlan(first.held) > 0) this.#heldSince = run.clock.now();
    this.held = await merge(run, isQuiet ? again.held : this.held, first.held);

    const hasDropped = this.#hasDropped && (isQuiet || sizeOfPlan(this.held) === 0);
    if (hasDropped) this.#hasDropped = false;
    if (sizeOfPlan(this.held) === 0 && !this.#isForgetful) {
      this.#said.clear();
      for (const account of this.#accounts.values()) account.sizeAtHold = {};
    }
    const isNews = ({ entry, op }: Objection): boolean =>
      this.#said.size < this.#said.add(`${op} ${printFact(entry.factType)}`).size;
    const objections = [...again.objections, ...first.objections].filter(isNews).map(explainHold);
    return { passed: await merge(run, again.passed, first.passed), objections, hasDropped };
  }

  /** A change that reverses a held one takes it along: the store has seen neither. */
  async #cancel({ sets, clock }: Run, changes: readonly Changes[]): Promise<readonly Changes[]> {
    if (sizeOfPlan(this.held) === 0 || sizeOfPlan(changes) === 0) return changes;
    const [fresh, held] = [changes.map((item) => ({ ...item })), this.held.map((item) => ({ ...item }))];
    for (const [i, item] of fresh.entries()) {
      for (const [op, opposite] of [OPS, OPS.toReversed()] as (typeof OPS)[]) {
        const waiting = held[i];
        if (waiting === undefined || item[op].rows === 0 || waiting[opposite].rows === 0) continue;
        const { onlyLeft, onlyRight } = await sets.difference(item[op], waiting[opposite]);
        if (onlyLeft.rows < item[op].rows) [this.#hasDropped, this.#heldSince] = [true, clock.now()];
        [item[op], waiting[opposite]] = [onlyLeft, onlyRight];
      }
    }
    this.held = held;
    return fresh;
  }

  async #judge(
    run: Run,
    changes: readonly Changes[],
  ): Promise<Record<"passed" | "held", readonly Changes[]> & { objections: Objection[] }> {
    if (sizeOfPlan(changes) === 0) return { passed: [], held: [], objections: [] };
    const objections: Objection[] = [];
    for (const [entry, account] of this.#accounts) {
      for (const op of OPS) {
        const more = await countMatching(run, entry.factType, changes, op);
        const tally = account.tally(op, more);
        const found = more > 0 ? objectionsTo(entry, tally, this.limits) : [];
        if (found.length > 0) account.sizeAtHold[op] = tally.stored;
        objections.push(...found);
      }
    }

    const passed = succeeded(await withoutObjected(run, changes, objections));
    for (const [{ factType }, account] of this.#accounts) {
      for (const op of OPS) account.pass(op, await countMatching(run, factType, passed, op));
    }
    const held: Changes[] = [];
    for (const [i, { factType, add, remove }] of objections.length > 0 ? changes.entries() : []) {
      const { add: added = NO_ROWS, remove: removed = NO_ROWS } = passed[i] ?? {};
      held.push({
        factType,
        add: await run.sets.subtract(add, added),
        remove: await run.sets.subtract(remove, removed),
      });
    }
    return { passed, held, objections };
  }
}

async function merge({ sets }: Run, a: readonly Changes[], b: readonly Changes[]): Promise<readonly Changes[]> {
  if (sizeOfPlan(a) === 0 || sizeOfPlan(b) === 0) return sizeOfPlan(a) === 0 ? b : a;
  const merged = a.map((item) => ({ ...item }));
  for (const [i, item] of merged.entries()) {
    for (const op of OPS) {
      const both = union([item[op], b[i]?.[op] ?? NO_ROWS]);
      item[op] = both.files.length > MOST_FILES ? await sets.distinct(both) : both;
    }
  }
  return merged;
}

function explainHold({ entry, op, reason, wayPast }: Objection): string {
  const once = `reconcile --perform-updates --only ${quote(printFact(entry.factType))} ${wayPast}`;
  const unseen =
    op === "remove" && entry.splitBy !== undefined
      ? " Under split_by, neither finds the facts of a value that has left the source: remove those with `delete`."
      : "";
  return (
    `${reason} within 10 minutes. Those ${op}s are held, and dropped if the source changes back. ` +
    `To let them through, run \`${once}\` once, or restart with ${wayPast}.${unseen}`
  );
}
