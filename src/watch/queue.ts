import type { Fact } from "../facts/fact.js";
import { type Capacity, takeBatch } from "../write/batch.js";
import type { Write } from "../write/lane.js";
import type { Ledger } from "../write/ledger.js";
import { Bell } from "./bell.js";
import type { Follower } from "./follower.js";

/** Changes that were found together. */
export interface Lot {
  readonly ledger: Ledger;
  /** From a full pass or a large change: these come off the disk as there is room, and give way to the others. */
  readonly isBulk: boolean;
  queued: number;
}

export interface Item {
  readonly write: Write;
  readonly key: string;
  readonly follower: Follower;
  readonly lot: Lot;
  /** The Unix time, in ms, as of which its fact type is in sync for as long as this waits. */
  readonly since: number;
  /** The first of the changes that this one has replaced. It tells how the store stood before either. */
  readonly first?: Write;
}

export function keyOf(fact: Fact): string {
  return JSON.stringify(fact);
}

/** For each fact, the latest change that the store has yet to take. An item stays here until it is settled. */
export class Queue {
  /** Rings when items come or go. */
  readonly bell: Bell;
  size = 0;
  readonly #subjects = new Map<string, Map<string, Item>>();
  /** Subjects by urgency: those that lose something before those that gain, and within each, bulk last. */
  readonly #tiers = [0, 1, 2, 3].map(() => new Set<Map<string, Item>>());

  constructor(signal: AbortSignal) {
    this.bell = new Bell(signal);
  }

  push(items: Iterable<Item>): void {
    for (const item of items) {
      const subject = this.#subjectOf(item) ?? new Map<string, Item>();
      this.#subjects.set(subjectKey(item), subject);
      const earlier = subject.get(item.key);
      if (earlier === undefined) this.size++;
      else earlier.lot.queued--;
      item.lot.queued++;
      subject.set(item.key, earlier === undefined ? item : replacing(earlier, item));
      this.#tiers[(item.write.op === "remove" ? 0 : 2) + Number(item.lot.isBulk)]?.add(subject);
    }
    this.bell.ring();
  }

  /** The most urgent subjects that fit a batch, each with its removes first. They stay queued. */
  peek(capacity: Capacity): Item[][] {
    const subjects = new Map<Map<string, Item>, Item[]>();
    let entries = 0;
    for (const tier of this.#tiers) {
      for (const subject of tier) {
        if (entries >= capacity.preferred) break;
        if (subjects.has(subject)) continue;
        const rank = ({ write }: Item): number => Number(write.op === "add");
        subjects.set(
          subject,
          [...subject.values()].sort((a, b) => rank(a) - rank(b)),
        );
        entries += subject.size;
      }
    }
    const items = [...subjects.values()];
    const batch = takeBatch(
      items.map((subject) => subject.map(({ write }) => write)),
      capacity,
    );
    return batch.map((writes, i) => items[i]?.slice(0, writes.length) ?? []);
  }

  /** The item that now stands for this one's fact: itself, a later one, or none if it was dropped. */
  latest(item: Item): Item | undefined {
    return this.#subjectOf(item)?.get(item.key);
  }

  /** Takes these out, except where a later change has replaced one. */
  settle(items: Iterable<Item>): void {
    for (const item of items) {
      const subject = this.#subjectOf(item);
      if (subject?.get(item.key) !== item) continue;
      subject.delete(item.key);
      item.lot.queued--;
      this.size--;
      if (subject.size > 0) continue;
      this.#subjects.delete(subjectKey(item));
      for (const tier of this.#tiers) tier.delete(subject);
    }
    this.bell.ring();
  }

  items(): Item[] {
    return [...this.#subjects.values()].flatMap((subject) => [...subject.values()]);
  }

  #subjectOf(item: Item): Map<string, Item> | undefined {
    return this.#subjects.get(subjectKey(item));
  }
}

function replacing({ since, write, first = write }: Item, item: Item): Item {
  return { ...item, since: Math.min(since, item.since), first };
}

function subjectKey({ write }: Item): string {
  const [first] = write.fact.args;
  return `${first?.type}:${first?.id}`;
}
