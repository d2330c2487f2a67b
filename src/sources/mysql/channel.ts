import type mysql from "mysql2";
import { type Gtids, includesGtids, parseGtids } from "./gtids.js";

/** A place in the source's binary log, and the transactions up to there if the channel goes by GTIDs. */
export interface LogPosition {
  readonly file: string;
  readonly offset: number;
  readonly gtids: Gtids;
}

/** What a replica says of its link to one source: a row of its status, in any version's words. */
export interface Channel {
  readonly name: string;
  /** Why no changes are getting through, if none are. */
  readonly fault: string | undefined;
  /** In whole seconds. It can be 0 while changes wait to be applied. */
  readonly secondsBehind: number | undefined;
  readonly delaySeconds: number;
  readonly received: LogPosition;
  readonly applied: LogPosition;
}

/** See https://dev.mysql.com/doc/refman/8.4/en/show-replica-status.html */
export function channelOf(row: mysql.RowDataPacket): Channel {
  const secondsBehind = row.Seconds_Behind_Source ?? row.Seconds_Behind_Master ?? undefined;
  const usesGtids = Number(row.Auto_Position) === 1 || (row.Using_Gtid ?? "No") !== "No";
  return {
    name: String(row.Channel_Name ?? row.Connection_name ?? ""),
    fault: faultOf(row),
    secondsBehind: secondsBehind === undefined ? undefined : Number(secondsBehind),
    delaySeconds: Number(row.SQL_Delay ?? 0),
    received: {
      file: String(row.Source_Log_File ?? row.Master_Log_File),
      offset: Number(row.Read_Source_Log_Pos ?? row.Read_Master_Log_Pos),
      gtids: usesGtids ? parseGtids(row.Retrieved_Gtid_Set ?? row.Gtid_IO_Pos) : [],
    },
    applied: {
      file: String(row.Relay_Source_Log_File ?? row.Relay_Master_Log_File),
      offset: Number(row.Exec_Source_Log_Pos ?? row.Exec_Master_Log_Pos),
      gtids: parseGtids(row.Executed_Gtid_Set ?? row.Gtid_Slave_Pos),
    },
  };
}

function faultOf(row: mysql.RowDataPacket): string | undefined {
  const threads = {
    "receiving changes": row.Replica_IO_Running ?? row.Slave_IO_Running,
    "applying changes": row.Replica_SQL_Running ?? row.Slave_SQL_Running,
  };
  const [idle] = Object.entries(threads).find(([, running]) => running !== "Yes") ?? [];
  if (idle === undefined) return undefined;
  // The text of an error in applying may quote a row.
  const errno = Number(row.Last_IO_Errno) || Number(row.Last_SQL_Errno);
  return `the replica is not ${idle}${errno ? ` (error ${errno} in its status)` : ""}`;
}

/** GTIDs are preferred: with several applier threads, MySQL updates the applied offset only every 300 ms. */
export function hasReached(position: LogPosition, goal: LogPosition): boolean {
  if (goal.gtids.length > 0) return includesGtids(position.gtids, goal.gtids);
  if (position.file === goal.file) return position.offset >= goal.offset;
  const [, name, number] = /^(.*)\.(\d+)$/.exec(position.file) ?? [];
  const [, goalName, goalNumber] = /^(.*)\.(\d+)$/.exec(goal.file) ?? [];
  return name === goalName && Number(number) > Number(goalNumber);
}
