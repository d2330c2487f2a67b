import { printable } from "../facts/print.js";
import type { Plan } from "../reconcile/result.js";
import type { ImpactEntry } from "../verify/impact-summary.js";
import type { AccessImpact, PlanImpact } from "../verify/plan-impact.js";

/** Oso Sync's JSON: the facts themselves up to 1,000 changes, and counts beyond. */
export function planAsJson(plan: Plan, summarized: boolean): string {
  const listed = plan.listed && !summarized;
  const factTypes = plan.factTypes.map(({ factType, ...item }) => {
    if ("error" in item) return { fact_type: factType, error: item.error };
    if (listed) return { fact_type: factType, add: item.add, remove: item.remove };
    return { fact_type: factType, add_count: item.addCount, remove_count: item.removeCount };
  });
  const json = {
    type: listed ? "facts" : "counts",
    fact_types: factTypes,
    impact: plan.impact && impactJson(plan.impact),
  };
  // JSON.stringify leaves some control characters raw. Their escapes mean the same, and cannot upset a terminal.
  return `${printable(JSON.stringify(json))}\n`;
}

function impactJson(impact: PlanImpact): object {
  const { global, fields, incomplete } = impact;
  return {
    ...accessJson(impact),
    global: global && accessJson(global),
    fields: fields && accessJson(fields),
    incomplete,
  };
}

function accessJson({ gainedCount, lostCount, gained, lost }: AccessImpact<object>): object {
  return { gained_count: gainedCount, lost_count: lostCount, gained: gained.map(entryJson), lost: lost.map(entryJson) };
}

function entryJson({ exceptCount, because, ...access }: ImpactEntry<object>): object {
  return { ...access, except_count: exceptCount, because };
}
