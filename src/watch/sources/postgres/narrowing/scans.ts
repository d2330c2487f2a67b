import type { Reader } from "../connection/session.js";
import { only } from "../sql/values.js";
import type { Query } from "./query.js";

/** In the planner's units: some 25,000 narrow rows, or a few milliseconds. */
const COSTLY = 400;

interface PlanNode {
  readonly "Relation Name"?: string;
  readonly "Total Cost": number;
  readonly "Index Cond"?: string;
  readonly "Recheck Cond"?: string;
  readonly Plans?: readonly PlanNode[];
}

/** The large tables that the server would read whole to confirm one row. */
export async function scansOf(query: Query, reader: Reader): Promise<string[]> {
  // A made-up row would not do: the planner sees that it contradicts a constant, and plans nothing.
  const sample = await query.sample(reader);
  if (!sample) return [];
  const explained = await reader.read<{ "QUERY PLAN": { Plan: PlanNode }[] }>(
    `explain (format json) ${query.filtered([Object.values(sample)])}`,
  );
  return [...new Set(scansIn(only(only(explained)["QUERY PLAN"]).Plan))];
}

function scansIn(node: PlanNode): string[] {
  const table = node["Relation Name"];
  const isScan = table !== undefined && !node["Index Cond"] && !node["Recheck Cond"] && node["Total Cost"] > COSTLY;
  return [...(isScan ? [table] : []), ...(node.Plans ?? []).flatMap(scansIn)];
}
