import type { Capacity } from "../../write/batch.js";
import type { Family } from "../state/family.js";
import type { FailureTracker } from "./failure-tracker.js";
import type { FamilyQueue } from "./family-queue.js";
import type { GrantOrder } from "./grant-order.js";
import type { Direction } from "./memory-queue.js";
import { type ChangeSet, LOWEST_PRIORITY, type QueuedChange } from "./queued-change.js";

/** The changes of one request, each with its queue. Revocations come first. */
export class Batch {
  readonly changes = new Map<QueuedChange, FamilyQueue>();
  readonly #revocationsOf = new Map<FamilyQueue, number>();
  #bytes = 0;

  constructor(
    /** Whether its changes have been part of a failed batch. */
    readonly isRetry: boolean,
    private readonly mostBytes: number,
  ) {}

  get size(): number {
    return this.changes.size;
  }

  get hasRevocations(): boolean {
    return this.#revocationsOf.size > 0;
  }

  revocationsOf(queue: FamilyQueue): number {
    return this.#revocationsOf.get(queue) ?? 0;
  }

  /** Returns false if there is no room. A batch always has room for one change. */
  add(change: QueuedChange, queue: FamilyQueue, mostEntries: number): boolean {
    if (this.changes.has(change)) return true;
    if (this.size > 0 && (this.size >= mostEntries || this.#bytes + change.write.bytes > this.mostBytes)) return false;
    this.changes.set(change, queue);
    this.#bytes += change.write.bytes;
    if (change.isRevocation) this.#revocationsOf.set(queue, this.revocationsOf(queue) + 1);
    return true;
  }
}

/**
 * Chooses what to send next.
 *
 * Revocations go first, those of small change sets before those of large ones. A grant joins a batch only if
 * `GrantOrder` allows it, and every queued revocation of its family's peers is in that batch. The families take turns,
 * and so do new changes and those that have failed before.
 */
export class BatchPicker {
  readonly #queueOf: ReadonlyMap<Family, FamilyQueue>;
  #turn = 0;
  #wasLastRetry = false;

  constructor(
    private readonly queues: readonly FamilyQueue[],
    private readonly order: GrantOrder,
    private readonly failures: FailureTracker,
  ) {
    this.#queueOf = new Map(queues.map((queue) => [queue.family, queue]));
  }

  /** Undefined if nothing may be sent now. */
  pick(capacity: Capacity): Batch | undefined {
    const ready = this.queues.filter(({ family, isPaused, memory }) => memory.size > 0 && !isPaused && family.mayWrite);
    const first = this.#turn % ready.length;
    const queues = [...ready.slice(first), ...ready.slice(0, first)];
    const fresh = this.#freshBatch(queues, capacity);
    const retry = this.#retryBatch(queues, capacity);
    const candidates = (this.#wasLastRetry ? [fresh, retry] : [retry, fresh]).filter(({ size }) => size > 0);
    return candidates.find(({ hasRevocations }) => hasRevocations) ?? candidates[0];
  }

  /** Called with each batch that is sent, so that the next is someone else's turn. */
  noteSent({ isRetry }: Batch): void {
    this.#turn++;
    this.#wasLastRetry = isRetry;
  }

  #freshBatch(queues: readonly FamilyQueue[], { entries, bytes, preferred }: Capacity): Batch {
    const batch = new Batch(false, bytes);
    const mayRevoke = this.#onceForEachChangeSet((family, changeSet) => this.order.mayRevoke(family, changeSet));
    const mayGrant = this.#onceForEachChangeSet((family, changeSet) => this.order.mayGrant(family, changeSet));
    for (const [queue, changes] of byPriority(queues, "revocations")) {
      for (const change of changes) {
        if (mayRevoke(queue, change) && !batch.add(change, queue, preferred)) break;
      }
    }

    const unblocked = new Set(queues.filter((queue) => this.#hasAllRevocations(batch, queue)));
    // The grants that were found with these revocations may make the batch larger than usual: a role change stays whole.
    const changeSets = new Map([...batch.changes].map(([{ changeSet }, queue]) => [changeSet, queue]));
    for (const [{ grants }, queue] of changeSets) {
      for (const grant of unblocked.has(queue) ? grants : []) {
        if (!mayGrant(queue, grant) || !batch.add(grant, queue, Math.min(entries, 2 * preferred))) break;
      }
    }
    for (const [queue, changes] of byPriority(queues, "grants")) {
      for (const change of changes) {
        // Those after a grant that must wait were found later, so they must wait too.
        if (!mayGrant(queue, change) || !unblocked.has(queue) || !batch.add(change, queue, preferred)) break;
      }
    }
    return batch;
  }

  #retryBatch(queues: readonly FamilyQueue[], { bytes, preferred }: Capacity): Batch {
    const batch = new Batch(true, bytes);
    const size = Math.min(this.failures.retrySize, preferred);
    const fill = (queue: FamilyQueue, direction: Direction, maySend: (change: QueuedChange) => boolean): void => {
      for (const change of queue.memory.failed(direction)) {
        if (!this.failures.isDue(change)) continue;
        if (!maySend(change) || !batch.add(change, queue, size)) return;
      }
    };
    for (const queue of queues) fill(queue, "revocations", () => true);
    if (batch.hasRevocations) return batch;

    const mayGrant = this.#onceForEachChangeSet((family, changeSet) => this.order.mayGrant(family, changeSet));
    for (const queue of queues.filter((each) => each.memory.failed("grants").size > 0)) {
      if (this.#hasAllRevocations(batch, queue)) fill(queue, "grants", (change) => mayGrant(queue, change));
    }
    return batch;
  }

  /** Whether the batch leaves behind no revocation that a grant of this queue would overtake. */
  #hasAllRevocations(batch: Batch, { family }: FamilyQueue): boolean {
    return this.order.peersOf(family).every((peer) => {
      const queue = this.#queueOf.get(peer);
      if (queue === undefined) return true;
      if (queue.onDisk(peer.revokingOp) !== undefined) return false;
      const failed = queue.memory.failed("revocations");
      if (queue.memory.count("revocations") - failed.size > batch.revocationsOf(queue)) return false;
      // No grant goes before a ban, however long the store fails on it.
      for (const change of failed) if (peer.denies || !this.failures.mayBeOvertaken(change)) return false;
      return true;
    });
  }

  #onceForEachChangeSet(
    test: (family: Family, changeSet: ChangeSet) => boolean,
  ): (queue: FamilyQueue, change: QueuedChange) => boolean {
    const answers = new Map<ChangeSet, boolean>();
    return ({ family }, { changeSet }) => {
      const answer = answers.get(changeSet) ?? test(family, changeSet);
      answers.set(changeSet, answer);
      return answer;
    };
  }
}

function* byPriority(
  queues: readonly FamilyQueue[],
  direction: Direction,
): Generator<[FamilyQueue, ReadonlySet<QueuedChange>]> {
  for (let priority = 0; priority <= LOWEST_PRIORITY; priority++) {
    for (const queue of queues) yield [queue, queue.memory.fresh(direction, priority)];
  }
}
