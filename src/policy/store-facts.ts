import pLimit from "p-limit";
import { FactsyncError } from "../facts/errors.js";
import type { Fact, FactPattern } from "../facts/fact.js";
import { printFact } from "../facts/print.js";
import type { FactProvider, Lookup, Receiver } from "../polar/index.js";
import { type Store, StoreError } from "../stores/store.js";
import { shapeKey, spanning, withAnyName } from "./lookups.js";

/** The store has a limit of its own, which may be lower. */
const READS_AT_ONCE = 4;
/** A read is taken to cost as much as this many facts, or as many as could be loaded in the time that it took. */
const FACTS_PER_READ = 1000;
const FACTS_PER_MS = 150;
const FIRST_TRY_AT = 4;
/** The most that is loaded into memory unasked. */
const MAX_LOADED = 1_000_000;

/** Reads all of a pattern, unless that is more than `most` facts. True if it did, and took care of the lookups in it. */
export type ReadWide = (pattern: FactPattern, most: number, into: Receiver) => Promise<boolean>;

/** The reads of one predicate with one list of types. */
class History {
  reads = 0;
  msPerRead = 0;
  tryAt = FIRST_TRY_AT;

  /** @param span The narrowest pattern that includes them all. */
  constructor(public span: FactPattern) {}
}

interface Read {
  readonly pattern: FactPattern;
  readonly lookups: Lookup[];
}

/**
 * The facts of a store, by filtered reads. Where reads that are alike add up, as along a chain, it tries one read that
 * spans them all, and drops it once it has cost more than they would. So neither way costs much more than the better.
 */
export class StoreFacts implements FactProvider {
  readonly #histories = new Map<string, History>();

  constructor(
    private readonly store: Store,
    private readonly signal: AbortSignal,
    private readonly readWide: ReadWide = (pattern, most, into) =>
      this.#load(pattern, Math.min(most, MAX_LOADED), into),
  ) {}

  async fetch(lookups: readonly Lookup[], into: Receiver): Promise<void> {
    const groups = new Map<History, Map<string, Read>>();
    for (const lookup of lookups) {
      const pattern = withAnyName(lookup);
      const history = this.#historyOf(pattern);
      const reads = groups.get(history) ?? new Map<string, Read>();
      groups.set(history, reads);
      const key = JSON.stringify(pattern.args.map(({ id }) => id));
      if (!reads.get(key)?.lookups.push(lookup)) reads.set(key, { pattern, lookups: [lookup] });
    }

    const narrow: [History, Read][] = [];
    await each([...groups], async ([history, reads]) => {
      history.reads += reads.size;
      if (await this.#trySpan(history, into)) return;
      for (const read of reads.values()) narrow.push([history, read]);
    });
    await each(narrow, ([history, read]) => this.#read(history, read, into));
  }

  #historyOf(pattern: FactPattern): History {
    const key = shapeKey(pattern);
    const history = this.#histories.get(key) ?? new History(pattern);
    this.#histories.set(key, history);
    history.span = spanning(history.span, pattern);
    return history;
  }

  async #trySpan(history: History, into: Receiver): Promise<boolean> {
    const { span, reads, tryAt, msPerRead } = history;
    if (reads < tryAt) return false;
    try {
      if (await this.readWide(sendable(span), reads * Math.max(FACTS_PER_READ, msPerRead * FACTS_PER_MS), into))
        return true;
      history.tryAt = 4 * reads;
    } catch (error) {
      if (!(error instanceof StoreError)) throw error;
      if (error.failure === "fatal") throw unreadable(span, error);
      history.tryAt = Number.POSITIVE_INFINITY;
    }
    return false;
  }

  async #read(history: History, { pattern, lookups }: Read, into: Receiver): Promise<void> {
    const start = performance.now();
    try {
      await this.#load(sendable(pattern), Number.POSITIVE_INFINITY, into);
      history.msPerRead = (performance.now() - start) / READS_AT_ONCE;
    } catch (error) {
      if (!(error instanceof StoreError)) throw error;
      const isTooWide = error.isTimeout || error.failure === "refused" || error.failure === "too-large";
      if (!isTooWide) throw unreadable(pattern, error);
      for (const lookup of lookups) into.refuse(lookup, unreadable(pattern, error));
    }
  }

  async #load(pattern: FactPattern, most: number, into: Receiver): Promise<boolean> {
    const facts = await this.store.facts(pattern, this.signal, async (batches) => {
      const found: Fact[] = [];
      for await (const batch of batches) {
        for (const fact of batch) found.push(fact);
        if (found.length > most) return undefined;
      }
      return found;
    });
    if (facts === undefined) return false;
    into.add(facts);
    into.complete(pattern);
    return true;
  }
}

/** A few at a time. After a failure it starts no more, and waits for those that have started. */
async function each<T>(items: readonly T[], work: (item: T) => Promise<void>): Promise<void> {
  const failures: unknown[] = [];
  await pLimit(READS_AT_ONCE).map(items, async (item) => {
    if (failures.length === 0) await work(item).catch((error) => failures.push(error));
  });
  if (failures.length > 0) throw failures[0];
}

/** Half a surrogate pair cannot go into a URL, so such an id is left open. */
function sendable({ predicate, args }: FactPattern): FactPattern {
  return { predicate, args: args.map(({ type, id }) => ({ type, id: id !== null && /\p{Cs}/u.test(id) ? null : id })) };
}

function unreadable(pattern: FactPattern, cause: StoreError): FactsyncError {
  const message = `cannot read the store's ${pattern.predicate} facts, as ${printFact(pattern)}: ${cause.message}`;
  return new FactsyncError(message, { cause });
}
