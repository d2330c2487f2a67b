import type { RunResult } from "../reconcile/result.js";
import { count, duration, number } from "../support/words.js";

/**
 * The last line of a run: what it did to the store. `stopped` says which signal ended it, if one did. `isBrief`
 * leaves out the counts that are zero, which a script that reads the line expects.
 */
export function closingSummary(
  { status, plan, writes }: RunResult,
  ms: number,
  stopped?: string,
  isBrief = false,
): string {
  const ending = { ok: "Done in", failed: "Failed after", refused: "Refused after", stopped: "Ended after" }[status];
  const opening = `${ending} ${duration(ms)}${stopped === undefined ? "" : `, ${stopped}`}`;
  const held = plan.heldCount === undefined ? "" : `, ${number(plan.heldCount)} held back`;
  if (writes === undefined) {
    const unread = plan.factTypes.filter((item) => "error" in item).length;
    if (unread > 0) return `${opening}: ${count(unread, "fact type")} could not be read. Nothing was written.`;
    if (plan.addCount + plan.removeCount === 0 && held === "") return `${opening}: no changes.`;
    const found = `${number(plan.addCount)} to add, ${number(plan.removeCount)} to remove${held}`;
    return `${opening}: ${found}. Nothing was written${status === "ok" ? "; --perform-updates applies the plan" : ""}.`;
  }
  const takenBack = writes.takenBack > 0 ? ` (${number(writes.takenBack)} of them written and taken back)` : "";
  const counts = [
    `${number(writes.applied)} applied`,
    `${number(writes.skipped)} skipped because the source moved${takenBack}`,
    `${number(writes.rejected)} rejected`,
    `${number(writes.notAttempted)} not attempted`,
  ].filter((text, i) => !(isBrief && i > 0 && text.startsWith("0 ")));
  return `${opening}: ${counts.join(", ")}${held}.`;
}
