/**
 * A question as PostgreSQL, over stored facts and the application's own rows.
 *
 * `Goals` finds the calls that the question can reach. `Translator` turns each into conditions on rows, with the
 * evaluator's help. `Planner` puts those in an order that SQL can follow, and `Writer` writes them out.
 */

import { FactsyncError } from "../../facts/errors.js";
import type { ConjunctiveQuery } from "../conjunctive.js";
import { Deadline } from "../engine/deadline.js";
import type { FactView } from "../engine/fact-view.js";
import { finish, type Work } from "../engine/work.js";
import type { Policy } from "../policy.js";
import { filter } from "./filter.js";
import { Ids } from "./ids.js";
import { Planner } from "./planner.js";
import { type Reading, readingsOf, typeOf } from "./question.js";
import { Budget } from "./refusal.js";
import { alternativesOf, type Binding } from "./relations.js";
import { Names, Select } from "./select.js";
import { Stored } from "./stored.js";
import { among, and, cast, columnName, columnPath, not, or } from "./text.js";
import { Translator } from "./translator.js";
import { Writer } from "./writer.js";

export { allowQuery } from "./question.js";
export { UntranslatableError } from "./refusal.js";
export type { Binding } from "./relations.js";

/** Where the application keeps facts of its own. */
export interface LocalData {
  readonly bindings: readonly Binding[];
  /** The SQL type of each Polar type's ids, where it is known. */
  readonly sqlTypes: ReadonlyMap<string, string>;
}

export interface SqlWorld extends LocalData {
  readonly policy: Policy;
  /** In memory, as a `FactSet` is. */
  readonly facts: { readonly index: FactView };
  readonly timeoutSeconds?: number | undefined;
}

/** A statement with one row, which says in this column whether the query has an answer. */
export function* checking(world: SqlWorld, query: ConjunctiveQuery, column: string): Work<string> {
  const { writer, readings } = yield* translate(world, query, []);
  const holds = or(readings.map(({ branch }) => writer.holds(branch, new Select())));
  return `SELECT ${and([holds, ...writer.checks()])} AS ${columnName(column)}`;
}

/** An expression that is true where the column holds an id that the variable can take, and false elsewhere. */
export function* filtering(world: SqlWorld, query: ConjunctiveQuery, variable: string, column: string): Work<string> {
  const path = columnPath(column);
  const { writer, readings } = yield* translate(world, query, [variable], path);
  const conditions = readings.map((reading) => filter(writer, reading.branch, reading.variable(variable), path));
  return `(${and([`${path} IS NOT NULL`, or(conditions), ...writer.checks()])})`;
}

/** The same at once. */
export function filterSql(world: SqlWorld, query: ConjunctiveQuery, variable: string, column: string): string {
  return finish(filtering(world, query, variable, column), Deadline.after(world.timeoutSeconds));
}

/** A statement with a row for each distinct answer. `outputs` names each variable's column. NULL is any id. */
export function* selecting(
  world: SqlWorld,
  query: ConjunctiveQuery,
  outputs: ReadonlyMap<string, string>,
): Work<string> {
  const [variables, columns] = [[...outputs.keys()], [...outputs.values()].map(columnName)];
  if (new Set(columns).size < columns.length) throw new FactsyncError("two variables have the same column");
  const { writer, readings } = yield* translate(world, query, variables);
  const types = variables.map((name) => writer.ids.typeOf(typeOf(query, name)).shown);
  const parts = readings.flatMap(({ branch, variable }) => {
    const wanted = variables.map(variable);
    const selects = alternativesOf(branch).flatMap((each) => writer.selects(each, new Select(), wanted));
    return selects.map((select) => ({ select, wanted }));
  });

  const rows = parts.map(({ select, wanted }) => {
    const cells = wanted.map((variable) => {
      if (!select.has(variable)) return "NULL";
      const [{ sql }, misfits] = [select.get(variable), writer.ids.misfits(variable.type)];
      select.where.push(not(among(sql, misfits)));
      // PostgreSQL may cast before it filters.
      return misfits.length === 0 ? sql : `CASE WHEN ${not(among(sql, misfits))} THEN ${sql} END`;
    });
    return select.print(types.map((type, i) => cast(cells[i] ?? "NULL", type)));
  });
  const union = rows.join(" UNION ALL ") || `SELECT ${types.map((type) => cast("NULL", type)).join(", ")} WHERE FALSE`;
  const checked = `SELECT * FROM (${union}) AS ${writer.names.table()} WHERE ${and(writer.checks())}`;
  return `SELECT DISTINCT * FROM (${checked}) AS ${writer.names.table()}(${columns.join(", ")})`;
}

/** A statement with a row for each String that the variable can take, or with the one row `*` if any will do. */
export function* listing(world: SqlWorld, query: ConjunctiveQuery, variable: string, column: string): Work<string> {
  const ids = yield* selecting(world, query, new Map([[variable, "id"]]));
  const cell = `CASE WHEN bool_or(id IS NULL) OVER () THEN '*' ELSE ${cast("id", "text")} END`;
  // A row that holds a `*` must not read as "any".
  return `SELECT DISTINCT ${cell} AS ${columnName(column)} FROM (${ids}) AS ids WHERE ${cast("id", "text")} IS DISTINCT FROM '*'`;
}

function* translate(
  { policy, facts, bindings, sqlTypes, timeoutSeconds }: SqlWorld,
  query: ConjunctiveQuery,
  outputs: readonly string[],
  column?: string,
): Work<{ writer: Writer; readings: Reading[] }> {
  const budget = new Budget(Deadline.after(timeoutSeconds));
  const translator = new Translator(new Stored(policy, facts.index, query.context_facts), bindings, budget);
  const readings = yield* readingsOf(query, outputs, policy.program, translator, budget);
  return { writer: new Writer(new Planner(budget), new Ids(sqlTypes), new Names(column)), readings };
}
