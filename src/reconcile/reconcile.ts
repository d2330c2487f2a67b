import { Scope } from "../desired/scope.js";
import { printFact } from "../facts/print.js";
import { explain, judge, type Objection } from "../plan/guard.js";
import { describeOtherHalves } from "../plan/hold-together.js";
import { failDoubted, isFailure, type Look, look, sizeOfPlan, succeeded } from "../plan/look.js";
import { holdBack, keepReviewed, listOnce, recheck, withoutRemoves } from "../plan/narrow.js";
import { nearMisses } from "../plan/near-misses.js";
import { talliesOf } from "../plan/tally.js";
import { checkRange, MAX_SECONDS } from "../run/options.js";
import { checkOutput, filesOfConfig, filesOfStore, type Used } from "../run/outputs.js";
import { type Run, untilAborted, withRun } from "../run/run.js";
import { remembering } from "../run/warnings.js";
import { apply } from "../write/apply.js";
import { Journal } from "../write/journal.js";
import { lanesOf } from "../write/lane.js";
import { Ledger } from "../write/ledger.js";
import { describe } from "./describe.js";
import { LiveSources } from "./live-sources.js";
import type { ReconcileOptions } from "./options.js";
import { readPlanFile, writePlanFile } from "./plan-file.js";
import { type RunResult, statusOf } from "./result.js";
import { Rounds } from "./rounds.js";
import { SkippedRowLog } from "./skipped-rows.js";
import type { Verifier } from "./verifier.js";

type Options = Omit<ReconcileOptions, "store"> & Partial<ReconcileOptions>;

/**
 * Works out what the store must gain and lose to match the config's sources and, with `performUpdates`, makes it so.
 *
 * Rejects when no plan could be made. From then on, trouble is part of the result: always check its `status`.
 *
 * @example
 * const config = await loadConfig("reconcile.yaml");
 * const { status, plan } = await reconcile({ config, store: { file: "facts.db" }, performUpdates: true });
 */
export function reconcile(options: ReconcileOptions): Promise<RunResult> {
  return withRun(options, (run) => reconcileIn(run, options));
}

/** @internal The files that the options name for reading. */
export function inputsOf({ plan, policy = [], assert = [] }: Pick<Options, "plan" | "policy" | "assert">): Used[] {
  return [["the reviewed plan", plan], ...[...policy, ...assert].map((path): Used => ["a policy", path])];
}

/** @internal */
export async function reconcileIn(outer: Run, options: Options): Promise<RunResult> {
  const { performUpdates = false, keepGoing = false, maxAdd, maxRemove } = options;
  await check(options);
  const { first, again } = remembering(outer.warn);
  const skipped = new SkippedRowLog();
  const run: Run = { ...outer, warn: first, skipping: keepGoing ? skipped : undefined };
  const rereading: Run = { ...run, warn: again };
  const scope = new Scope(options.config.entries, options.only, options.shard);
  const verifier = await verifierFor(run, options);

  const seen = await narrowedLook(run, rereading, scope, verifier, skipped, options);
  const tallies = await talliesOf(run, scope, seen, { maxAdd });
  const objections = judge(tallies, { maxAdd, maxRemove });
  const objected = objections.map((objection) =>
    explain(objection, consequenceOf(objection, performUpdates, keepGoing)),
  );
  const whole = await listOnce(run, seen.drifts);
  const { kept: drifts, otherHalfCount } = await holdBack(run, whole, keepGoing ? objections : []);
  if (otherHalfCount > 0) objected.push(describeOtherHalves(otherHalfCount));
  const changes = succeeded(drifts);
  const heldCount = sizeOfPlan(succeeded(whole)) - sizeOfPlan(changes);

  const verdict = await verifier?.verify(drifts);
  const plan = {
    ...(await describe(run.sets, drifts)),
    ...(heldCount > 0 && { heldCount }),
    obstacles: [...skipped.errors(), ...objected, ...(verdict?.refusals ?? []), verdict?.error ?? []].flat(),
    ...(verdict?.impact && { impact: verdict.impact }),
  };
  if (options.out !== undefined) await untilAborted(run.signal, writePlanFile(run, options.out, changes));
  await untilAborted(run.signal, options.onPlan?.(plan));

  const errors = drifts.filter(isFailure).map(({ factType, error }) => `${printFact(factType)}: ${error.message}`);
  const refusals: string[] = [];
  if (performUpdates) (keepGoing ? errors : refusals).push(...objected);
  else for (const why of objected) run.warn(why);
  refusals.push(...(verdict?.refusals ?? []));
  if (verdict?.error !== undefined) errors.push(verdict.error);
  const finish = (outcome: Pick<RunResult, "errors" | "refusals" | "writes">): RunResult => {
    const complete = { ...outcome, errors: [...skipped.errors(), ...outcome.errors] };
    return { status: statusOf(complete, options.signal?.aborted ?? false), plan, ...complete };
  };
  if (!performUpdates) return finish({ errors, refusals });
  if (refusals.length > 0 || verdict?.error !== undefined) {
    return finish({ errors, refusals, writes: new Ledger(changes).totals() });
  }

  const maxRate = options.maxRate ?? run.store.defaultRate / (options.shard?.count ?? 1);
  const applied = await apply(run, changes, { maxRate, journal: options.journal }, (job) =>
    new Rounds(run, job, {
      live: new LiveSources(rereading, scope, { ...seen, drifts }, { maxAdd, maxRemove }, tallies, skipped),
      storeReadAt: seen.storeReadAt,
      keepGoing,
      failuresAfter: verifier?.hasAssertions ? (ahead) => verifier.failuresAfter(ahead) : undefined,
    }).write(lanesOf(changes)),
  );
  return finish({ ...applied, errors: [...errors, ...applied.errors] });
}

async function check(options: Options): Promise<void> {
  const { config, store, journal, out } = options;
  checkRange("the recheck delay", options.recheckSeconds, MAX_SECONDS);
  const inputs = [...filesOfStore(store), ...filesOfConfig(config), ...inputsOf(options)];
  await checkOutput("--out", out, [...inputs, ["the journal", journal]], "a plan");
  if (options.performUpdates) await Journal.check(journal, inputs);
}

/** The evaluator is loaded only for a run that uses a policy. */
async function verifierFor(run: Run, options: Options): Promise<Verifier | undefined> {
  const { policy, impact, assert, config } = options;
  if (!(policy?.length || impact || assert?.length)) return undefined;
  const supplied = config.entries.map(({ factType }) => factType);
  return (await import("./verifier.js")).Verifier.load(run, options, supplied);
}

/** The difference between the two sides, less what the options rule out. */
async function narrowedLook(
  run: Run,
  rereading: Run,
  scope: Scope,
  verifier: Verifier | undefined,
  skipped: SkippedRowLog,
  options: Options,
): Promise<Look> {
  const { plan: file, recheckSeconds, noRemove = false } = options;
  const factTypes = scope.selected.map(({ factType }) => factType);
  const reviewed = file === undefined ? [] : await untilAborted(run.signal, readPlanFile(run, file, factTypes));

  let seen = await look(run, scope, scope.selected);
  skipped.note(seen.sources);
  if (recheckSeconds !== undefined) {
    seen = await recheck(rereading, scope, seen, recheckSeconds);
    skipped.note(seen.sources);
  }
  let drifts = await failDoubted(run, scope, seen.drifts, async (drift) => {
    const [misses, unread] = [await nearMisses(run, drift), (await verifier?.unreadIn(drift)) ?? []];
    if (!run.strict) for (const warning of unread) run.warn(warning);
    return run.strict ? [...misses, ...unread] : misses;
  });
  if (noRemove) drifts = await withoutRemoves(drifts);
  return {
    ...seen,
    drifts: file === undefined ? drifts : await keepReviewed(run, drifts, reviewed, { file, noRemove }),
  };
}

function consequenceOf({ op }: Objection, performUpdates: boolean, keepGoing: boolean): string {
  if (keepGoing) return `Those ${op}s are held back, and left out of the plan.`;
  return performUpdates ? "Nothing was written." : "With --perform-updates the run would be refused.";
}
