import { systemClock } from "../../support/clock.js";
import { DIALECTS, tokensOf } from "../../support/sql-dialects.js";
import type { LockPatience } from "../lock-patience.js";
import { toStatement } from "../sql.js";
import { asSubquery } from "./columns.js";
import { type Connection, isLockFailure } from "./connect.js";

/** How long one query's locks are waited for. `lock_wait_timeout` counts whole seconds, so a statement timer is used. */
const LOCK_WAIT_MS = 200;
/** Each server takes the other's timer for a comment. */
const SELECT_WITH_TIMER = `/*M!100102 set statement max_statement_time = ${LOCK_WAIT_MS / 1000} for */
  select /*+ MAX_EXECUTION_TIME(${LOCK_WAIT_MS}) */`;
/** What the timer ends a statement with, in MySQL and in MariaDB. */
const TIMER_ERRORS = new Set<unknown>([3024, 1969]);

/** A query that could not get its locks. */
interface Blocked {
  readonly query: string;
  readonly error: Error;
  readonly startedAt: number;
}

/**
 * Begins a transaction that holds the metadata locks of every query, and whose first read takes the snapshot. Returns
 * the queries that could not get their locks, each with the reason.
 *
 * A query finds its tables by today's names, yet sees only the snapshot's rows. So a table that was filled and then
 * swapped in, by RENAME TABLE, EXCHANGE PARTITION or a new view, would look empty, with no error. MySQL's catalog shows
 * no trace of that afterwards, so the locks must come before the snapshot.
 *
 * A transaction cannot release some of its metadata locks and keep others. So when one table is locked, everything is
 * rolled back before the pause. See https://dev.mysql.com/doc/refman/8.4/en/metadata-locking.html
 */
export async function begin(
  connection: Connection,
  queries: readonly string[],
  patience: LockPatience,
): Promise<Map<string, Error>> {
  // TiDB refuses `read only`. It has no stored functions, so a SELECT cannot write there in any case.
  const isRefused = (await connection.attempt("set session transaction read only")) instanceof Error;
  const lockedOut = new Map<string, Error>();
  let wanted = queries;
  for (;;) {
    await connection.run(`start transaction${isRefused ? "" : " read only"}`);
    const blocked = await lockAll(connection, wanted);
    if (blocked === undefined) return lockedOut;
    await connection.run("rollback");

    const others = wanted.filter((query) => query !== blocked.query);
    const final = patience.countFailure(blocked.startedAt, blocked.error);
    if (final) lockedOut.set(blocked.query, final);
    // The blocked query goes first, so that no other query's table is held during its next wait.
    wanted = final ? others : [blocked.query, ...others];
    await patience.pause();
  }
}

/** Stops at the first query that is blocked. */
async function lockAll(connection: Connection, queries: readonly string[]): Promise<Blocked | undefined> {
  for (const query of queries) {
    const startedAt = systemClock.now();
    const error = await lockTablesOf(connection, query);
    if (error) return { query, error, startedAt };
  }
  return undefined;
}

/**
 * The statement is meant to fail: it does so after opening its tables, whose locks then stay, and before it can read a
 * row and take the snapshot too soon. What is wrong with the query itself comes out when it is read. Returns an
 * error only if the locks were not taken.
 */
async function lockTablesOf(connection: Connection, query: string): Promise<Error | undefined> {
  if (tokensOf(query, DIALECTS.mysql).every(([token]) => token === ";")) return undefined;
  const text = asSubquery(toStatement(query, DIALECTS.mysql).text);
  const statement = `${SELECT_WITH_TIMER} factsync_only_takes_locks from (\n${text}\n) as factsync_source`;
  const answer = await connection.attempt(statement);
  if (!(answer instanceof Error)) return undefined;
  const ranOutOfTime = "errno" in answer && TIMER_ERRORS.has(answer.errno);
  return ranOutOfTime || isLockFailure(answer) ? answer : undefined;
}
