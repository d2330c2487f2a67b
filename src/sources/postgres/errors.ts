import pg from "pg";
import { FactsyncError, messageOf, onOneLine } from "../../facts/errors.js";
import { printable } from "../../facts/print.js";
import { isNetworkError } from "../driver.js";
import { notASelect } from "../sql.js";

/**
 * Connection failures; a recovery conflict on a replica (40001, 40P01); a server that is full (53300), stopping or
 * starting (57P01 to 57P03); a snapshot that has grown too old (72000).
 */
const TRANSIENT_STATES = /^(?:080..|40001|40P01|53300|57P0[123]|72000)$/;
/** pg's own errors have no codes. */
const TRANSIENT_MESSAGES = /^(?:timeout expired|Connection terminated)/;
const SYNTAX_ERROR = "42601";

export function isTransient(error: unknown): boolean {
  if (error instanceof pg.DatabaseError) return TRANSIENT_STATES.test(error.code ?? "");
  return isNetworkError(error) || TRANSIENT_MESSAGES.test(messageOf(error));
}

/** Whether the server is closing the connection with this error. */
export function isFatal(error: unknown): boolean {
  return error instanceof pg.DatabaseError && (error.severity === "FATAL" || error.severity === "PANIC");
}

/** A transaction that only reads can fail to serialize in no other way. */
export function isRecoveryConflict(error: unknown): boolean {
  return error instanceof pg.DatabaseError && error.code === "40001";
}

export function isLockTimeout(error: unknown): boolean {
  return error instanceof pg.DatabaseError && error.code === "55P03";
}

/** PostgreSQL 17's `transaction_timeout`, which ends the whole session. */
export function isTransactionTimeout(error: unknown): boolean {
  return error instanceof pg.DatabaseError && error.code === "25P04";
}

/** Whether the server lacks what a statement of ours needs, or denies it to this user: no retry would help. */
export function isUnsupported(error: unknown): error is pg.DatabaseError {
  return error instanceof pg.DatabaseError && /^(?:0A000|42501|42883|42P01|XX000)$/.test(error.code ?? "");
}

/** Whether the server refused one statement, for whatever reason, and the connection can go on. */
export function isRefusal(error: unknown): boolean {
  return error instanceof pg.DatabaseError && !isFatal(error) && !isTransient(error);
}

export function isSyntaxError(error: unknown): boolean {
  return error instanceof pg.DatabaseError && error.code === SYNTAX_ERROR && error.position !== undefined;
}

/** The server's error as psql would show it. `query` is given when the error's position is a place in it. */
export function explain(error: pg.DatabaseError, query?: string): FactsyncError {
  // Told apart by the routine that raised them, since messages come in the server's language.
  if (error.routine === "exec_parse_message" && error.code === SYNTAX_ERROR) return notASelect();
  if (error.routine === "check_enable_rls") {
    return new FactsyncError(
      `${messageOf(error)}, so rows could be missing. Connect as a role with BYPASSRLS, ` +
        "or set `row_security: true` on this db to accept the rows that the policy shows",
      { cause: error },
    );
  }
  const lines = [
    messageOf(error),
    ...(query !== undefined && error.position ? pointAt(query, Number(error.position)) : []),
    ...(error.detail ? [`detail: ${onOneLine(error.detail)}`] : []),
    ...(error.hint ? [`hint: ${onOneLine(error.hint)}`] : []),
  ];
  return new FactsyncError(lines.join("\n  "), { cause: error });
}

/** The line that holds a position, which the server counts in characters from 1, and a caret under it. */
function pointAt(query: string, position: number): string[] {
  const before = [...query.trimEnd()]
    .slice(0, position - 1)
    .join("")
    .split("\n");
  const show = (text = ""): string => printable(text.replace(/[\t\r]/g, " "));
  const label = `line ${before.length}: `;
  const indent = label.length + [...show(before.at(-1))].length;
  return [label + show(query.split("\n")[before.length - 1]).trimEnd(), `${" ".repeat(indent)}^`];
}
