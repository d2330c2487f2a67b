import type { Capacity } from "../../write/batch.js";
import type { Family } from "../state/family.js";
import { Batch } from "./batch.js";
import type { FailureTracker } from "./failure-tracker.js";
import type { FamilyQueue } from "./family-queue.js";
import type { GrantOrder } from "./grant-order.js";
import type { Direction } from "./memory-queue.js";
import { type ChangeSet, type Kind, LOWEST_PRIORITY, type QueuedChange } from "./queued-change.js";

const PRIORITIES = Array.from({ length: LOWEST_PRIORITY + 1 }, (_, priority) => priority);

/** What the steps that fill one batch share. */
interface Filling {
  readonly batch: Batch;
  readonly capacity: Capacity;
  /** Whether `GrantOrder` lets the change go. */
  maySend(queue: FamilyQueue, change: QueuedChange): boolean;
}

/** A change that has failed, and may be tried again now. */
interface Retry {
  readonly change: QueuedChange;
  readonly queue: FamilyQueue;
  readonly failureCount: number;
}

/**
 * Chooses what to send next.
 *
 * Revocations go first, those of small change sets before those of large ones. A grant joins a batch only if
 * `GrantOrder` allows it, and every queued revocation of its family's peers is in that batch. The one exception is that
 * the role changes of a family do not wait for each other, so that each stays whole however many there are. The families
 * take turns, and so do new changes and those that have failed before.
 */
export class BatchPicker {
  readonly #queueOf: ReadonlyMap<Family, FamilyQueue>;
  #turn = 0;
  #wasLastRetry = false;
  #hadLastRetryRevocations = false;
  readonly #retriesSent: Record<Direction, number> = { revocations: 0, grants: 0 };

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
    return candidates.find((batch) => this.#isUrgent(batch)) ?? candidates[0];
  }

  /** Called with each batch that is sent, so that the next is someone else's turn. */
  noteSent({ isRetry, hasRevocations }: Batch): void {
    this.#turn++;
    this.#wasLastRetry = isRetry;
    if (!isRetry) return;
    this.#hadLastRetryRevocations = hasRevocations;
    this.#retriesSent[hasRevocations ? "revocations" : "grants"]++;
  }

  #freshBatch(queues: readonly FamilyQueue[], capacity: Capacity): Batch {
    const filling = this.#startFilling(false, capacity);
    const { batch } = filling;
    for (const priority of PRIORITIES) {
      for (const queue of queues) this.#addRevocations(filling, queue, "revocation", priority);
      for (const queue of queues) {
        const hasRoom = this.#addRoleChanges(filling, queue, priority);
        if (hasRoom) this.#addRevocations(filling, queue, "role revocation", priority);
      }
    }

    const unblocked = queues.filter((queue) => this.#hasAllRevocations(batch, queue));
    // The grants that were found with these revocations may make the batch larger than usual, to stay with them.
    const changeSets = new Map([...batch.changes].map(([{ changeSet }, queue]) => [changeSet, queue]));
    const mostEntries = Math.min(capacity.entries, 2 * capacity.preferred);
    for (const [{ grants }, queue] of changeSets) {
      if (unblocked.includes(queue)) this.#addGrants(filling, queue, grants, mostEntries);
    }
    for (const priority of PRIORITIES) {
      for (const queue of queues) {
        const mostEntries = unblocked.includes(queue) ? capacity.preferred : 0;
        this.#addGrants(filling, queue, queue.memory.fresh("role grant", priority), mostEntries);
        this.#addGrants(filling, queue, queue.memory.fresh("grant", priority), mostEntries);
      }
    }
    return batch;
  }

  #addRevocations({ batch, capacity, maySend }: Filling, queue: FamilyQueue, kind: Kind, priority: number): void {
    for (const change of queue.memory.fresh(kind, priority)) {
      if (maySend(queue, change) && !batch.add([change], queue, capacity.preferred)) return;
    }
  }

  /** Adds whole role changes for as long as their grants may go. Returns false if it stopped for lack of room. */
  #addRoleChanges({ batch, capacity, maySend }: Filling, queue: FamilyQueue, priority: number): boolean {
    const grants = queue.memory.fresh("role grant", priority);
    if (grants.size === 0 || capacity.entries < 2 || !this.#hasAllRevocations(batch, queue, true)) return true;
    for (const grant of grants) {
      const otherHalf = queue.memory.get(grant.otherHalfKey ?? "");
      const halves = otherHalf?.kind === "role revocation" ? [otherHalf, grant] : [grant];
      const hasFailed = otherHalf !== undefined && queue.memory.failed("revocations").has(otherHalf);
      if (hasFailed || !halves.every((half) => maySend(queue, half))) return true;
      if (!batch.add(halves, queue, Math.max(2, capacity.preferred))) return false;
    }
    return true;
  }

  /** With no room at all, the first grant is still asked about, since that requests the reads that it waits for. */
  #addGrants(
    { batch, maySend }: Filling,
    queue: FamilyQueue,
    grants: Iterable<QueuedChange>,
    mostEntries: number,
  ): void {
    for (const grant of grants) {
      // Those after a grant that must wait were found later, so they must wait too.
      if (!maySend(queue, grant) || mostEntries === 0 || !batch.add([grant], queue, mostEntries)) return;
    }
  }

  #retryBatch(queues: readonly FamilyQueue[], capacity: Capacity): Batch {
    const revocations = this.#retryBatchOf("revocations", queues, capacity);
    const isGrantsTurn = revocations.size === 0 || (this.#hadLastRetryRevocations && !this.#isUrgent(revocations));
    if (!isGrantsTurn) return revocations;
    const grants = this.#retryBatchOf("grants", queues, capacity);
    return grants.size > 0 ? grants : revocations;
  }

  #retryBatchOf(direction: Direction, queues: readonly FamilyQueue[], capacity: Capacity): Batch {
    const { batch, maySend } = this.#startFilling(true, capacity);
    const size = Math.min(this.failures.retrySize, capacity.preferred);
    const isUnblocked = (queue: FamilyQueue): boolean =>
      direction === "revocations" || (queue.memory.failed("grants").size > 0 && this.#hasAllRevocations(batch, queue));
    for (const { change, queue } of this.#dueForRetry(queues.filter(isUnblocked), direction)) {
      const mayGo = change.isRevocation || maySend(queue, change);
      if (mayGo && !batch.add([change], queue, size)) break;
    }
    return batch;
  }

  /**
   * A sound change that has met a passing error must not wait behind many bad ones. It has usually failed less often than
   * they have, or else it is newer. So the two orders take turns.
   */
  #dueForRetry(queues: readonly FamilyQueue[], direction: Direction): Retry[] {
    const { failures } = this;
    const due: Retry[] = [];
    for (const queue of queues) {
      for (const change of queue.memory.failed(direction)) {
        if (failures.isDue(change)) due.push({ change, queue, failureCount: failures.failureCountOf(change) });
      }
    }
    const byFewestFailures = (a: Retry, b: Retry): number => a.failureCount - b.failureCount;
    const byNewest = (a: Retry, b: Retry): number => b.change.changeSet.sequence - a.change.changeSet.sequence;
    return due.sort(this.#retriesSent[direction] % 2 === 0 ? byFewestFailures : byNewest);
  }

  /** Revocations that have failed for long give grants their turn. There may be so many that one is always due. */
  #isUrgent({ changes }: Batch): boolean {
    return [...changes.keys()].some((change) => change.isRevocation && !this.failures.hasFailedForLong(change));
  }

  /** Whether the batch leaves behind no revocation that a grant of this queue would overtake. */
  #hasAllRevocations(batch: Batch, own: FamilyQueue, isForRoleChange = false): boolean {
    return this.order.peersOf(own.family).every((peer) => {
      const queue = this.#queueOf.get(peer);
      // A family that has lost its lock cannot send what it has queued. `GrantOrder` waits for it as for any outage.
      if (queue === undefined || peer.phase.name === "disconnected") return true;
      const isLeftBehind = (kind: Kind): boolean => queue.memory.freshCount(kind) > batch.count(queue, kind);
      const hasRoleChanges = isLeftBehind("role revocation") || queue.onDisk("role changes") !== undefined;
      if (isLeftBehind("revocation") || queue.onDisk("revocations") !== undefined) return false;
      if (hasRoleChanges && !(isForRoleChange && queue === own)) return false;
      for (const change of queue.memory.failed("revocations")) {
        // No grant goes before a ban, however long the store fails on it.
        if (peer.denies || !this.failures.mayBeOvertaken(change)) return false;
      }
      return true;
    });
  }

  #startFilling(isRetry: boolean, capacity: Capacity): Filling {
    const answers = { revocations: new Map<ChangeSet, boolean>(), grants: new Map<ChangeSet, boolean>() };
    const maySend = ({ family }: FamilyQueue, { changeSet, isRevocation }: QueuedChange): boolean => {
      const known = answers[isRevocation ? "revocations" : "grants"];
      const ask = (): boolean =>
        isRevocation ? this.order.mayRevoke(family, changeSet) : this.order.mayGrant(family, changeSet);
      const answer = known.get(changeSet) ?? ask();
      known.set(changeSet, answer);
      return answer;
    };
    return { batch: new Batch(isRetry, capacity.bytes), capacity, maySend };
  }
}
