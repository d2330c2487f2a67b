import type { Limit } from "../../config/config.js";
import { printFact, quote } from "../../facts/print.js";
import type { Limits, Objection } from "../../plan/guard.js";
import { count, number } from "../../support/words.js";
import type { Context } from "../context.js";
import type { Family } from "../state/family.js";

/** While a hold grows, that is said no more often than this. */
const REPORT_GROWTH_EVERY_MS = 30_000;

/** Tells the user of one family's hold: why it began, that it grows, and when it has ended. */
export class HoldReporter {
  /** The objections that have been logged during this hold. */
  readonly #reported = new Set<string>();
  #reportedAt = -Infinity;
  #unreportedCount = 0;

  constructor(
    private readonly context: Context,
    private readonly family: Family,
    /** The families that may hold the other halves of its role changes. */
    private readonly siblings: readonly Family[],
    private readonly limits: Limits,
  ) {}

  /** `newlyHeld` is how many changes these objections have just held. */
  reportObjections(objections: readonly Objection[], newlyHeld: number): void {
    const lines = objections.map((objection): [string, string] => {
      const { op, entry, wayPast } = objection;
      return [`${op} ${printFact(entry.factType)} ${wayPast === undefined}`, this.#explain(objection)];
    });
    this.#report(lines, newlyHeld);
  }

  reportOtherHalves(newlyHeld: number): void {
    const line = `${this.family.name}: holding ${count(newlyHeld, "change")}, as the other half of a role change is held.`;
    this.#report([["other halves", line]], newlyHeld);
  }

  /** Says how many changes have been held since the last line, if it is time to. */
  reportGrowth(total: number): void {
    const { log, run } = this.context;
    if (this.#unreportedCount === 0 || run.clock.now() - this.#reportedAt < REPORT_GROWTH_EVERY_MS) return;
    log.error(
      `${this.family.name}: the guard has held ${count(this.#unreportedCount, "more change")}, and holds ${number(total)} in all.`,
    );
    this.#reportedAt = run.clock.now();
    this.#unreportedCount = 0;
  }

  reportEnd(): void {
    this.#reported.clear();
    this.#unreportedCount = 0;
    this.context.log.notice(`${this.family.name}: the hold has ended, and no change is held any longer.`);
  }

  #report(lines: readonly [key: string, message: string][], newlyHeld: number): void {
    const news = lines.filter(([key]) => !this.#reported.has(key));
    if (news.length === 0) this.#unreportedCount += newlyHeld;
    for (const [key, message] of news) {
      this.#reported.add(key);
      this.#reportedAt = this.context.run.clock.now();
      this.context.log.error(message);
    }
  }

  #explain({ entry, op, reason, wayPast }: Objection): string {
    if (wayPast === undefined) return `${reason}. Its removes are held until those rows are mended or deleted.`;
    const entries = [entry, ...this.siblings.flatMap((sibling) => sibling.entries)];
    const only = entries.map(({ factType }) => `--only ${quote(printFact(factType))}`).join(" ");
    // Held adds may have removes for their other halves, which `reconcile` must judge by the watcher's own flag.
    const { maxRemove } = this.limits;
    const ownLimit = op === "add" && maxRemove !== undefined ? ` --max-remove ${printLimit(maxRemove)}` : "";
    const unseen =
      op === "remove" && entry.splitBy !== undefined
        ? " Under split_by, neither finds the facts of a value that has left the source: remove those with `delete`."
        : "";
    return (
      `${reason}. Those ${op}s are held, with the other half of any role change, and dropped if the source changes back. ` +
      `To let them through, run \`reconcile --perform-updates ${only} ${wayPast}${ownLimit}\` once, or restart with ${wayPast}.${unseen}`
    );
  }
}

function printLimit(limit: Limit): string {
  return "count" in limit ? String(limit.count) : `${limit.percent}%`;
}
