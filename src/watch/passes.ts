import type { Entry } from "../config/config.js";
import { desiredOf, healthOf, readSourceRows, type SourceRows } from "../desired/read.js";
import { NO_ROWS, type RowSet, union } from "../diff/row-set.js";
import { type Change, matches } from "../facts/fact.js";
import { rowOf } from "../facts/rows.js";
import { asOutcome, succeeded } from "../plan/look.js";
import { listOnce } from "../plan/narrow.js";
import { nearMisses } from "../plan/near-misses.js";
import { readStored } from "../plan/stored.js";
import { countUnlisted, type StoredCount } from "../plan/tally.js";
import type { Run } from "../run/run.js";
import { doubt } from "../run/warnings.js";
import { isHopeless } from "../stores/store.js";
import { SETTLE_MS } from "../write/apply.js";
import type { Planned } from "../write/ledger.js";
import type { Context, Feed } from "./context.js";
import type { Follower } from "./follower.js";
import type { Intake } from "./intake.js";
import { setOf } from "./rows.js";

const RETRY = { firstMs: 500, longestMs: 10_000 };
/** While changes are held or rejected. */
const WARY_EVERY_MS = 60_000;
/** Passes that nobody waits for take up at most this share of the time. */
const DUTY = 0.1;

/** What was read of the store, and how much the guard takes it to hold. */
type Stored = ReadonlyMap<Entry, { readonly rows: RowSet } & StoredCount>;

/** Compares the store itself with the sources: at the start, after any gap, and now and then for what others did. */
export class Passes {
  readonly #failures = new Map<Follower, number>();
  /** A follower that is not behind has no pass before this time. */
  readonly #restUntil = new Map<Follower, number>();

  constructor(
    private readonly context: Context,
    private readonly intake: Intake,
    private readonly followers: readonly Follower[],
    private readonly everyMs: number,
  ) {}

  async runForever(): Promise<never> {
    const { bell, keeper, run } = this.context;
    for (;;) {
      const waits = new Map(this.followers.map((follower) => [follower, this.#dueAt(follower) - run.clock.now()]));
      const due = this.followers.filter((follower) => (waits.get(follower) ?? 0) <= 0);
      if (due.length > 0) await keeper.step((step) => this.#pass(step, due));
      else await bell.wait(Math.min(...waits.values()));
    }
  }

  #dueAt(follower: Follower): number {
    if (!follower.lease.isHeld || follower.feed === undefined || follower.touched !== undefined) return Infinity;
    const wantedAt = Math.min(follower.passAt, ...follower.laterPassesAt);
    return Math.max(wantedAt, follower.isBehind ? 0 : (this.#restUntil.get(follower) ?? 0));
  }

  async #pass(run: Run, followers: readonly Follower[]): Promise<void> {
    const started = run.clock.now();
    for (const follower of followers) {
      // What was queued before a gap may no longer be so.
      if (follower.isBehind) follower.dropQueued();
      follower.recent = new Map();
      follower.passAt = Infinity;
      follower.laterPassesAt = follower.laterPassesAt.filter((at) => at > started);
    }
    // The pass answers for what was wrong before it began, and not for what goes wrong beside it.
    const before = new Map(followers.map((follower) => [follower, { ...follower }]));
    const onApplied = (follower: Follower): void => {
      follower.hasSynced = true;
      follower.rejects -= before.get(follower)?.rejects ?? 0;
      follower.doubts -= before.get(follower)?.doubts ?? 0;
    };
    const stored = await this.#readStore(run, followers);
    const storeReadAt = run.clock.now();
    const feeds = new Set([...stored.keys()].flatMap(({ feed }) => feed ?? []));
    await Promise.all([...feeds].map((feed) => this.#compare(run, feed, stored, storeReadAt, onApplied)));

    const [now, took] = [run.clock.now(), run.clock.now() - started];
    for (const follower of followers) {
      follower.recent = undefined;
      const failures = follower.error === undefined ? 0 : (this.#failures.get(follower) ?? 0) + 1;
      this.#failures.set(follower, failures);
      this.#restUntil.set(follower, now + (storeReadAt - started) / DUTY);
      const everyMs = Math.min(this.everyMs, follower.isTroubled ? WARY_EVERY_MS : Infinity);
      const pause = Math.min(RETRY.firstMs * 2 ** (failures - 1), RETRY.longestMs);
      if (failures > 0) follower.passAt = now + Math.max(pause, Math.min(took, WARY_EVERY_MS));
      else if (follower.isBehind) follower.passAt = now;
      else follower.passAt = Math.min(follower.passAt, now + everyMs);
    }
  }

  /** What the store holds, for those followers that can go on. */
  async #readStore(run: Run, followers: readonly Follower[]): Promise<Map<Follower, Stored>> {
    // A plain read comes first where `split_by` needs its values, where `strict` needs the warnings that a stream's read
    // does not give, and while a source keeps failing, which spares the store.
    const early = followers.filter(
      ({ splits, feed, error, isTracking }) =>
        splits.size > 0 || (run.strict && feed?.mode === "streamed") || (error !== undefined && !isTracking),
    );
    const sources = await readSourceRows(
      run,
      early.flatMap(({ family }) => family),
    );

    const read = async (entry: Entry, { family, splits }: Follower): Promise<RowSet | Error> => {
      const split = splits.get(entry);
      if (split === undefined) return readStored(run, entry.factType).catch(asOutcome);
      const values = await desiredOf(run.workspace, entry, family, sources);
      return values instanceof Error ? values : split.read(run, values).catch(asOutcome);
    };
    const stored = new Map<Follower, Stored>();
    await Promise.all(
      followers.map(async (follower) => {
        const unread = follower.family.map((entry) => sources.get(entry)).find((rows) => rows instanceof Error);
        if (unread !== undefined) return follower.halt(unread);
        const own = new Map<Entry, { rows: RowSet } & StoredCount>();
        for (const entry of follower.family) {
          const rows = await read(entry, follower);
          run.signal.throwIfAborted();
          if (isHopeless(rows)) throw rows;
          // A fact type that was not selected is read only for the guard, which can do without.
          if (rows instanceof Error && follower.entries.includes(entry)) return follower.report(rows);
          if (rows instanceof Error) own.set(entry, { rows: NO_ROWS, stored: 0, isUncounted: true });
          else if (entry.splitBy === undefined) own.set(entry, { rows, stored: rows.rows });
          else own.set(entry, { rows, ...(await countUnlisted(run, entry, rows.rows, follower.gate.limits)) });
        }
        stored.set(follower, own);
      }),
    );
    return stored;
  }

  async #compare(
    run: Run,
    feed: Feed,
    stored: ReadonlyMap<Follower, Stored>,
    storeReadAt: number,
    onApplied: (follower: Follower) => void,
  ): Promise<void> {
    const { queue } = this.context;
    const followers = [...stored.keys()].filter((follower) => follower.feed === feed);
    const [epochs, ours] = [new Map<Follower, number>(), new Map<Follower, Change[]>()];
    const sources = await feed.read(run, followers, () => {
      for (const { follower, key, write } of queue.items()) follower.recent?.set(key, write);
      for (const follower of followers.filter((each) => each.feed === feed && each.lease.isHeld)) {
        // A bulk that began while the store was read ends here. The pass finds what is left of it.
        epochs.set(follower, ++follower.epoch);
        ours.set(follower, [...(follower.recent?.values() ?? [])]);
        follower.gate.recount((entry) => stored.get(follower)?.get(entry) ?? { stored: 0 });
        Object.assign(follower, { recent: undefined, touched: new Set(), isTracking: true });
      }
    });

    const found = new Map<Follower, readonly Planned[]>();
    for (const [follower, changes] of ours) {
      const planned = await planOf(run, follower, sources, stored.get(follower) ?? new Map(), changes);
      if (follower.epoch !== epochs.get(follower)) continue;
      if (planned instanceof Error) follower.halt(planned);
      else found.set(follower, planned);
    }
    for (const follower of found.keys()) follower.recover();
    // An application that also writes the store may have made a grant there whose row is yet to commit.
    if ([...found.values()].flat().some(({ remove }) => remove.rows > 0)) {
      await run.clock.sleep(storeReadAt + SETTLE_MS - run.clock.now(), run.signal);
      await feed.catchUp([...found.keys()]);
    }
    await this.intake.compared(run, found, epochs, onApplied);
  }
}

/** How the sources differ from the store as it will be once `ours`, made since it was read, are all written. */
async function planOf(
  run: Run,
  follower: Follower,
  sources: SourceRows,
  stored: Stored,
  ours: readonly Change[],
): Promise<Planned[] | Error> {
  const { workspace, sets } = run;
  const unread = follower.family.map((entry) => sources.get(entry)).find((rows) => rows instanceof Error);
  if (unread !== undefined) return unread;
  for (const entry of follower.family) follower.gate.observe(entry, () => healthOf(sources, entry));

  const planned: Planned[] = [];
  for (const entry of follower.entries) {
    const { factType } = entry;
    const desired = await desiredOf(workspace, entry, follower.family, sources);
    if (desired instanceof Error) return desired;
    const rowsOf = (op: Change["op"]): Promise<RowSet> =>
      setOf(
        workspace,
        ours
          .filter((change) => change.op === op && matches(factType, change.fact))
          .map(({ fact }) => rowOf(factType, fact)),
      );
    const [listed, removed] = [stored.get(entry)?.rows ?? NO_ROWS, await rowsOf("remove")];
    const held = union([removed.rows > 0 ? await sets.subtract(listed, removed) : listed, await rowsOf("add")]);
    const { onlyLeft: add, onlyRight: remove } = await sets.difference(desired, held);
    const failure = doubt(run, factType, await nearMisses(run, { factType, add, remove }));
    if (failure !== undefined) return failure;
    planned.push({ factType, add, remove, stored: held });
  }
  return succeeded(await listOnce(run, planned));
}
