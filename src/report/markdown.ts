import { printable, printFact } from "../facts/print.js";
import type { Plan } from "../reconcile/result.js";
import { count, number } from "../support/words.js";
import type { PlanImpact } from "../verify/plan-impact.js";
import { drifted, headline, inReadingOrder } from "./changes.js";
import { outline } from "./impact.js";
import { code, codeBlock, codeCell, fitting } from "./markdown-text.js";

/** Characters for each section. With their frames they stay under 60,000; a GitHub comment holds 65,536. */
const BUDGET = { obstacles: 4000, failures: 5000, table: 8000, permissions: 3000, actors: 6500, changes: 20_000 };

/** The plan for a pull-request comment or a job summary. Whatever came from data is set as code, so it stays text. */
export function planAsMarkdown(plan: Plan, summarized: boolean): string {
  const sections = [
    `## factsync: ${headline(plan)}`,
    ...obstacles(plan),
    ...failures(plan),
    ...table(plan),
    ...(plan.impact === undefined ? [] : access(plan.impact, summarized)),
    ...(summarized ? [] : changes(plan)),
  ];
  return `${sections.join("\n\n")}\n`;
}

function obstacles({ obstacles: reasons = [] }: Plan): string[] {
  const lines = reasons.map((reason) => `- ${code(oneLine(reason))}`);
  return lines.length === 0 ? [] : ["### This plan cannot be applied", ...cut(lines, BUDGET.obstacles, "reason")];
}

function failures(plan: Plan): string[] {
  const lines = plan.factTypes.flatMap((item) =>
    "error" in item ? `- ${code(printFact(item.factType))}: ${code(oneLine(item.error))}` : [],
  );
  return lines.length === 0 ? [] : ["### Not read, and left untouched", ...cut(lines, BUDGET.failures, "fact type")];
}

function table(plan: Plan): string[] {
  const rows = drifted(plan).map(
    (item) => `| ${codeCell(printFact(item.factType))} | ${number(item.addCount)} | ${number(item.removeCount)} |`,
  );
  if (rows.length === 0) return [];
  const [shown, ...more] = cut(rows, BUDGET.table, "fact type");
  return [`| Fact type | Add | Remove |\n| --- | ---: | ---: |\n${shown}`, ...more];
}

function access(impact: PlanImpact, summarized: boolean): string[] {
  const { sections, note } = outline(impact, code, codeCell);
  // The budgets allow for two sections. More share them.
  const share = Math.min(1, 2 / sections.length);
  const blocks = sections.flatMap(({ title, permissions, actors, actorGroupCount }) => {
    const bullets = permissions.map((sentence) => `- ${sentence}`);
    const rows = actors.map(
      ({ actor, action, resources, because }) => `| ${actor} | ${action} | ${resources} | ${because} |`,
    );
    const [shown, ...more] = cut(rows, BUDGET.actors * share, "row", actorGroupCount);
    const details = [`| Actor | Permission | On | Because |\n| --- | --- | --- | --- |\n${shown}`, ...more];
    return [
      `### ${title}`,
      ...cut(bullets, BUDGET.permissions * share, "permission"),
      ...(summarized || rows.length === 0 ? [] : details),
    ];
  });
  return note === undefined ? blocks : [...blocks, `**${note}**`];
}

function changes(plan: Plan): string[] {
  const lines = drifted(plan)
    .flatMap(inReadingOrder)
    .map(({ op, fact }) => `${op === "add" ? "+" : "-"} ${printFact(fact)}`);
  const shown = fitting(lines, BUDGET.changes);
  if (lines.length === 0) return [];
  const more = plan.addCount + plan.removeCount - shown.length;
  const rest = more > 0 ? [`… and ${count(more, "more change")}; \`--out FILE\` writes them all.`] : [];
  return ["### Changes", codeBlock("diff", shown), ...rest];
}

function cut(lines: readonly string[], budget: number, noun: string, total = lines.length): string[] {
  const shown = fitting(lines, budget);
  const more = total - shown.length;
  return [shown.join("\n"), ...(more > 0 ? [`… and ${count(more, `more ${noun}`)}.`] : [])];
}

function oneLine(text: string): string {
  return printable(text.replace(/\s+/g, " ").slice(0, 500));
}
