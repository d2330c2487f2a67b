import type { Config } from "../config/config.js";
import type { Fact, Value } from "../facts/fact.js";
import { FactSet, type Policy } from "../polar/index.js";
import { allowQuery, filterSql } from "../polar/sql/index.js";
import { bindingsOf } from "./config.js";

export interface SqlFilterOptions {
  readonly actor: Value;
  readonly action: string;
  /** The type of the resources, such as `Repository`. */
  readonly type: string;
  /** The column that holds their ids: `id` or `repositories.id`. */
  readonly column: string;
  /** Facts that hold beside the config's. Those that matter are written into the SQL. */
  readonly facts?: FactSet | Iterable<Fact>;
  /** Writing the SQL fails with `EvaluationTimeoutError` if it takes longer. Default, or 0: no limit. */
  readonly timeoutSeconds?: number;
}

/**
 * A PostgreSQL condition that is true of the rows that the actor may do this to. It takes the config's queries for the
 * facts, and connects to nothing. Throws `UntranslatableError` for a rule that SQL cannot express exactly.
 *
 * @example
 * const mayRead = sqlFilter(policy, config, { actor, action: "read", type: "Repository", column: "id" });
 * await db.query(`select * from repositories where ${mayRead} order by id limit 50`);
 */
export function sqlFilter(policy: Policy, config: Config, options: SqlFilterOptions): string {
  const { actor, action, type, column, facts = [], timeoutSeconds } = options;
  // From JavaScript, a null would ask whether the actor may do anything at all.
  if (typeof action !== "string") throw new TypeError(`the action must be a string, not ${action}`);
  const world = { policy, facts: facts instanceof FactSet ? facts : new FactSet(facts), timeoutSeconds };
  return filterSql(
    { ...world, ...bindingsOf(config) },
    allowQuery(actor, action, { type, id: null }),
    "resource",
    column,
  );
}
