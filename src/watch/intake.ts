import pLimit from "p-limit";
import { mapRows, NO_ROWS, type RowSet, readRows, union } from "../diff/row-set.js";
import type { FactType } from "../facts/fact.js";
import { factOf } from "../facts/rows.js";
import { type Changes, sizeOfPlan } from "../plan/look.js";
import type { Run } from "../run/run.js";
import { lanesOf, type Write } from "../write/lane.js";
import { Ledger, type Planned } from "../write/ledger.js";
import { arrange, subjectsIn, writeMaker } from "../write/queue.js";
import type { Context } from "./context.js";
import type { Follower } from "./follower.js";
import type { Verdict } from "./gate.js";
import { type Item, keyOf, type Lot } from "./queue.js";

/** More changes than this at once stay on disk, and are queued as there is room, unless others are there already. */
const BULK = 10_000;
/** Past these sizes, what is in memory is given up, and a full pass finds it again. */
const MOST_QUEUED = 50_000;
const MOST_TOUCHED = 200_000;

/** A follower's changes: one item for each selected fact type, and each change under one of them only. */
export type Found<T extends Changes = Changes> = ReadonlyMap<Follower, readonly T[]>;

/** What was found for a follower counts only while it stays in the epoch that it was found in. */
type Epochs = ReadonlyMap<Follower, number>;

/** Takes changes past the guard and into the queue, one lot at a time. */
export class Intake {
  readonly #turn = pLimit(1);

  constructor(private readonly context: Context) {}

  /** How the sources have changed since the feed last said, as of the Unix time `seenAt`. */
  moved(run: Run, found: Found, seenAt: number): Promise<void> {
    return this.#turn(async () => {
      const [small, bulk] = [new Map<Follower, readonly Changes[]>(), new Map<Follower, readonly Changes[]>()];
      const epochs = epochsOf(found.keys());
      for (const [follower, changes] of found) {
        if (!follower.isTracking) continue;
        const { touched } = follower;
        const size = sizeOfPlan(changes);
        const isFull =
          this.context.queue.size > MOST_QUEUED ||
          (touched !== undefined && (size > MOST_QUEUED || touched.size > MOST_TOUCHED));
        if (size > 0 && isFull) {
          follower.fallBehind();
          continue;
        }
        if (touched !== undefined) for (const write of await writesOf(changes)) touched.add(keyOf(write.fact));
        const passed = await this.#heed(follower, follower.gate.admit(run, changes));
        if (follower.epoch !== epochs.get(follower)) continue;
        if (sizeOfPlan(passed) <= (touched === undefined ? BULK : MOST_QUEUED)) small.set(follower, passed);
        else if (touched === undefined) bulk.set(follower, passed);
        else follower.fallBehind();
      }
      await this.#queue(small);
      if (bulk.size > 0) this.#feed(bulk, epochs, () => {});
      for (const follower of found.keys()) follower.advance(seenAt);
    });
  }

  /**
   * How the store differed from the sources at a full pass's snapshot. It stands in for all that is held, except where a
   * fact has changed since. `onApplied` is called for each follower whose changes have all been written.
   */
  compared(run: Run, found: Found<Planned>, epochs: Epochs, onApplied: (follower: Follower) => void): Promise<void> {
    return this.#turn(async () => {
      const bulk = new Map<Follower, readonly Planned[]>();
      for (const [follower, planned] of found) {
        const { touched, gate } = follower;
        if (touched === undefined || follower.epoch !== epochs.get(follower)) continue;
        const where = (factType: FactType, rows: RowSet, isTouched: boolean): Promise<RowSet> | RowSet => {
          if (touched.size === 0) return isTouched ? NO_ROWS : rows;
          return mapRows(run.workspace, rows, (row) =>
            touched.has(keyOf(factOf(factType, row))) === isTouched ? row : undefined,
          );
        };
        const changes: Changes[] = [];
        for (const [i, { factType, ...rows }] of planned.entries()) {
          const current = async (op: "add" | "remove"): Promise<RowSet> =>
            union([await where(factType, rows[op], false), await where(factType, gate.held[i]?.[op] ?? NO_ROWS, true)]);
          changes.push({ factType, add: await current("add"), remove: await current("remove") });
        }
        if (follower.epoch !== epochs.get(follower)) continue;
        const passed = await this.#heed(follower, gate.admitAll(run, changes));
        if (follower.epoch !== epochs.get(follower)) continue;
        follower.isBehind = false;
        bulk.set(
          follower,
          passed.map((item, i) => ({ ...item, stored: planned[i]?.stored })),
        );
      }
      this.#feed(bulk, epochs, onApplied);
    });
  }

  /** Acts on the guard's verdict, and gives the changes that have passed. */
  async #heed(follower: Follower, verdict: Promise<Verdict>): Promise<readonly Changes[]> {
    const { epoch, gate, isBehind } = follower;
    const { passed, objections, hasDropped } = await verdict;
    // A gap that opened meanwhile has voided what was held.
    if (follower.epoch !== epoch) gate.forget();
    else if (!isBehind || follower.touched !== undefined || sizeOfPlan(gate.held) > 0) follower.held = gate.held;
    for (const objection of objections) this.context.error(objection);
    if (hasDropped) follower.doubt();
    if (objections.length > 0) follower.recheck(60_000);
    return passed;
  }

  /** All at once, so that a subject's changes share a batch across fact types. */
  async #queue(found: Found): Promise<void> {
    const plan = [...found.values()].flat();
    if (sizeOfPlan(plan) === 0) return;
    const lot = { ledger: new Ledger(plan), isBulk: false, queued: 0 };
    const items: Item[][] = [];
    for (const [follower, changes] of found)
      items.push((await writesOf(changes)).map((write) => itemOf(write, follower, lot)));
    this.context.queue.push(items.flat());
  }

  /** Queues a bulk in the background, a batch or two ahead of the writer. */
  #feed(found: Found<Planned>, epochs: Epochs, onApplied: (follower: Follower) => void): void {
    const { keeper, queue, run } = this.context;
    const plan = [...found.values()].flat();
    const lot = { ledger: new Ledger(plan), isBulk: true, queued: 0 };
    const current = (): Follower[] => [...found.keys()].filter((follower) => follower.epoch === epochs.get(follower));
    for (const follower of current()) follower.touched ??= new Set();
    const owners = new Map(
      [...found].flatMap(([follower, items]) => items.map(({ factType }) => [factType, follower])),
    );
    const toItem = (write: Write): Item[] => {
      const follower = owners.get(write.lane.factType);
      if (follower === undefined || follower.epoch !== epochs.get(follower)) return [];
      const item = itemOf(write, follower, lot);
      return follower.touched?.has(item.key) ? [] : [item];
    };

    const lanes = lanesOf(plan);
    let pinned = lanes.map(({ rows }) => rows);
    const unpin = keeper.pin(() => pinned);
    this.context.spawn(async () => {
      const arranged = await keeper.step(async (step) => {
        const found = await arrange(step, lanes);
        pinned = [found.lines];
        return found;
      });
      for await (const subjects of subjectsIn(arranged, run.store.batchLimit.entries)) {
        if (current().length === 0) break;
        queue.push(subjects.flat().flatMap(toItem));
        await queue.bell.until(() => lot.queued < 2 * run.store.batchLimit.entries);
      }
      unpin();
      await queue.bell.until(() => lot.queued === 0);
      for (const follower of current()) {
        follower.touched = undefined;
        onApplied(follower);
        follower.advance();
      }
      this.context.bell.ring();
    });
  }
}

function epochsOf(followers: Iterable<Follower>): Epochs {
  return new Map([...followers].map((follower) => [follower, follower.epoch]));
}

function itemOf(write: Write, follower: Follower, lot: Lot): Item {
  return { write, key: keyOf(write.fact), follower, lot, since: follower.cleanAt };
}

async function writesOf(changes: readonly Changes[]): Promise<Write[]> {
  const writes: Write[][] = [];
  for (const lane of lanesOf(changes)) {
    for await (const rows of readRows(lane.rows)) writes.push(rows.map(writeMaker(lane)));
  }
  return writes.flat();
}
