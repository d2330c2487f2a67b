import type { Plan } from "./planner.js";
import { alternativesOf, type Branch, isAnchor, isAnchored, type Literal, type Var } from "./relations.js";
import { Select } from "./select.js";
import { and, FALSE, or } from "./text.js";
import type { Writer } from "./writer.js";

/**
 * The condition that the branch holds with the column's id for the variable, in a form that makes a first page cheap.
 * Ids that can be listed go in one `column IN (…)`, from which PostgreSQL reaches the application's rows by index. The
 * rest, such as "any" and "all but these", is asked of each row.
 */
export function filter(writer: Writer, branch: Branch, variable: Var, column: string): string {
  const sql = writer.ids.typeOf(variable.type).read(column);
  const row = new Select([[variable, { sql }]]);
  const isCheck = ({ relation, args, negated }: Literal): boolean =>
    args.length === 0 || (args.every((arg) => arg === variable) && (negated || relation.kind === "order"));
  const plans = alternativesOf(branch.filter((literal) => !isCheck(literal))).flatMap((each) =>
    writer.planner.plan(each, [], [variable]),
  );
  const listing = plans.filter(({ bound, stuck }) => bound.has(variable) && stuck.length === 0);
  const others = plans.filter((plan) => !listing.includes(plan));
  const perRow = or(others.map(({ steps, stuck }) => writer.holds([...steps, ...stuck], row)));

  // Under an OR, PostgreSQL reads a list whole before the first row. The OFFSET has it probe a wide rule.
  const probed = perRow !== FALSE && writer.ids.isDeclared(variable.type) ? listing.filter(isWide) : [];
  const probes = probed
    .flatMap(({ steps }) => writer.selects(steps, row))
    .map((select) => `EXISTS (${select.print(["1"])} OFFSET 0)`);

  const listed = listing.filter((plan) => !probed.includes(plan));
  const lists = listed
    .flatMap(({ steps }) => writer.follow(steps, new Select()))
    .map((select) => select.print([select.get(variable).sql]));
  // Sorted lists can be merged with the rows, so that a page reads only the start of a wide one.
  const parts = lists.length > 1 && listed.some(isWide) ? lists.map((list) => `(${list} ORDER BY 1)`) : lists;
  const isListed = parts.length === 0 ? FALSE : `${sql} IN (${parts.join(" UNION ALL ")})`;
  return and([writer.holds(branch.filter(isCheck), row), or([perRow, isListed, ...probes])]);
}

/** Whether it reads a table by nothing narrower than a flag, as "whatever is public" does. */
function isWide({ steps }: Plan): boolean {
  const sources = steps.filter(({ negated, args }) => !negated && args.some(isAnchor));
  return sources.length > 0 && sources.every((literal) => literal.relation.kind === "local" && !isAnchored(literal));
}
