import { FactsyncError } from "../facts/errors.js";
import { type Dialect, tokensOf } from "../support/sql-dialects.js";
import { count } from "../support/words.js";

export interface Statement {
  /** The query from its start, so that positions hold, up to any closing semicolons. */
  readonly text: string;
  /** The first word or sign, in lower case. */
  readonly opening: string;
}

/** A convenience, not a defence: each driver has its server confirm that the text is one statement that reads. */
export function toStatement(query: string, dialect: Dialect): Statement {
  const tokens = tokensOf(query, dialect);
  const last = tokens.findLastIndex(([text]) => text !== ";");
  if (last === -1) throw new FactsyncError("the query is empty");
  return { text: query.slice(0, tokens[last + 1]?.index), opening: tokens[0]?.[0].toLowerCase() ?? "" };
}

export function checkColumns(names: readonly string[], variables: number): void {
  if (names.length === variables) return;
  if (names.length === 0) throw notASelect();
  throw new FactsyncError(
    `the query returns ${count(names.length, "column")} (${names.join(", ")}), ` +
      `but the fact type has ${count(variables, "variable")}`,
  );
}

export function notASelect(): FactsyncError {
  return new FactsyncError("the query must be one SELECT that returns rows and writes nothing");
}
