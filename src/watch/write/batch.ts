import type { FamilyQueue } from "./family-queue.js";
import type { Kind, QueuedChange } from "./queued-change.js";

/** The changes of one request, each with its queue. */
export class Batch {
  readonly changes = new Map<QueuedChange, FamilyQueue>();
  readonly #counts = new Map<FamilyQueue, Map<Kind, number>>();
  #bytes = 0;
  #hasRevocations = false;

  constructor(
    /** Whether its changes have been part of a failed batch. */
    readonly isRetry: boolean,
    private readonly mostBytes: number,
  ) {}

  get size(): number {
    return this.changes.size;
  }

  get hasRevocations(): boolean {
    return this.#hasRevocations;
  }

  count(queue: FamilyQueue, kind: Kind): number {
    return this.#counts.get(queue)?.get(kind) ?? 0;
  }

  /** Adds all of these changes, or none if there is no room. An empty batch always has room for one. */
  add(changes: readonly QueuedChange[], queue: FamilyQueue, mostEntries: number): boolean {
    const added = changes.filter((change) => !this.changes.has(change));
    const bytes = added.reduce((sum, { write }) => sum + write.bytes, this.#bytes);
    const size = this.size + added.length;
    if (added.length > 0 && size > 1 && (size > mostEntries || bytes > this.mostBytes)) return false;
    this.#bytes = bytes;
    const counts = this.#counts.get(queue) ?? new Map<Kind, number>();
    this.#counts.set(queue, counts);
    for (const change of added) {
      this.changes.set(change, queue);
      counts.set(change.kind, (counts.get(change.kind) ?? 0) + 1);
      this.#hasRevocations ||= change.isRevocation;
    }
    return true;
  }

  /**
   * The changes that may still be sent, revocations first. A batch may wait for the rate and the journal after it is
   * picked. Meanwhile a change may be replaced, or its lease may end. If a revocation is left out for that, the grants are
   * too, since they may no longer be in order.
   */
  stillSendable(): QueuedChange[] {
    const isCurrent = ([change, { memory, family }]: [QueuedChange, FamilyQueue]): boolean =>
      memory.has(change) && family.mayWrite;
    const revocations = [...this.changes].filter(([{ isRevocation }]) => isRevocation);
    const grants = revocations.every(isCurrent) ? [...this.changes].filter(([{ isRevocation }]) => !isRevocation) : [];
    return [...revocations, ...grants].filter(isCurrent).map(([change]) => change);
  }
}
