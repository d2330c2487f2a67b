import type { Connection } from "./connect.js";
import { type Gtids, parseGtids, withoutServer } from "./gtids.js";

/** Any user may ask these. MariaDB runs the first, and MySQL the second. */
const POSITION = [
  "select @@global.gtid_current_pos as executed, @@global.gtid_slave_pos as replicated",
  "select @@global.gtid_executed as executed, @@global.server_uuid as uuid",
];

export interface Position {
  /** Every transaction that the server has. */
  readonly executed: Gtids;
  /** Those that came from a primary. What was written on a replica itself never reaches the other replicas. */
  readonly replicated: Gtids;
}

/** Returns a function that asks for the server's position. A server without GTIDs has none. */
export function positionReader(connection: Connection): () => Promise<Position | undefined> {
  let statements = POSITION;
  return async () => {
    for (const statement of statements) {
      const answer = await connection.attempt(statement);
      const row = answer instanceof Error ? undefined : answer[0];
      if (row === undefined) continue;
      statements = [statement];
      const executed = parseGtids(row.executed);
      const replicated = "uuid" in row ? withoutServer(executed, String(row.uuid)) : parseGtids(row.replicated);
      return { executed: [...executed, ...replicated], replicated };
    }
    statements = [];
    return undefined;
  };
}
