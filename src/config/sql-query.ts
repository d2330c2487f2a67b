import { quote } from "../facts/print.js";
import { DIALECTS, tokensOf } from "../support/sql-dialects.js";
import type { SqlSource } from "./config.js";
import type { Problems } from "./problems.js";
import type { YamlNode } from "./yaml.js";

/**
 * YAML joins the lines of every scalar but a `|` one, so a SQL comment that ended with its line runs on over the next.
 * What is left is often a valid query without its WHERE. So the query must have the same code with its lines put back.
 */
export function refuseSwallowedLines(node: YamlNode | undefined, kind: SqlSource["kind"], problems: Problems): void {
  if (typeof node?.value !== "string" || !node.folds?.length) return;
  const units = node.value.split("");
  for (const fold of node.folds) units[fold] = "\n";
  const written = units.join("");

  const sent = new Set(tokensOf(node.value, DIALECTS[kind]).map(({ index }) => index));
  const lost = tokensOf(written, DIALECTS[kind]).find(({ 0: text, index }) => text !== ";" && !sent.has(index));
  if (lost === undefined) return;
  const line = quote(written.slice(lost.index).replace(/\n.*/s, "").slice(0, 60));
  problems.add(
    node.at,
    `YAML joins this query's lines, so a SQL comment swallows ${line}; write "query: |" to keep them`,
  );
}

/** To YAML, PostgreSQL's `#>>`, `#>` and `#-` after a space start a comment. What is left may be a valid query. */
export function refuseCutOperator(node: YamlNode | undefined, kind: SqlSource["kind"], problems: Problems): void {
  const operator = /^(?:>>?|-)(?=\s*(?:'|array\b))/i.exec(node?.comment ?? "")?.[0];
  if (kind !== "postgres" || !node?.isPlain || operator === undefined) return;
  problems.add(node.at, `YAML takes "#${operator}" for a comment, and ends the query there; write "query: |"`);
}
