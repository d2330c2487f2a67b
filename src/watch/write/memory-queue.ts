import { type Kind, LOWEST_PRIORITY, type QueuedChange } from "./queued-change.js";

export type Direction = "revocations" | "grants";

function oneForEachPriority(): Set<QueuedChange>[] {
  return Array.from({ length: LOWEST_PRIORITY + 1 }, () => new Set());
}

/** For each fact of a family, the latest change that the store has yet to take. */
export class MemoryQueue {
  readonly #byKey = new Map<string, QueuedChange>();
  /** Those that have not been part of a failed batch, the oldest first. */
  readonly #fresh: Record<Kind, Set<QueuedChange>[]> = {
    revocation: oneForEachPriority(),
    "role revocation": oneForEachPriority(),
    "role grant": oneForEachPriority(),
    grant: oneForEachPriority(),
  };
  readonly #failed: Record<Direction, Set<QueuedChange>> = { revocations: new Set(), grants: new Set() };

  get size(): number {
    return this.#byKey.size;
  }

  all(): Iterable<QueuedChange> {
    return this.#byKey.values();
  }

  get(key: string): QueuedChange | undefined {
    return this.#byKey.get(key);
  }

  /** Whether it still waits, and no later change has replaced it. */
  has(change: QueuedChange): boolean {
    return this.#byKey.get(change.key) === change;
  }

  fresh(kind: Kind, priority: number): ReadonlySet<QueuedChange> {
    return this.#fresh[kind][priority] ?? new Set();
  }

  freshCount(kind: Kind): number {
    return this.#fresh[kind].reduce((sum, changes) => sum + changes.size, 0);
  }

  failed(direction: Direction): ReadonlySet<QueuedChange> {
    return this.#failed[direction];
  }

  /** It replaces any earlier change to its fact. That one may be on its way to the store, so the two do not cancel. */
  put(change: QueuedChange): void {
    const earlier = this.#byKey.get(change.key);
    if (earlier !== undefined) this.delete(earlier);
    const latest = earlier === undefined ? change : replacing(earlier, change);
    this.#byKey.set(latest.key, latest);
    this.#fresh[latest.kind][latest.priority]?.add(latest);
    if (!latest.isRevocation) latest.changeSet.grants.add(latest);
  }

  /** Does nothing if a later change has replaced it. */
  delete(change: QueuedChange): void {
    if (!this.has(change)) return;
    this.#byKey.delete(change.key);
    this.#unlink(change);
  }

  /** Puts it last among the failed ones. */
  markFailed(change: QueuedChange): void {
    if (!this.has(change)) return;
    this.#unlink(change);
    this.#failed[directionOf(change)].add(change);
  }

  #unlink(change: QueuedChange): void {
    this.#fresh[change.kind][change.priority]?.delete(change);
    this.#failed[directionOf(change)].delete(change);
    change.changeSet.grants.delete(change);
  }
}

function directionOf({ isRevocation }: QueuedChange): Direction {
  return isRevocation ? "revocations" : "grants";
}

function replacing(earlier: QueuedChange, change: QueuedChange): QueuedChange {
  const syncedUnixMs = Math.min(earlier.syncedUnixMs, change.syncedUnixMs);
  return { ...change, syncedUnixMs, replaced: earlier.replaced ?? earlier.write };
}
