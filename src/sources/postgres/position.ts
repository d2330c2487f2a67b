import type pg from "pg";
import { type EarlierReads, ReadHistory } from "../read-history.js";
import { isRefusal } from "./errors.js";

/** A primary sends its standbys only what it has flushed. */
const POSITION = `
  select pg_is_in_recovery() as standby,
    case when pg_is_in_recovery() then pg_last_wal_replay_lsn() else pg_current_wal_flush_lsn() end - '0/0' as lsn`;

interface Position {
  readonly standby: boolean;
  readonly lsn: string | null;
}

/** The places in the WAL at which each db has been read. */
export const walHistory = new ReadHistory<bigint>((later, earlier) => later >= earlier);

/** Call it once the snapshot is taken, and roll back to a savepoint afterwards: a server without a WAL refuses it. */
export async function recordPosition(client: pg.Client, earlierReads: EarlierReads<bigint>): Promise<void> {
  try {
    const [position] = (await client.query<Position>(POSITION)).rows;
    if (position?.lsn) earlierReads.record(BigInt(position.lsn), position.standby ? "replica" : "primary");
  } catch (error) {
    if (!isRefusal(error)) throw error;
  }
}
