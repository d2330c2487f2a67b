import { RowWriter } from "../diff/row-set.js";
import type { Fact, FactPattern, FactType } from "../facts/fact.js";
import type { FactProvider, Lookup, Receiver } from "../polar/index.js";
import type { Store, StoredRows } from "../stores/store.js";
import { toStoredRows } from "../stores/stored-rows.js";
import { byType, includes, shapeKey, withAnyName } from "./lookups.js";
import { type Disk, RowFacts, type TypedRows } from "./row-facts.js";
import { StoreFacts } from "./store-facts.js";

/** Writing a fact to a row file costs about this much less than loading it. */
const DISK_ADVANTAGE = 5;

/** Every stored fact of a pattern, in row files. */
interface Spool {
  readonly pattern: FactPattern;
  readonly facts: RowFacts;
}

/**
 * The facts of a store: from row files where those hold all that a lookup could match, and otherwise from the store.
 * A wide read of the store goes to row files too, so that its size is no matter.
 */
export class SpooledFacts implements FactProvider {
  readonly #spools = new Map<string, Spool[]>();
  readonly #fromStore: StoreFacts;

  /** @param whole Each must hold every stored fact of its fact type. */
  constructor(
    private readonly store: Store,
    private readonly disk: Disk,
    whole: readonly TypedRows[] = [],
  ) {
    for (const part of whole) this.#keep(part.factType, [part]);
    this.#fromStore = new StoreFacts(store, disk.signal, (pattern, most) =>
      this.#spool(pattern, most * DISK_ADVANTAGE),
    );
  }

  async fetch(lookups: readonly Lookup[], into: Receiver): Promise<void> {
    const origins = new Map<FactPattern, Lookup>();
    for (const lookup of lookups) {
      for (const part of this.#spools.has(lookup.predicate) ? byType(lookup) : [lookup]) origins.set(part, lookup);
    }
    const unspooled = [...origins.keys()].filter((part) => this.#spoolOf(part) === undefined);
    const { add, complete } = into;
    await this.#fromStore.fetch(unspooled, {
      add,
      complete,
      size: into.size,
      refuse: (part, error) => into.refuse(origins.get(part) ?? part, error),
    });

    // Some of those have been spooled meanwhile.
    const wanted = new Map<Spool, FactPattern[]>();
    for (const part of origins.keys()) {
      const wider = withAnyName(part);
      const spool = this.#spoolOf(wider) ?? this.#spoolOf(part);
      if (spool === undefined) continue;
      const pattern = includes(spool.pattern, wider) ? wider : part;
      if (!wanted.get(spool)?.push(pattern)) wanted.set(spool, [pattern]);
    }
    for (const [{ pattern, facts }, patterns] of wanted) {
      await facts.fetch(patterns, into);
      for (const each of facts.supplies(pattern.predicate) ? patterns : [pattern]) into.complete(each);
    }
  }

  #spoolOf(pattern: FactPattern): Spool | undefined {
    return this.#spools.get(pattern.predicate)?.find((spool) => includes(spool.pattern, pattern));
  }

  #keep(pattern: FactPattern, parts: readonly TypedRows[]): void {
    const spool = { pattern, facts: new RowFacts(this.disk, parts) };
    if (!this.#spools.get(pattern.predicate)?.push(spool)) this.#spools.set(pattern.predicate, [spool]);
  }

  async #spool(pattern: FactPattern, most: number): Promise<boolean> {
    const { signal } = this.disk;
    if (pattern.args.every(({ id }) => id !== null)) return false;
    const parts = await (isTyped(pattern)
      ? this.store.rows(pattern, signal, (batches) => this.#write(ofOneType(pattern, batches), most))
      : this.store.facts(pattern, signal, (batches) => this.#write(ofEachType(pattern, batches), most)));
    if (parts) this.#keep(pattern, parts);
    return parts !== undefined;
  }

  /** Undefined if there are too many facts, or one that no row can hold. */
  async #write(batches: AsyncIterable<[FactType, StoredRows]>, most: number): Promise<TypedRows[] | undefined> {
    const writers = new Map<string, { factType: FactType; writer: RowWriter }>();
    let written = 0;
    for await (const [factType, { lines, unaddressable }] of batches) {
      const own = writers.get(shapeKey(factType)) ?? { factType, writer: new RowWriter(this.disk.workspace) };
      writers.set(shapeKey(factType), own);
      written += await own.writer.write(lines);
      if (written > most || unaddressable > 0) return undefined;
    }
    return Promise.all(
      [...writers.values()].map(async ({ factType, writer }) => ({ factType, rows: await writer.finish() })),
    );
  }
}

function isTyped(pattern: FactPattern): pattern is FactType {
  return pattern.args.every(({ type }) => type !== null);
}

async function* ofOneType(
  factType: FactType,
  batches: AsyncIterable<StoredRows>,
): AsyncGenerator<[FactType, StoredRows]> {
  for await (const rows of batches) yield [factType, rows];
}

async function* ofEachType(
  { predicate, args }: FactPattern,
  batches: AsyncIterable<Fact[]>,
): AsyncGenerator<[FactType, StoredRows]> {
  for await (const batch of batches) {
    const groups = new Map<string, { factType: FactType; facts: Fact[] }>();
    for (const fact of batch) {
      const key = shapeKey(fact);
      if (groups.get(key)?.facts.push(fact)) continue;
      const factType = { predicate, args: fact.args.map(({ type }, i) => ({ type, id: args[i]?.id ?? null })) };
      groups.set(key, { factType, facts: [fact] });
    }
    for (const { factType, facts } of groups.values()) yield [factType, toStoredRows(factType, facts)];
  }
}
