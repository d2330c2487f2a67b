import type { Entry } from "../config/config.js";
import { desiredOf, healthOf, readSourceRows, type SourceRows } from "../desired/read.js";
import type { Scope } from "../desired/scope.js";
import { areSameBytes, type RowSet } from "../diff/row-set.js";
import { type FactType, overlaps } from "../facts/fact.js";
import { FEW, type Limits, type Objection, objectionsTo, suspicion, type Tally } from "../plan/guard.js";
import { hasChanges, type Look, succeeded } from "../plan/look.js";
import { countMatching } from "../plan/tally.js";
import type { Run } from "../run/run.js";
import type { Lane } from "../write/lane.js";
import type { SkippedRowLog } from "./skipped-rows.js";

/** A later read of one fact type. */
export interface LaterRead {
  /**
   * What the store should hold now, or why that cannot be known. It is `unchanged` while every read has given the very
   * bytes of the first, which spares the comparing.
   */
  readonly desired: RowSet | "unchanged" | Error;
  /** Why the read is not to be believed, if there are any. */
  readonly objections: readonly Objection[];
  /** True if the fact type denies, and a row was skipped: that row may be the very ban that now seems to be lifted. */
  readonly holdsRemoves: boolean;
}

/** The sources that an application may write to during a run, and reading them again. */
export class LiveSources {
  readonly #entries: ReadonlyMap<FactType, Entry>;
  /** The read that the guard passed, which later ones are held against. */
  readonly #first: SourceRows;
  readonly #moved = new Set<Entry>();

  constructor(
    private readonly run: Run,
    private readonly scope: Scope,
    { drifts, sources }: Look,
    private readonly limits: Limits,
    private readonly tallies: ReadonlyMap<Entry, Tally>,
    private readonly skipped: SkippedRowLog,
  ) {
    const live = succeeded(drifts).filter((drift) => hasChanges(drift) && !scope.familyOf(drift.entry).every(isFile));
    this.#entries = new Map(live.map(({ factType, entry }) => [factType, entry]));
    const needed = scope.sourcesFor([...this.#entries.values()]);
    this.#first = new Map([...sources].filter(([entry]) => needed.includes(entry)));
  }

  covers(factType: FactType): boolean {
    return this.#entries.has(factType);
  }

  /** The files of the workspace that later reads need. */
  get files(): string[] {
    return [...this.#first.values()].flatMap((set) => (set instanceof Error ? [] : set.files));
  }

  /**
   * Reads the databases behind those of these fact types that it covers. The read is to check `written`, and a replica
   * must have reached the moment `asOf`, on the run's clock.
   */
  async read(
    factTypes: ReadonlySet<FactType>,
    written: readonly Lane[],
    asOf: number,
  ): Promise<Map<FactType, LaterRead>> {
    const { run, scope } = this;
    const entries = [...this.#entries.values()].filter(({ factType }) => factTypes.has(factType));
    const databases = scope.sourcesFor(entries).filter((entry) => !isFile(entry));
    const readOptions = { ...run.readOptions, maxAgeMs: Math.max(0, run.clock.now() - asOf) };
    const fresh = await readSourceRows({ ...run, readOptions }, databases);
    this.skipped.note(fresh);

    const sources = new Map([...this.#first, ...fresh]);
    for (const entry of databases) if (await this.#hasJustMoved(entry, sources)) this.#moved.add(entry);
    const moved = databases.filter((entry) => this.#moved.has(entry));
    const desired = new Map<FactType, LaterRead["desired"]>();
    for (const entry of entries) {
      const family = scope.familyOf(entry);
      const hasMoved = family.some((member) => moved.includes(member));
      desired.set(entry.factType, hasMoved ? await desiredOf(run.workspace, entry, family, sources) : "unchanged");
    }

    const objections = [
      ...(await Promise.all(moved.map((entry) => this.#guard(entry, sources)))).flat(),
      ...(await this.#guardReturns(written, desired)),
    ];
    const reads = new Map<FactType, LaterRead>();
    for (const entry of entries) {
      const family = scope.familyOf(entry);
      reads.set(entry.factType, {
        desired: desired.get(entry.factType) ?? "unchanged",
        objections: objections.filter((objection) => family.includes(objection.entry)),
        holdsRemoves: family.some((member) => overlaps(member.factType, entry.factType) && mayHideBan(member, sources)),
      });
    }
    return reads;
  }

  async #hasJustMoved(entry: Entry, sources: SourceRows): Promise<boolean> {
    const [first, now] = [this.#first.get(entry), sources.get(entry)];
    if (first === undefined || now === undefined || first instanceof Error || now instanceof Error) return true;
    return !this.#moved.has(entry) && !(await areSameBytes(first, now));
  }

  /**
   * The planned changes have passed the guard, and can only become fewer. What has left the source since, our own adds
   * included, is judged as if it were a plan of its own, and only on a scale that suggests that the source has gone wrong.
   */
  async #guard(entry: Entry, sources: SourceRows): Promise<Objection[]> {
    const [first, now] = [this.#first.get(entry), sources.get(entry)];
    if (first === undefined || now === undefined || first instanceof Error || now instanceof Error) return [];
    // Its removes are held whatever their number, and an objection would stop its new bans too.
    if (mayHideBan(entry, sources)) return [];
    const { sets } = this.run;
    const remove = (await sets.subtract(first, now)).rows;
    if (remove < FEW) return [];
    const stored = (await sets.distinct(first)).rows;
    const emptyDbs = now.emptyDbs.filter((db) => !first.emptyDbs.includes(db));
    const tally = { add: 0, remove, stored, ...healthOf(sources, entry), emptyDbs, wasHealthy: true };
    return suspicion(tally) === undefined ? [] : objectionsTo(entry, tally, this.limits);
  }

  /** To take a remove back is to add. A few always pass; more are held to the limit on adds, as a plan would be. */
  async #guardReturns(
    written: readonly Lane[],
    desiredByType: ReadonlyMap<FactType, LaterRead["desired"]>,
  ): Promise<Objection[]> {
    const limited = [...this.tallies].filter(([entry]) => (this.limits.maxAdd ?? entry.maxAdd) !== undefined);
    const returns: Lane[] = [];
    for (const lane of limited.length > 0 ? written : []) {
      const desired = desiredByType.get(lane.factType);
      if (lane.op === "remove" && lane.reversals === 0 && typeof desired === "object" && "rows" in desired)
        returns.push({ ...lane, rows: await this.run.sets.intersect(lane.rows, desired) });
    }
    const objections: Objection[] = [];
    for (const [entry, tally] of limited) {
      const add = await countMatching(this.run, entry.factType, returns, "rows");
      if (add >= FEW) objections.push(...objectionsTo(entry, { ...tally, add, remove: 0 }, this.limits));
    }
    return objections;
  }
}

function isFile(entry: Entry): boolean {
  return entry.source.kind === "csv";
}

function mayHideBan(entry: Entry, sources: SourceRows): boolean {
  const rows = sources.get(entry);
  return entry.denies === true && !(rows instanceof Error) && rows?.skipped !== undefined;
}
