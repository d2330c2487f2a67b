import { FactsyncError } from "../facts/errors.js";
import type { Change } from "../facts/fact.js";
import { untilAborted } from "../run/run.js";
import { isHopeless, StoreError } from "../stores/store.js";
import type { ApplyOptions } from "../write/apply.js";
import { Journal } from "../write/journal.js";
import { sendable, type Write } from "../write/lane.js";
import { type Outcomes, Writer } from "../write/writer.js";
import type { Context } from "./context.js";
import type { Follower } from "./follower.js";
import type { Item } from "./queue.js";

const PAUSE_MS = 1000;
const RETRY_REJECTED_MS = 60_000;
const UNHEARD_AFTER_MS = 10_000;
const UNHEARD = "nothing is taking the report of the changes that were written. Further changes wait until it is read";

/** The one writer: it sends whatever is most urgent in the queue, for as long as the watcher runs. */
export class Pump {
  /** Why the store cannot be written, while it cannot. */
  #storeError: string | undefined;
  /** Whether `onChanges` keeps us waiting, as it does when nothing reads stdout. */
  #isUnheard = false;
  #journal: Journal | undefined;
  /** When the batch in flight was taken. */
  #busySince: number | undefined;

  constructor(
    private readonly context: Context,
    private readonly followers: readonly Follower[],
    private readonly onChanges: ((changes: readonly Change[]) => unknown) | undefined,
  ) {}

  /** Why changes wait, while they do. */
  get error(): string | undefined {
    return this.#isUnheard ? UNHEARD : this.#storeError;
  }

  get busyForMs(): number {
    return performance.now() - (this.#busySince ?? performance.now());
  }

  /** Without `options` it writes nothing, and only reports the changes. */
  async runForever(options: ApplyOptions | undefined): Promise<never> {
    const { run } = this.context;
    if (options?.journal !== undefined) this.#journal = await Journal.create(options.journal, run.store.identity);
    try {
      return await this.#loop(() => options && new Writer(run, options.maxRate, this.#journal));
    } finally {
      await this.#journal?.close();
    }
  }

  async #loop(newWriter: () => Writer | undefined): Promise<never> {
    const { queue, run } = this.context;
    const { entries, bytes } = run.store.batchLimit;
    for (let writer = newWriter(); ; ) {
      await queue.bell.until(() => queue.size > 0);
      this.#busySince = performance.now();
      const subjects = queue.peek(writer?.capacity ?? { entries, bytes, preferred: entries });
      const sent = writer === undefined ? this.#pretend(subjects.flat()) : this.#send(writer, subjects);
      const isDown = await sent.then(
        () => false,
        (error: unknown) => this.#outlive(error),
      );
      // A new writer has forgotten how long it was kept waiting.
      if (isDown) writer = newWriter();
      this.#busySince = undefined;
      for (const { follower, write } of subjects.flat()) {
        if (write.op === "add") for (const split of follower.splits.values()) split.note(write.fact);
        if (write.wasUnanswered) follower.expectLateWrites();
      }
      await run.clock.sleep(isDown ? PAUSE_MS : 0, run.signal);
    }
  }

  async #send(writer: Writer, subjects: readonly Item[][]): Promise<void> {
    const { queue } = this.context;
    const items = new Map(subjects.flat().map((item) => [item.write, item]));
    const itemsOf = (writes: readonly Write[]): Item[] => writes.flatMap((write) => items.get(write) ?? []);
    const outcomes: Outcomes = {
      wanted: (subject) => {
        const current = itemsOf(subject).filter((item) => queue.latest(item) === item && item.follower.lease.isHeld);
        const isWanted = (write: Write): boolean => items.get(write)?.lot.ledger.isWanted(write.lane) ?? false;
        return sendable(
          current.map(({ write }) => write),
          isWanted,
        );
      },
      written: (writes) => this.#written(itemsOf(writes)),
      rejected: async (write, reason) => {
        for (const item of itemsOf([write])) this.#rejected(item, reason);
      },
    };
    // `undo` reverses a fact's first entry, so that must be the first change, even if it was never sent.
    const replaced = subjects.flat().flatMap(({ first }) => (first === undefined || first.isJournaled ? [] : first));
    await this.#journal?.record(replaced);
    for (const write of replaced) write.isJournaled = true;
    await writer.send(
      subjects.map((subject) => subject.map(({ write }) => write)),
      outcomes,
    );
    const calledOff = subjects.flat().filter((item) => queue.latest(item) === item);
    for (const item of calledOff) item.follower.miss(item);
    queue.settle(calledOff);
  }

  /** A dry run leaves the store as it is, and so not in sync. */
  async #pretend(items: readonly Item[]): Promise<void> {
    for (const item of items) item.follower.miss(item);
    await this.#report(items);
  }

  async #written(items: readonly Item[]): Promise<void> {
    const { queue } = this.context;
    for (const item of items) {
      const { write, follower } = item;
      item.lot.ledger.written(write.lane, 1);
      follower.gate.written(write);
      // It was dropped for a full pass while in flight, and may have landed after that pass read the store.
      if (queue.latest(item) === undefined && follower.recent === undefined) follower.doubt();
    }
    if (this.#storeError !== undefined) {
      this.#storeError = undefined;
      this.context.notice("The store takes writes again.");
      for (const follower of this.followers) follower.doubt();
    }
    await this.#report(items);
  }

  async #report(items: readonly Item[]): Promise<void> {
    const { queue, run } = this.context;
    for (const { write, follower, key } of items) {
      follower.recent?.set(key, write);
      const counts = follower.counts.get(write.lane.factType);
      if (counts !== undefined) counts[write.op]++;
    }
    const told = this.onChanges?.(items.map(({ write: { op, fact } }) => ({ op, fact })));
    const timer = setTimeout(() => {
      this.#isUnheard = true;
      this.context.error(`${UNHEARD}.`);
    }, UNHEARD_AFTER_MS);
    await untilAborted(run.signal, told).finally(() => clearTimeout(timer));
    if (this.#isUnheard) this.context.notice("The report of the changes is being read again.");
    this.#isUnheard = false;
    queue.settle(items);
  }

  #rejected(item: Item, reason: string): void {
    const { write, follower, lot } = item;
    this.context.run.warn(`rejected: ${lot.ledger.rejected(write, reason)}`);
    const counts = follower.counts.get(write.lane.factType);
    if (counts !== undefined) counts.rejected++;
    if (follower.rejects++ === 0)
      this.context.error(`${follower.name}: the store rejects some changes. They are tried again every minute or so.`);
    follower.miss(item);
    follower.recheck(RETRY_REJECTED_MS);
    this.context.queue.settle([item]);
  }

  /** The batch stays queued. */
  #outlive(error: unknown): true {
    this.context.run.signal.throwIfAborted();
    const isTheStores =
      error instanceof FactsyncError && [error, error.cause].some((found) => found instanceof StoreError);
    if (!isTheStores || isHopeless(error)) throw error;
    if (this.#storeError === undefined) this.context.error(`${error.message}. Changes wait until the store is back.`);
    this.#storeError = error.message;
    return true;
  }
}
