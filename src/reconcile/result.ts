import type { Fact, FactType } from "../facts/fact.js";
import type { PlanImpact } from "../verify/plan-impact.js";
import type { Writes } from "../write/ledger.js";

export type { Progress } from "../run/run.js";
export type { WriteCounts, Writes } from "../write/ledger.js";

/** What a run would change. */
export interface Plan {
  /** In the config's order, unchanged ones too. */
  readonly factTypes: readonly (FactTypePlan | FactTypeFailure)[];
  readonly addCount: number;
  readonly removeCount: number;
  /** Whether `add` and `remove` hold every change, as they do up to 1,000 in all. Past that they hold a few examples. */
  readonly listed: boolean;
  /** What `keepGoing` left out: changes that the guard objects to, and their other halves. Absent when it is 0. */
  readonly heldCount?: number;
  /** Present when asked for. */
  readonly impact?: PlanImpact;
  /** @internal What stands, or on a dry run would stand, in the way of applying it. */
  readonly obstacles?: readonly string[];
}

export interface FactTypePlan {
  readonly factType: FactType;
  readonly addCount: number;
  readonly removeCount: number;
  readonly add: readonly Fact[];
  readonly remove: readonly Fact[];
}

/** A fact type that could not be read, and was left untouched. */
export interface FactTypeFailure {
  readonly factType: FactType;
  readonly error: string;
}

export interface RunResult {
  /**
   * The first that holds: `stopped` by the caller's signal; `failed`, with `errors`; `refused`, with `refusals` and
   * nothing written; `ok`, drift or not.
   */
  readonly status: "stopped" | "failed" | "refused" | "ok";
  readonly plan: Plan;
  readonly errors: readonly string[];
  /** Why the guard or an assertion would not let the plan be applied. */
  readonly refusals: readonly string[];
  /** Present when updates were asked for. */
  readonly writes?: Writes;
}

export function statusOf(
  { errors, refusals }: Pick<RunResult, "errors" | "refusals">,
  stopped: boolean,
): RunResult["status"] {
  if (stopped) return "stopped";
  if (errors.length > 0) return "failed";
  return refusals.length > 0 ? "refused" : "ok";
}
