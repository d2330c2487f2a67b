import { DIALECTS, tokensOf } from "../../support/sql-dialects.js";
import { toError } from "../driver.js";
import { toStatement } from "../sql.js";
import { asSubquery } from "./columns.js";
import type { Connection } from "./connect.js";

/**
 * Begins a transaction that holds the metadata locks of every query, and whose first read takes the snapshot. Returns
 * the queries that could not get their locks, each with the reason.
 *
 * A query finds its tables by today's names, yet sees only the snapshot's rows. So a table that was filled and then
 * swapped in, by RENAME TABLE, EXCHANGE PARTITION or a new view, would look empty, with no error. MySQL's catalog shows
 * no trace of that afterwards, so the locks must come before the snapshot.
 */
export async function begin(connection: Connection, queries: readonly string[]): Promise<Map<string, Error>> {
  // TiDB refuses `read only`. It has no stored functions, so a SELECT cannot write there in any case.
  const isRefused = (await connection.attempt("set session transaction read only")) instanceof Error;
  await connection.run(`start transaction${isRefused ? "" : " read only"}`);
  for (const query of queries) {
    try {
      await lockTablesOf(connection, query);
    } catch (error) {
      if (connection.broken.aborted) throw error;
      // The failure may have ended the transaction.
      const others = queries.filter((other) => other !== query);
      return (await begin(connection, others)).set(query, toError(error));
    }
  }
  return new Map();
}

/**
 * The statement is meant to fail: it does so after opening its tables, whose locks then stay, and before it can read a
 * row and take the snapshot too soon. What is wrong with the query itself comes out when it is read.
 */
async function lockTablesOf(connection: Connection, query: string): Promise<void> {
  if (tokensOf(query, DIALECTS.mysql).every(([token]) => token === ";")) return;
  const text = asSubquery(toStatement(query, DIALECTS.mysql).text);
  await connection.attempt(`select factsync_only_takes_locks from (\n${text}\n) as factsync_source`);
}
