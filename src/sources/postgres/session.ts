import pg from "pg";
import { messageOf } from "../../facts/errors.js";
import { DIALECTS, type Dialect } from "../../support/sql-dialects.js";
import { TransientError } from "../driver.js";
import { DEFAULT_LOCK_PATIENCE_SECONDS } from "../lock-patience.js";
import type { Connection } from "./connect.js";
import { explain, isFatal, isRecoveryConflict, isTransactionTimeout, isTransient } from "./errors.js";

export { spell } from "./spelling.js";

export const DIALECT: Dialect = DIALECTS.postgres;

const CONFLICT_ADVICE = "; on the standby, turn on hot_standby_feedback or raise max_standby_streaming_delay";
const TIMEOUT_ADVICE = "; all of a db's queries share one transaction, so raise transaction_timeout for this user";

/**
 * Starts a read-only transaction and takes its snapshot: a new one, or one that another transaction has exported.
 * Every setting is local to the transaction, so none leaks to another client of a pooler. With `row_security` off, a
 * query that a policy would filter is an error instead of a shorter answer.
 */
export function beginning({ db, parameters }: Connection, exportedSnapshot?: string): string {
  const chosen = Object.entries(parameters).flatMap(([name, value]) =>
    value === undefined ? [] : `select set_config('${name}', ${pg.escapeLiteral(value)}, true);`,
  );
  return `
    begin isolation level repeatable read read only;
    ${exportedSnapshot === undefined ? "" : `set transaction snapshot ${pg.escapeLiteral(exportedSnapshot)};`}
    set local client_encoding = 'UTF8';
    ${chosen.join(" ")}
    set local datestyle = 'ISO';
    set local intervalstyle = 'postgres';
    set local extra_float_digits = 1;
    set local bytea_output = 'hex';
    set local row_security = ${db.rowSecurity ? "on" : "off"};
    select set_config('lock_timeout', '${DEFAULT_LOCK_PATIENCE_SECONDS}s', true)
    where current_setting('lock_timeout') = '0'`;
}

/** Has the server end the transaction of a reader that has been frozen for this long, as far as the server can. */
export function endingWhenAbandoned(seconds: number): string {
  return `
    select set_config(name, '${seconds}s', true)
    from (values ('idle_in_transaction_session_timeout'), ('tcp_user_timeout')) as timeouts (name)
    where current_setting(name, true) is not null`;
}

/** An error of the driver's in our terms. `query` is given when the error's position is a place in it. */
export function translate(error: unknown, connection: Connection, query?: string): unknown {
  const lost = connection.lost();
  if (lost || isFatal(error) || isTransient(error)) {
    const cause = error instanceof pg.DatabaseError ? error : (lost ?? error);
    return new TransientError(messageOf(cause) + adviceFor(cause), { cause });
  }
  return error instanceof pg.DatabaseError ? explain(error, query) : error;
}

function adviceFor(error: unknown): string {
  if (isRecoveryConflict(error)) return CONFLICT_ADVICE;
  return isTransactionTimeout(error) ? TIMEOUT_ADVICE : "";
}
