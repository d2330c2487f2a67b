import { memoryBudget } from "../diff/memory.js";
import { mapRows, readRows } from "../diff/row-set.js";
import { FactsyncError } from "../facts/errors.js";
import type { Change, FactType } from "../facts/fact.js";
import { factOf } from "../facts/rows.js";
import { everyChange } from "../plan/every-change.js";
import { type Changes, type Drift, type Failure, sizeOfPlan, succeeded } from "../plan/look.js";
import { Demand, drive, kindsOfAccess, loadPolicy, Overlay, type Policy } from "../polar/index.js";
import { Disk, RowFacts } from "../policy/row-facts.js";
import { policySources, readPolarFiles } from "../policy/sources.js";
import { SpooledFacts } from "../policy/spooled-facts.js";
import type { Run } from "../run/run.js";
import { count, number } from "../support/words.js";
import { type Assertions, failuresOf, loadAssertions } from "../verify/assertions.js";
import { unreadFactType } from "../verify/coverage.js";
import { IMPACT_LIMIT, impactOf, overLimit } from "../verify/impact.js";
import { type PlanImpact, toPlanImpact, uncounted, unknownImpact } from "../verify/plan-impact.js";
import { UnreadValues } from "../verify/unread-values.js";
import type { ReconcileOptions } from "./options.js";

type Options = Pick<ReconcileOptions, "policy" | "assert" | "impact" | "memoryLimit">;

export interface Verdict {
  readonly impact: PlanImpact | undefined;
  /** Assertions that would fail. */
  readonly refusals: readonly string[];
  /** Why a check that was asked for could not be made. An unchecked plan is not applied. */
  readonly error?: string;
}

/** Holds a plan against the policy: values that it never reads, the impact on access, and assertions. */
export class Verifier {
  private constructor(
    private readonly run: Run,
    private readonly policy: Policy,
    private readonly assertions: Assertions | undefined,
    private readonly wantsImpact: boolean,
    private readonly memory: number,
  ) {}

  /** Comes before the reads, so that a slip in a policy costs no time. */
  static async load(run: Run, options: Options, supplied: readonly FactType[] = []): Promise<Verifier> {
    const sources = await policySources(options.policy, run.store, run.signal);
    const policy = loadPolicy(sources);
    const assertions = options.assert?.length
      ? loadAssertions(policy, sources, await readPolarFiles(options.assert), supplied)
      : undefined;
    for (const warning of assertions?.warnings ?? []) run.warn(warning);
    return new Verifier(run, policy, assertions, options.impact ?? false, memoryBudget(options.memoryLimit));
  }

  async verify(items: readonly (Drift | Failure)[]): Promise<Verdict> {
    const drifts = succeeded(items);
    this.run.progress({ phase: "verify", done: 0 });
    try {
      return await this.#withDisk((disk) => this.#evaluate(disk, drifts, items.length - drifts.length));
    } catch (error) {
      this.run.signal.throwIfAborted();
      if (!(error instanceof FactsyncError)) throw error;
      const impact = this.wantsImpact ? unknownImpact(error.message, kindsOfAccess(this.policy)) : undefined;
      return { impact, refusals: [], error: `the plan could not be checked against the policy: ${error.message}` };
    }
  }

  get hasAssertions(): boolean {
    return this.assertions !== undefined;
  }

  /** The assertions that would fail if these changes were made to the store as it is now. Throws if it cannot tell. */
  failuresAfter(changes: readonly Changes[]): Promise<string[]> {
    // The store may have been written since any row file was made of it, so none is used.
    return this.#withDisk((disk) =>
      this.#failures(disk, new SpooledFacts(this.run.store, disk), changes, Date.now() / 1000),
    );
  }

  #withDisk<T>(use: (disk: Disk) => Promise<T>): Promise<T> {
    return Disk.with(this.run.workspace, this.memory, this.run.signal, use);
  }

  async #evaluate(disk: Disk, drifts: readonly Drift[], unread: number): Promise<Verdict> {
    const now = Date.now() / 1000;
    const whole = drifts.filter(({ stored }) => stored.isWhole);
    const stored = new SpooledFacts(
      this.run.store,
      disk,
      whole.map(({ factType, stored }) => ({ factType, rows: stored })),
    );

    let impact = this.wantsImpact ? await this.#impact(disk, stored, drifts, now) : undefined;
    if (impact !== undefined && unread > 0)
      impact = uncounted(impact, `${count(unread, "fact type")} could not be read`);
    if (impact?.incomplete !== undefined) this.run.warn(`the impact is incomplete: ${impact.incomplete}`);
    return { impact, refusals: await this.#failures(disk, stored, drifts, now) };
  }

  async #impact(disk: Disk, stored: SpooledFacts, drifts: readonly Drift[], now: number): Promise<PlanImpact> {
    const kinds = kindsOfAccess(this.policy);
    if (sizeOfPlan(drifts) > IMPACT_LIMIT)
      return unknownImpact(`the plan has more than ${number(IMPACT_LIMIT)} changes`, kinds);
    const batches: Change[][] = [];
    for await (const changes of everyChange(drifts)) batches.push(changes);
    const facts = new Demand(stored);
    const work = impactOf(this.policy, facts, batches.flat(), { now, shed: () => facts.shed(disk.maxFacts) });
    return toPlanImpact(await drive(work, [facts], disk.signal).catch(overLimit), kinds);
  }

  /** The changes stay in their row files, since a first load may have more than memory holds. */
  async #failures(disk: Disk, stored: SpooledFacts, changes: readonly Changes[], now: number): Promise<string[]> {
    if (this.assertions === undefined) return [];
    const side = (op: Change["op"]): Demand =>
      new Demand(
        new RowFacts(
          disk,
          changes.map((each) => ({ factType: each.factType, rows: each[op] })),
        ),
      );
    const layers = [new Demand(stored), side("add"), side("remove")] as const;
    return drive(failuresOf(this.assertions, new Overlay(...layers), now), layers, disk.signal);
  }

  /** Warnings about what a source yields and the policy never reads. Each names its fact type. */
  async unreadIn({ entry, factType, desired }: Drift): Promise<string[]> {
    const { workspace, sets } = this.run;
    const unused = unreadFactType(entry, this.policy.schema, ` (${count(desired.rows, "row")})`);
    if (unused !== undefined) return [unused];

    const values = new UnreadValues(factType, this.policy.schema);
    if (!values.arePossible) return [];
    const unread = await mapRows(workspace, desired, (row) => (values.isUnread(row) ? row : undefined));
    for await (const rows of readRows(await sets.distinct(unread))) {
      for (const row of rows) values.count(factOf(factType, row));
    }
    return values.warnings();
  }
}
