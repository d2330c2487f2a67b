import pLimit from "p-limit";
import { NO_ROWS, readRows } from "../../diff/row-set.js";
import type { Change } from "../../facts/fact.js";
import { type Changes, sizeOfPlan } from "../../plan/look.js";
import type { Run } from "../../run/run.js";
import { Ledger, type Planned } from "../../write/ledger.js";
import { writeMaker } from "../../write/queue.js";
import type { Context } from "../context.js";
import type { Family } from "../state/family.js";
import { type Position, positionAt } from "../state/position.js";
import {
  changedRows,
  countOf,
  mapChanges,
  OPS,
  type Op,
  rowsIn,
  setOf,
  together,
  withoutRows,
} from "../support/changes.js";
import { DiskQueue } from "./disk-queue.js";
import { type Direction, MemoryQueue } from "./memory-queue.js";
import { type ChangeSet, keyOf, LOWEST_PRIORITY, priorityOf, type QueuedChange } from "./queued-change.js";

/** More grants than this are shuffled, so that the first few that the store rejects are a fair sample of them all. */
const MOST_UNSHUFFLED = 20;

export interface QueueListeners {
  /** The change has been sent, and may have landed. */
  onSent(change: Change): void;
  /** The change has left the queue unwritten. */
  onUnwritten(change: Change): void;
}

/**
 * One family's changes that have passed the guard, and that the store has yet to take.
 *
 * A fact has at most one change here: the latest. A small change set waits in memory. A large one waits on disk, and
 * enters memory a batch or two ahead of the write loop. When memory is full, all of it moves to the disk. So nothing is
 * ever dropped for lack of room, and no new change cancels the work on earlier ones.
 */
export class FamilyQueue {
  readonly memory = new MemoryQueue();
  readonly #disk = new DiskQueue();
  #diskChangeSet: ChangeSet | undefined;
  readonly #mutex = pLimit(1);
  #pauses = 0;

  constructor(
    private readonly context: Context,
    readonly family: Family,
    readonly listeners: QueueListeners,
  ) {
    context.files.pin(() => this.#disk.sets);
  }

  /** While it is paused, its changes are being rearranged, and none is sent. */
  get isPaused(): boolean {
    return this.#pauses > 0;
  }

  get isEmpty(): boolean {
    return this.memory.size === 0 && this.#disk.isEmpty;
  }

  /** The change set of those on disk, if any of this direction are. */
  onDisk(op: Op): ChangeSet | undefined {
    return this.#disk.has(op) ? this.#diskChangeSet : undefined;
  }

  /** The Unix time as of which the family is in sync, for all that waits here. */
  get syncedUnixMs(): number {
    let oldest = this.#disk.isEmpty ? Infinity : (this.#diskChangeSet?.syncedUnixMs ?? 0);
    for (const { syncedUnixMs } of this.memory.all()) oldest = Math.min(oldest, syncedUnixMs);
    return oldest;
  }

  async whilePaused<T>(isNeeded: boolean, work: () => Promise<T>): Promise<T> {
    if (!isNeeded) return work();
    this.#pauses++;
    try {
      return await work();
    } finally {
      this.#pauses--;
      this.context.changed.notify();
    }
  }

  push(run: Run, changes: readonly Planned[], position: Position): Promise<void> {
    const { memory: limits, changed } = this.context;
    return this.#mutex(async () => {
      const shuffled = await mapChanges(changes, (rows, _, op) =>
        op !== this.family.revokingOp && rows.rows > MOST_UNSHUFFLED ? run.sets.cluster(rows, 1) : rows,
      );
      const fits = (op: Op): boolean => countOf(changes, op) <= limits.changeSet;
      const small = await mapChanges(shuffled, (rows, _, op) => (fits(op) ? rows : NO_ROWS));
      const large = await mapChanges(shuffled, (rows, _, op) => (fits(op) ? NO_ROWS : rows));
      await this.#pushToMemory(small, this.#newChangeSet(changes, position));
      changed.notify();
      if (sizeOfPlan(large) > 0) {
        await this.#withdrawFromMemory(large);
        await this.#mergeIntoDisk(run, large, this.#newChangeSet(changes, position));
      }
      const offDisk = this.#offDisk("revocations") + this.#offDisk("grants");
      if (this.memory.size - offDisk > limits.queue) await this.#spill(run);
      if (this.#disk.supersededCount > limits.overlay) await this.#disk.replace(await this.#disk.remaining(run));
      changed.notify();
    });
  }

  /** All that waits, in memory and on disk. */
  contents(run: Run): Promise<Changes[]> {
    return this.#mutex(async () => {
      const inMemory = await this.#asChanges(run, [...this.memory.all()]);
      return together(inMemory, await this.#disk.remaining(run));
    });
  }

  /** Takes the changes to these facts out of the queue. */
  withdraw(run: Run, changes: readonly Changes[]): Promise<void> {
    return this.#mutex(async () => {
      await this.#withdrawFromMemory(changes);
      await this.#disk.replace(await withoutRows(run, await this.#disk.remaining(run), changedRows(changes)));
    });
  }

  /** Takes out a change that will not be written. The store is not in sync until a full pass has found it again. */
  abandon(change: QueuedChange): void {
    if (!this.memory.has(change)) return;
    this.memory.delete(change);
    this.family.trust.missChange(change.syncedUnixMs);
    this.listeners.onUnwritten(change.write);
  }

  /** Drops everything, as when the lock is lost. */
  clear(): Promise<void> {
    return this.#mutex(async () => {
      this.family.trust.missChange(this.syncedUnixMs);
      for (const change of [...this.memory.all()]) this.abandon(change);
      await this.#disk.replace([]);
    });
  }

  /** Moves changes from the disk into memory, as the write loop makes room. */
  async refillForever(signal: AbortSignal): Promise<never> {
    const { changed, files } = this.context;
    for (;;) {
      await changed.until(() => OPS.some((op) => this.#needsRefill(op)), signal);
      await files.step(signal, () => this.#mutex(() => this.#refill()));
    }
  }

  #needsRefill(op: Op): boolean {
    const direction = op === this.family.revokingOp ? "revocations" : "grants";
    if (!this.#disk.has(op)) return false;
    const { memory: limits, run } = this.context;
    const twoBatches = Math.min(2 * run.store.batchLimit.entries, limits.queue);
    // While the store is down, each batch joins the failed ones. The rest then stay on disk.
    return this.#offDisk(direction) < twoBatches && this.memory.failed(direction).size < limits.queue / 4;
  }

  /** How many changes have come off the disk, and have yet to be tried. */
  #offDisk(direction: Direction): number {
    return this.memory.fresh(direction, LOWEST_PRIORITY).size;
  }

  async #refill(): Promise<void> {
    const changeSet = this.#diskChangeSet;
    if (changeSet === undefined) return;
    for (const op of OPS.filter((each) => this.#needsRefill(each))) {
      await this.#disk.take(op, (index, rows) => {
        for (const change of this.#toQueued(index, op, rows, changeSet, LOWEST_PRIORITY)) this.memory.put(change);
      });
    }
    this.context.changed.notify();
  }

  /** All at once, so that the halves of a role change can share a batch. */
  async #pushToMemory(changes: readonly Changes[], changeSet: ChangeSet): Promise<void> {
    const queued: QueuedChange[] = [];
    for (const op of OPS) {
      const priority = priorityOf(countOf(changes, op));
      for (const [index, item] of changes.entries()) {
        queued.push(...this.#toQueued(index, op, await rowsIn(item[op]), changeSet, priority));
      }
    }
    for (const change of queued) {
      this.#disk.supersede(change.key);
      this.memory.put(change);
    }
  }

  async #withdrawFromMemory(changes: readonly Changes[]): Promise<void> {
    if (this.memory.size === 0) return;
    for (const [index, set] of changedRows(changes).entries()) {
      for await (const rows of readRows(set)) {
        for (const row of rows) {
          const change = this.memory.get(keyOf(index, row));
          if (change === undefined) continue;
          this.family.trust.lowerSyncedTime(change.syncedUnixMs);
          this.memory.delete(change);
        }
      }
    }
  }

  async #mergeIntoDisk(run: Run, changes: readonly Changes[], changeSet: ChangeSet): Promise<void> {
    const earlier = this.#disk.isEmpty ? undefined : this.#diskChangeSet;
    const kept = await withoutRows(run, await this.#disk.remaining(run), changedRows(changes));
    const merged = together(changes, kept);
    this.#diskChangeSet = earlier === undefined ? changeSet : this.#mergedChangeSet(merged, [earlier, changeSet]);
    await this.#disk.replace(merged);
  }

  async #spill(run: Run): Promise<void> {
    const spilled = [...this.memory.all()];
    const changes = await this.#asChanges(run, spilled);
    const parts = spilled.map(({ changeSet, syncedUnixMs }) => ({ sequence: changeSet.sequence, syncedUnixMs }));
    await this.#mergeIntoDisk(run, changes, this.#mergedChangeSet(changes, parts));
    for (const change of spilled) this.memory.delete(change);
  }

  #newChangeSet(changes: readonly Planned[], position: Position): ChangeSet {
    const { run, sequence } = this.context;
    const { syncedUnixMs } = this.family.trust;
    const ledger = new Ledger(changes.map((item) => ({ ...item, entry: this.family })));
    return { position, queuedAt: run.clock.now(), sequence: sequence(), syncedUnixMs, ledger, grants: new Set() };
  }

  /** It is as old as the oldest of its parts. Its grants wait for reads that are later than all of them. */
  #mergedChangeSet(
    changes: readonly Changes[],
    parts: readonly Pick<ChangeSet, "sequence" | "syncedUnixMs">[],
  ): ChangeSet {
    return {
      ...this.#newChangeSet(changes, positionAt(this.context.sequence())),
      sequence: parts.reduce((least, part) => Math.min(least, part.sequence), Infinity),
      syncedUnixMs: parts.reduce((least, part) => Math.min(least, part.syncedUnixMs), Infinity),
    };
  }

  #toQueued(index: number, op: Op, rows: readonly string[], changeSet: ChangeSet, priority: number): QueuedChange[] {
    const { entries, denies, revokingOp } = this.family;
    const entry = entries[index];
    if (entry === undefined || rows.length === 0) return [];
    const writeOf = writeMaker({ factType: entry.factType, op, denies, rows: NO_ROWS, reversals: 0 });
    const common = { isRevocation: op === revokingOp, changeSet, priority, syncedUnixMs: changeSet.syncedUnixMs };
    return rows.map((row) => ({ write: writeOf(row), key: keyOf(index, row), ...common }));
  }

  async #asChanges({ workspace }: Run, queued: readonly QueuedChange[]): Promise<Changes[]> {
    const changes: Changes[] = [];
    for (const { factType } of this.family.entries) {
      const rowsOf = (op: Op): string[] =>
        queued.filter(({ write }) => write.lane.factType === factType && write.op === op).map(({ write }) => write.row);
      const add = await setOf(workspace, rowsOf("add"));
      const remove = await setOf(workspace, rowsOf("remove"));
      changes.push({ factType, add, remove });
    }
    return changes;
  }
}
