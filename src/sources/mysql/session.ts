import mysql from "mysql2";
import { codeOf, FactsyncError } from "../../facts/errors.js";
import { quote } from "../../facts/print.js";
import type { Connection } from "./connect.js";

/**
 * A server-wide `sql_select_limit` or a low `group_concat_max_len` would shorten an answer without an error. The limit
 * is the largest that Vitess takes. MariaDB keeps only 64 warnings unless told otherwise; MySQL keeps 1,024, and may
 * want a privilege to change that. One second is the shortest `lock_wait_timeout` that MySQL takes.
 */
const SETTINGS = [
  "set names utf8mb4",
  `set session sql_select_limit = 9223372036854775807, group_concat_max_len = 1048576, net_write_timeout = 600,
    lock_wait_timeout = 1 /*M! , max_error_count = 65535 */`,
  "set session transaction isolation level repeatable read",
];

/** Without a `timeZone` the session keeps the server's. */
export async function setUp(connection: Connection, timeZone: string | undefined): Promise<void> {
  for (const statement of SETTINGS) await connection.run(statement);
  if (timeZone !== undefined) await setZone(connection, timeZone);
}

async function setZone(connection: Connection, zone: string): Promise<void> {
  try {
    await connection.run(`set session time_zone = ${mysql.escape(zone)}`);
  } catch (cause) {
    if (codeOf(cause) !== "ER_UNKNOWN_TIME_ZONE") throw cause;
    throw new FactsyncError(
      `the server does not know the time zone ${quote(zone)}; load its zone tables, or give an offset such as +09:00`,
      { cause },
    );
  }
}
