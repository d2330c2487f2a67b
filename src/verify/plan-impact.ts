import { printId, printValue } from "../facts/print.js";
import { type Access, DIRECTIONS, type FieldAccess, type GlobalAccess } from "../polar/index.js";
import { count } from "../support/words.js";
import type { Impact, MeasuredImpact, Summaries } from "./impact.js";
import type { AnyAccess, ImpactEntry } from "./impact-summary.js";

/** Who gains and loses one kind of access. */
export interface AccessImpact<A> {
  /** Exact, or null where `incomplete` says why it is not known. */
  readonly gainedCount: number | null;
  readonly lostCount: number | null;
  /** Sorted, and at most 1,000 each. Every entry is certain. */
  readonly gained: readonly ImpactEntry<A>[];
  readonly lost: readonly ImpactEntry<A>[];
}

/** Who gains and loses what. In an entry, null stands for "any". */
export interface PlanImpact extends AccessImpact<Access> {
  /** `allow` of two arguments. Present when the policy has such permissions. */
  readonly global?: AccessImpact<GlobalAccess>;
  /** `allow_field`. Present when the policy has it. */
  readonly fields?: AccessImpact<FieldAccess>;
  /** Present when there is, or may be, more to it than the lists and counts show. */
  readonly incomplete?: string;
  /** @internal The groups that the text and Markdown reports show. */
  readonly measured?: MeasuredImpact;
}

/** Which kinds of access the policy has, beside that to resources. */
interface Kinds {
  readonly global?: unknown;
  readonly fields?: unknown;
}

const UNKNOWN = { gainedCount: null, lostCount: null, gained: [], lost: [] };

export function toPlanImpact(impact: Impact, kinds: Kinds = {}): PlanImpact {
  if (impact.outcome === "over_limit") return unknownImpact(impact.reason, kinds);
  const { global, fields } = impact;
  const sides = [impact, global, fields].flatMap((kind) =>
    kind ? DIRECTIONS.map((name) => ({ name, ...kind[name] })) : [],
  );
  const unlistable = sides.reduce((sum, side) => sum + side.unlistableCount, 0);
  const examples = sides.flatMap(({ name, unlistable }) =>
    unlistable.map((access) => `${name}: ${printAccess(access)}`),
  );
  const incomplete = `${count(unlistable, "change")} in access cannot be listed one by one (${examples.slice(0, 3).join("; ")})`;
  return {
    ...accessImpact(impact),
    ...(global && { global: accessImpact(global) }),
    ...(fields && { fields: accessImpact(fields) }),
    ...(unlistable > 0 && { incomplete }),
    measured: impact,
  };
}

export function unknownImpact(reason: string, { global, fields }: Kinds = {}): PlanImpact {
  return {
    ...UNKNOWN,
    ...(global ? { global: UNKNOWN } : {}),
    ...(fields ? { fields: UNKNOWN } : {}),
    incomplete: reason,
  };
}

/** The lists of a plan that lacks some changes. Its counts would say less than the truth. */
export function uncounted({ gained, lost, global, fields }: PlanImpact, reason: string): PlanImpact {
  const counts = { gainedCount: null, lostCount: null };
  return {
    ...counts,
    gained,
    lost,
    ...(global && { global: { ...global, ...counts } }),
    ...(fields && { fields: { ...fields, ...counts } }),
    incomplete: reason,
  };
}

function accessImpact<A extends AnyAccess>({ gained, lost }: Summaries<A>): AccessImpact<A> {
  return {
    gainedCount: gained.unlistableCount > 0 ? null : gained.count,
    lostCount: lost.unlistableCount > 0 ? null : lost.count,
    gained: gained.list,
    lost: lost.list,
  };
}

function printAccess({ actor, action, resource, field }: AnyAccess): string {
  const name = (word: string | null): string => (word === null ? "_" : printId(word));
  return [printValue(actor), name(action), resource && printValue(resource), field !== undefined && name(field)]
    .filter(Boolean)
    .join(" ");
}
