import { LOWEST_PRIORITY, type QueuedChange } from "./queued-change.js";

export type Direction = "revocations" | "grants";

interface Line {
  /** Those that have not been part of a failed batch: for each priority, the oldest first. */
  readonly fresh: readonly Set<QueuedChange>[];
  readonly failed: Set<QueuedChange>;
}

function newLine(): Line {
  return { fresh: Array.from({ length: LOWEST_PRIORITY + 1 }, () => new Set()), failed: new Set() };
}

/** For each fact of a family, the latest change that the store has yet to take. */
export class MemoryQueue {
  readonly #byKey = new Map<string, QueuedChange>();
  readonly #lines: Record<Direction, Line> = { revocations: newLine(), grants: newLine() };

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

  fresh(direction: Direction, priority: number): ReadonlySet<QueuedChange> {
    return this.#lines[direction].fresh[priority] ?? new Set();
  }

  failed(direction: Direction): ReadonlySet<QueuedChange> {
    return this.#lines[direction].failed;
  }

  count(direction: Direction): number {
    const { fresh, failed } = this.#lines[direction];
    return fresh.reduce((sum, changes) => sum + changes.size, failed.size);
  }

  /** It replaces any earlier change to its fact. That one may be on its way to the store, so the two do not cancel. */
  put(change: QueuedChange): void {
    const earlier = this.#byKey.get(change.key);
    if (earlier !== undefined) this.delete(earlier);
    const latest = earlier === undefined ? change : replacing(earlier, change);
    this.#byKey.set(latest.key, latest);
    this.#lineOf(latest).fresh[latest.priority]?.add(latest);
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
    this.#lineOf(change).failed.add(change);
  }

  #unlink(change: QueuedChange): void {
    const { fresh, failed } = this.#lineOf(change);
    fresh[change.priority]?.delete(change);
    failed.delete(change);
    change.changeSet.grants.delete(change);
  }

  #lineOf({ isRevocation }: QueuedChange): Line {
    return this.#lines[isRevocation ? "revocations" : "grants"];
  }
}

function replacing(earlier: QueuedChange, change: QueuedChange): QueuedChange {
  const syncedUnixMs = Math.min(earlier.syncedUnixMs, change.syncedUnixMs);
  return { ...change, syncedUnixMs, replaced: earlier.replaced ?? earlier.write };
}
