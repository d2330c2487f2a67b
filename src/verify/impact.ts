import type { Change } from "../facts/fact.js";
import {
  type Access,
  type AccessChanges,
  accessChanges,
  type Direction,
  EvaluationLimitError,
  type FactSet,
  type FactView,
  type FieldAccess,
  finish,
  type GlobalAccess,
  kindsOfAccess,
  type Policy,
  type Work,
} from "../polar/index.js";
import { number } from "../support/words.js";
import { type AccessSummary, type AnyAccess, summarize } from "./impact-summary.js";

/** About what fits in 1 GB. A conclusion is one role, permission or other derived fact. */
export const IMPACT_LIMIT = 2_000_000;

export interface ImpactOptions {
  /** `@current_unix_time` on both sides, in seconds. Default: the clock, read once. */
  readonly now?: number;
  /** How many conclusions the changes may reach. Default: `IMPACT_LIMIT`. */
  readonly limit?: number;
  /** Called whenever fetched facts may be forgotten, to bound memory. True if they were. */
  readonly shed?: () => boolean;
}

export type Summaries<A extends AnyAccess = AnyAccess> = Readonly<Record<Direction, AccessSummary<A>>>;

/** Permissions on resources and, if the policy has any, those without a resource and those on fields. */
export interface MeasuredImpact extends Summaries<Access> {
  readonly outcome: "measured";
  readonly global: Summaries<GlobalAccess> | undefined;
  readonly fields: Summaries<FieldAccess> | undefined;
}

/** Nothing is known of the impact, other than that it was too much to work out. */
export interface UnmeasuredImpact {
  readonly outcome: "over_limit";
  /** Names the limit that was passed. */
  readonly reason: string;
}

export type Impact = MeasuredImpact | UnmeasuredImpact;

/**
 * All the access that differs between the facts as they are and as the changes would leave them. The cost follows the
 * changes and what they reach. `stored` is left as it is.
 */
export function* impactOf(
  policy: Policy,
  stored: FactView,
  changes: readonly Change[],
  { now = Date.now() / 1000, limit = IMPACT_LIMIT, shed }: ImpactOptions = {},
): Work<Impact> {
  try {
    const { resources, global, fields } = yield* accessChanges(policy, stored, changes, { now, limit, shed });
    const kinds = kindsOfAccess(policy);
    return {
      outcome: "measured",
      ...summaries(resources),
      global: kinds.global || hasAny(global) ? summaries(global) : undefined,
      fields: kinds.fields || hasAny(fields) ? summaries(fields) : undefined,
    };
  } catch (error) {
    return overLimit(error);
  }
}

/** The same over facts in memory. */
export function computeImpact(
  policy: Policy,
  stored: FactSet,
  changes: readonly Change[],
  options?: ImpactOptions,
): Impact {
  return finish(impactOf(policy, stored.index, changes, options));
}

/** Throws any other error again. */
export function overLimit(error: unknown): UnmeasuredImpact {
  if (!(error instanceof EvaluationLimitError)) throw error;
  const what = error.unit === "facts" ? "facts" : "conclusions";
  return { outcome: "over_limit", reason: `the changes reach more than ${number(error.limit)} ${what}` };
}

function summaries<A extends AnyAccess>({ gained, lost }: AccessChanges<A>): Summaries<A> {
  return { gained: summarize(gained.listed, gained.unlistable), lost: summarize(lost.listed, lost.unlistable) };
}

function hasAny({ gained, lost }: AccessChanges<unknown>): boolean {
  return [gained, lost].some(({ listed, unlistable }) => listed.length + unlistable.length > 0);
}
