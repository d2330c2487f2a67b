import type { Database } from "../config/config.js";
import { mayFormRoleChange } from "../plan/role-changes.js";
import type { Context } from "./context.js";
import { runFamily } from "./family-worker.js";
import { HoldReporter } from "./guard/hold-reporter.js";
import { Intake } from "./guard/intake.js";
import { WindowedGuard } from "./guard/windowed-guard.js";
import { startLocks } from "./locks/locks.js";
import type { WatchOptions } from "./options.js";
import { StoreLister } from "./pass/store-listing.js";
import { Poller } from "./read/poller.js";
import { SharedStream } from "./read/shared-stream.js";
import { whyNeverStreamed } from "./sources/connectors.js";
import { entriesOn, filesOf, kindOf } from "./sources/databases.js";
import { Family } from "./state/family.js";
import { ChangeReporter } from "./write/change-reporter.js";
import { FamilyQueue } from "./write/family-queue.js";
import { GrantOrder, type Relations } from "./write/grant-order.js";
import { WriteLoop } from "./write/write-loop.js";

type Options = Omit<WatchOptions, "store">;

/**
 * The parts of a watcher, and how they are joined. docs/watch-design.md describes them.
 *
 *     sources/ ─► read/ ─┐
 *                        ├─► guard/ ─► write/ ─► the store
 *     the store ─► pass/ ┘
 */
export class Pipeline {
  readonly families: readonly Family[];
  readonly queues: readonly FamilyQueue[];
  readonly streams: readonly SharedStream[];
  readonly writeLoop: WriteLoop;
  readonly #intakes: readonly Intake[];
  readonly #listers: ReadonlyMap<Family, StoreLister>;

  constructor(
    private readonly context: Context,
    private readonly options: Options,
  ) {
    const { scope } = context;
    const limits = { maxAdd: options.maxAdd, maxRemove: options.maxRemove };
    this.families = [...new Set(scope.selected.map((entry) => scope.familyOf(entry)))].map((members) => {
      const selected = members.filter((entry) => scope.selected.includes(entry));
      return new Family(context, members, selected);
    });
    this.#listers = new Map(this.families.map((family) => [family, new StoreLister(family, limits)]));
    this.#intakes = this.families.map((family) => {
      const siblings = this.families.filter((other) => areSiblings(other, family));
      const reporter = new HoldReporter(context, family, siblings, limits);
      const guard: WindowedGuard = new WindowedGuard(context, family, limits, reporter, () => queue.addCount);
      const queue = new FamilyQueue(context, family, {
        onSent: ({ op, fact }) => op === "add" && this.#listers.get(family)?.noteAdded(fact),
        onUnwritten: (change) => guard.noteUnwritten(change),
      });
      return new Intake(context, family, guard, queue);
    });
    for (const intake of this.#intakes) {
      intake.setSiblings(this.#intakes.filter(({ family }) => areSiblings(family, intake.family)));
    }
    this.queues = this.#intakes.map(({ queue }) => queue);
    this.streams = this.#createStreams();
    const order = new GrantOrder(context, new Map(this.families.map((family) => [family, this.#relationsOf(family)])));
    this.writeLoop = new WriteLoop(context, this.queues, order, new ChangeReporter(context, options.onChanges));
  }

  start(): void {
    const { context, options, writeLoop } = this;
    const { performUpdates = false, journal, shard, fullEverySeconds = 3600 } = options;
    const maxRate = options.maxRate ?? context.run.store.defaultRate / (shard?.count ?? 1);
    context.spawn(() => writeLoop.runForever(performUpdates ? { maxRate, journal } : undefined));
    for (const stream of this.streams) context.spawn(() => stream.runForever());

    const lockStateOf = startLocks(context, this.families, performUpdates);
    const pollers = new Map<string, Poller>();
    for (const intake of this.#intakes) {
      const { family } = intake;
      const lister = this.#listers.get(family);
      if (lister === undefined) throw new RangeError(`${family.name} has no lister`);
      const readers = {
        poller: this.#pollerOf(family, pollers),
        streams: this.streams.filter(({ db }) => family.dbs.includes(db)),
      };
      const fullEveryMs = fullEverySeconds * 1000 || Infinity;
      const lockState = (): ReturnType<typeof lockStateOf> => lockStateOf(family);
      context.spawn(() => runFamily(context, { intake, readers, lister, writeLoop, fullEveryMs, lockState }));
    }
  }

  /** Families share a poller only if they have the very same databases and files, so none waits for another's. */
  #pollerOf({ dbs, members }: Family, pollers: Map<string, Poller>): Poller {
    const key = JSON.stringify([dbs.map(({ name }) => name).sort(), filesOf(members).sort()]);
    const existing = pollers.get(key);
    if (existing !== undefined) return existing;
    const poller = new Poller(this.context, (this.options.intervalSeconds ?? 5) * 1000);
    pollers.set(key, poller);
    this.context.spawn(() => poller.runForever());
    return poller;
  }

  #createStreams(): SharedStream[] {
    const { connectors } = this.context;
    const streamable = this.families.filter(({ members }) => whyNeverStreamed(members, connectors) === undefined);
    const entries = streamable.flatMap(({ members }) => members);
    const streamOf = (db: Database): SharedStream[] => {
      const { openStream } = connectors[kindOf(db, entries)];
      if (openStream === undefined) return [];
      const readers = streamable.filter(({ dbs }) => dbs.includes(db));
      return [
        new SharedStream(this.context, db, readers, (options) => openStream(db, entriesOn(db, entries), options)),
      ];
    };
    return [...new Set(streamable.flatMap(({ dbs }) => dbs))].flatMap(streamOf);
  }

  #relationsOf(family: Family): Relations {
    // The guard holds grants only under a limit on adds, or where the grants are removes.
    const mayHoldGrants = ({ members, denies }: Family): boolean =>
      denies || members.some((entry) => (this.options.maxAdd ?? entry.maxAdd) !== undefined);
    return {
      peers: this.families.filter(
        (other) => other === family || other.sharesDatabaseWith(family) || areSiblings(other, family),
      ),
      guardedSiblings: this.families.filter((other) => areSiblings(other, family) && mayHoldGrants(other)),
    };
  }
}

/** Whether the two halves of a role change can fall to these two families, though they do not overlap. */
function areSiblings(a: Family, b: Family): boolean {
  return a !== b && a.entries.some((own) => b.entries.some((other) => mayFormRoleChange(own.factType, other.factType)));
}
