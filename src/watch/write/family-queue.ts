import pLimit from "p-limit";
import { readRows } from "../../diff/row-set.js";
import type { Change } from "../../facts/fact.js";
import type { Changes } from "../../plan/look.js";
import type { Run } from "../../run/run.js";
import type { Planned } from "../../write/ledger.js";
import type { Context } from "../context.js";
import type { Family } from "../state/family.js";
import type { Position } from "../state/position.js";
import { changedRows, rowsIn, together, withoutRows } from "../support/changes.js";
import { asPrecaution, mergedChangeSet, newChangeSet, toChanges, toQueued } from "./change-sets.js";
import { DiskQueue } from "./disk-queue.js";
import { MemoryQueue } from "./memory-queue.js";
import { type ChangeSet, type Kind, keyOf, LOWEST_PRIORITY, priorityOf, type QueuedChange } from "./queued-change.js";
import {
  NO_CHANGES,
  PARTS,
  type Part,
  type SortedChanges,
  sizeOfPart,
  sortChanges,
  unsortChanges,
} from "./sorted-changes.js";

/** The kind of change whose number in memory says whether a part needs more from the disk. */
const KIND_OF_PART: Readonly<Record<Part, Kind>> = {
  revocations: "revocation",
  "role changes": "role revocation",
  grants: "grant",
};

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
  readonly #disk: DiskQueue;
  #diskChangeSet: ChangeSet | undefined;
  readonly #mutex = pLimit(1);
  #pauses = 0;

  constructor(
    private readonly context: Context,
    readonly family: Family,
    readonly listeners: QueueListeners,
  ) {
    this.#disk = new DiskQueue(family);
    context.files.pin(() => this.#disk.sets);
  }

  /** While it is paused, its changes are being rearranged, and none is sent. */
  get isPaused(): boolean {
    return this.#pauses > 0;
  }

  get isEmpty(): boolean {
    return this.memory.size === 0 && this.#disk.isEmpty;
  }

  /** How many adds wait. A role change is left out, as it adds nothing to the store's size. */
  get addCount(): number {
    const part = this.family.denies ? "revocations" : "grants";
    return this.memory.freshCount(KIND_OF_PART[part]) + this.memory.failed(part).size + this.#disk.count(part);
  }

  /** The change set of what is on disk, if that has anything of this part. */
  onDisk(part: Part): ChangeSet | undefined {
    return this.#disk.count(part) > 0 ? this.#diskChangeSet : undefined;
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
    const { context, family } = this;
    return this.#mutex(async () => {
      const sorted = await sortChanges(run, changes, family.revokingOp);
      const isLarge = (part: Part): boolean => sizeOfPart(sorted, part) > context.memory.changeSet;
      // Role changes can stay whole only once the plain revocations are gone, so they do not jump ahead of those.
      const large = PARTS.filter((part) => isLarge(part) || (part === "role changes" && isLarge("revocations")));
      const small = PARTS.filter((part) => !large.includes(part));
      await this.#pushToMemory(only(sorted, small), newChangeSet(context, family, changes, position));
      context.changed.notify();
      if (large.length > 0) await this.#pushToDisk(run, only(sorted, large), changes, position);
      if (this.#isMemoryFull()) await this.#spill(run);
      if (this.#disk.supersededCount > context.memory.overlay) await this.#rewriteDisk(run, []);
      context.changed.notify();
    });
  }

  /** Queues a few revocations of grants that were held. */
  pushPrecautions(run: Run, changes: readonly Changes[], position: Position): Promise<void> {
    const { context, family } = this;
    return this.#mutex(async () => {
      const sorted = await sortChanges(run, changes, family.revokingOp);
      await this.#pushToMemory(sorted, newChangeSet(context, family, changes, position), asPrecaution);
      context.changed.notify();
    });
  }

  /** All that waits, in memory and on disk. */
  contents(run: Run): Promise<Changes[]> {
    return this.#contentsWhere(run, () => true);
  }

  /** All that waits and has passed the guard, which a precaution has not. */
  passedContents(run: Run): Promise<Changes[]> {
    return this.#contentsWhere(run, ({ isPrecaution }) => !isPrecaution);
  }

  /** Takes the changes to these facts out of the queue. */
  withdraw(run: Run, changes: readonly Changes[]): Promise<void> {
    return this.#mutex(async () => {
      await this.#withdrawFromMemory(changes);
      await this.#rewriteDisk(run, changes);
    });
  }

  /** Takes out a change that will not be written. The store is not in sync until a full pass has found it again. */
  abandon(change: QueuedChange): void {
    if (!this.memory.has(change)) return;
    this.memory.delete(change);
    this.family.trust.missChange(change.syncedUnixMs);
    this.listeners.onUnwritten(change.write);
  }

  /** Drops everything, as when another watcher has taken over. */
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
      await changed.until(() => PARTS.some((part) => this.#needsRefill(part)), signal);
      await files.step(signal, (run) => this.#mutex(() => this.#refill(run)));
    }
  }

  #contentsWhere(run: Run, isWantedFromMemory: (change: QueuedChange) => boolean): Promise<Changes[]> {
    return this.#mutex(async () => {
      const inMemory = await toChanges(run, this.family, [...this.memory.all()].filter(isWantedFromMemory));
      return together(inMemory, await this.#disk.remaining(run));
    });
  }

  #needsRefill(part: Part): boolean {
    if (this.#disk.count(part) === 0 || (part === "role changes" && this.#disk.count("revocations") > 0)) return false;
    const { memory: limits, run } = this.context;
    const twoBatches = Math.min(2 * run.store.batchLimit.entries, limits.queue);
    // While the store is down, each batch joins the failed ones. The rest then stay on disk.
    const failed = this.memory.failed(part === "grants" ? "grants" : "revocations");
    return this.#offDisk(part) < twoBatches && failed.size < limits.queue / 4;
  }

  /** How many lines of a part have come off the disk, and have yet to be tried. */
  #offDisk(part: Part): number {
    return this.memory.fresh(KIND_OF_PART[part], LOWEST_PRIORITY).size;
  }

  #isMemoryFull(): boolean {
    const offDisk = this.#offDisk("revocations") + 2 * this.#offDisk("role changes") + this.#offDisk("grants");
    return this.memory.size - offDisk > this.context.memory.queue;
  }

  async #refill(run: Run): Promise<void> {
    // The grants of role changes pile up if they must wait while their revocations go.
    if (this.memory.fresh("role grant", LOWEST_PRIORITY).size > 0 && this.#isMemoryFull()) await this.#spill(run);
    const changeSet = this.#diskChangeSet;
    if (changeSet === undefined) return;
    for (const part of PARTS.filter((each) => this.#needsRefill(each))) {
      await this.#disk.take(part, (index, lines) => {
        const changes = toQueued(this.family, { index, part, lines }, changeSet, LOWEST_PRIORITY);
        for (const change of changes) if (!this.#disk.isSuperseded(change.key)) this.memory.put(change);
      });
    }
    this.context.changed.notify();
  }

  /** All at once, so that the changes of one transaction can share a batch. */
  async #pushToMemory(
    sorted: readonly SortedChanges[],
    changeSet: ChangeSet,
    adapt = (change: QueuedChange): QueuedChange => change,
  ): Promise<void> {
    const revocations = sizeOfPart(sorted, "revocations") + sizeOfPart(sorted, "role changes");
    const queued: QueuedChange[] = [];
    for (const part of PARTS) {
      const priority = priorityOf(part === "grants" ? sizeOfPart(sorted, part) : revocations);
      for (const [index, item] of sorted.entries()) {
        queued.push(...toQueued(this.family, { index, part, lines: await rowsIn(item[part]) }, changeSet, priority));
      }
    }
    for (const change of queued) {
      this.#disk.supersede(change.key);
      this.memory.put(adapt(change));
    }
  }

  async #pushToDisk(
    run: Run,
    sorted: readonly SortedChanges[],
    all: readonly Planned[],
    position: Position,
  ): Promise<void> {
    const { context, family } = this;
    if (this.memory.size > 0 || !this.#disk.isEmpty) {
      const changes = await unsortChanges(run, sorted, family);
      await this.#withdrawFromMemory(changes);
      if (!this.#disk.isEmpty)
        return this.#mergeIntoDisk(run, changes, [newChangeSet(context, family, all, position)], true);
    }
    this.#diskChangeSet = newChangeSet(context, family, all, position);
    return this.#disk.replace(sorted);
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

  /** `parts` tell how old the changes are. */
  async #mergeIntoDisk(
    run: Run,
    changes: readonly Changes[],
    parts: readonly Pick<ChangeSet, "sequence" | "syncedUnixMs">[],
    findsRoleChanges: boolean,
  ): Promise<void> {
    const earlier = this.#disk.isEmpty ? [] : [this.#diskChangeSet ?? []].flat();
    const kept = await withoutRows(run, await this.#disk.remaining(run), changedRows(changes));
    const merged = together(changes, kept);
    const sorted = await sortChanges(run, merged, this.family.revokingOp, findsRoleChanges);
    this.#diskChangeSet = mergedChangeSet(this.context, this.family, merged, [...earlier, ...parts]);
    await this.#disk.replace(sorted);
  }

  /** Writes what is left on disk afresh, without the changes to these facts. */
  async #rewriteDisk(run: Run, without: readonly Changes[]): Promise<void> {
    const kept = await withoutRows(run, await this.#disk.remaining(run), changedRows(without));
    await this.#disk.replace(await sortChanges(run, kept, this.family.revokingOp));
  }

  /** Memory fills only while changes must wait, so role changes are not kept whole from here on. */
  async #spill(run: Run): Promise<void> {
    const spilled = [...this.memory.all()];
    const parts = spilled.map(({ changeSet, syncedUnixMs }) => ({ sequence: changeSet.sequence, syncedUnixMs }));
    await this.#mergeIntoDisk(run, await toChanges(run, this.family, spilled), parts, false);
    for (const change of spilled) this.memory.delete(change);
  }
}

function only(sorted: readonly SortedChanges[], parts: readonly Part[]): SortedChanges[] {
  return sorted.map((item) => ({ ...NO_CHANGES, ...Object.fromEntries(parts.map((part) => [part, item[part]])) }));
}
