import { printFact } from "../facts/print.js";
import type { FactTypePlan, Plan } from "../reconcile/result.js";
import { count, number } from "../support/words.js";
import type { PlanImpact } from "../verify/plan-impact.js";
import { headline, inReadingOrder } from "./changes.js";
import { type ActorRow, outline } from "./impact.js";
import type { Paint } from "./paint.js";

/** The plan for a person at a terminal. The errors themselves follow on stderr. */
export function planAsText(plan: Plan, summarized: boolean, paint: Paint): string {
  const blocks = plan.factTypes.flatMap((item): string[] => {
    const title = paint("bold", printFact(item.factType));
    if ("error" in item) return [`${title}  ${paint("red", "could not be read")}`];
    if (item.addCount + item.removeCount === 0) return [];
    const counts = `${paint("green", `+${number(item.addCount)}`)} ${paint("red", `-${number(item.removeCount)}`)}`;
    return [[`${title}  ${counts}`, ...(summarized ? [] : changeLines(item, paint))].join("\n")];
  });
  const body = blocks.length === 0 ? [] : [blocks.join(summarized ? "\n" : "\n\n")];
  const access = plan.impact === undefined ? [] : impactBlocks(plan.impact, summarized, paint);
  return `${[...body, `${headline(plan)}.`, ...access].join("\n\n")}\n`;
}

function impactBlocks(impact: PlanImpact, summarized: boolean, paint: Paint): string[] {
  const { sections, note } = outline(impact, (text) => text);
  const blocks = sections.map(({ direction, title, permissions, actors, actorGroupCount }) => {
    const [colour, sign] = direction === "gained" ? (["green", "+"] as const) : (["red", "-"] as const);
    const shown = summarized ? [] : byCause(actors);
    const [actorWidth, actionWidth] = [
      widest(shown.map(({ actor }) => actor)),
      widest(shown.map(({ action }) => action)),
    ];
    const more = summarized ? 0 : actorGroupCount - shown.length;
    return [
      paint("bold", title),
      ...permissions.map((sentence) => `  ${sentence}`),
      ...shown.flatMap(({ actor, action, resources, because }, i) => [
        paint(colour, `  ${sign} ${actor.padEnd(actorWidth)}  ${action.padEnd(actionWidth)}  ${resources}`.trimEnd()),
        // Lines that have the same causes share one line that names them.
        ...(because === shown[i + 1]?.because ? [] : [paint("dim", `      because ${because}`)]),
      ]),
      ...(more > 0 ? [paint("dim", `  … and ${count(more, "more line")}`)] : []),
    ].join("\n");
  });
  return note === undefined ? blocks : [...blocks, paint(impact.incomplete === undefined ? "dim" : "yellow", note)];
}

/** An actor's lines that have the same causes, side by side. */
function byCause(rows: readonly ActorRow[]): ActorRow[] {
  const place = ({ actor, because }: ActorRow): number =>
    rows.findIndex((row) => row.actor === actor && row.because === because);
  return rows.toSorted((a, b) => place(a) - place(b));
}

function widest(texts: readonly string[]): number {
  return Math.min(48, Math.max(0, ...texts.map((text) => text.length)));
}

function changeLines(item: FactTypePlan, paint: Paint): string[] {
  const lines = inReadingOrder(item).map(({ op, fact }) =>
    op === "add" ? paint("green", `  + ${printFact(fact)}`) : paint("red", `  - ${printFact(fact)}`),
  );
  const more = item.addCount + item.removeCount - lines.length;
  return more === 0 ? lines : [...lines, paint("dim", `  … and ${number(more)} more; --out FILE writes them all`)];
}
