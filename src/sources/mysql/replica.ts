import type mysql from "mysql2";
import { codeOf, messageOf } from "../../facts/errors.js";
import type { Freshness } from "../freshness.js";
import type { Connection } from "./connect.js";

/** Each gives a row for every source: in MariaDB, in MySQL since 8.0.22, and in MySQL before that. */
const STATUS = ["show all slaves status", "show replica status", "show slave status"];

/** What any user can see of whether a server is a replica. Only MariaDB has the last two. */
const SIGNS = [
  "show global variables where variable_name in ('read_only', 'innodb_read_only', 'gtid_slave_pos')",
  "show global status where variable_name = 'Slaves_running'",
];

export async function replicaFreshness(connection: Connection, maxLag: number): Promise<Freshness> {
  const status = await statusOf(connection);
  if (!(status instanceof Error) && status.length > 0) {
    const [stale] = status.flatMap((source) => staleness(source, maxLag) ?? []);
    return stale === undefined ? "fresh" : { stale };
  }
  const signs = await signsOf(connection);
  if (status instanceof Error) {
    // Most users of a primary may not read the status either, and have nothing to be warned of.
    if (signs.length === 0) return "fresh";
    return { unknown: `the server looks like a replica, and will not say how far behind it is (${messageOf(status)})` };
  }
  if (!signs.some((sign) => sign.endsWith("read_only"))) return "fresh";
  return { unknown: "the server is read-only, like a replica, and does not say how far behind it is" };
}

async function statusOf(connection: Connection): Promise<mysql.RowDataPacket[] | Error> {
  let status: mysql.RowDataPacket[] | Error = [];
  for (const statement of STATUS) {
    status = await connection.attempt(statement);
    if (codeOf(status) !== "ER_PARSE_ERROR") break;
  }
  return status;
}

async function signsOf(connection: Connection): Promise<string[]> {
  const rows: mysql.RowDataPacket[] = [];
  for (const statement of SIGNS) {
    const answer = await connection.attempt(statement);
    if (!(answer instanceof Error)) rows.push(...answer);
  }
  return rows.filter((row) => !["", "0", "OFF"].includes(row.Value)).map((row) => String(row.Variable_name));
}

function staleness(source: mysql.RowDataPacket, maxLag: number): string | undefined {
  const threads = {
    "receiving changes": source.Replica_IO_Running ?? source.Slave_IO_Running,
    "applying changes": source.Replica_SQL_Running ?? source.Slave_SQL_Running,
  };
  const [idle] = Object.entries(threads).find(([, running]) => running !== "Yes") ?? [];
  // The text of an error in applying may quote a row.
  const errno = Number(source.Last_IO_Errno) || Number(source.Last_SQL_Errno);
  if (idle) return `the replica is not ${idle}${errno ? ` (error ${errno} in its status)` : ""}`;
  const lag = source.Seconds_Behind_Source ?? source.Seconds_Behind_Master ?? undefined;
  if (lag === undefined) return "the replica has yet to find out how far behind it is";
  return Number(lag) > maxLag ? `the replica is ${lag} s behind` : undefined;
}
