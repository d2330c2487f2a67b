import type { Database } from "../../../config/config.js";
import { stoppable } from "../../../sources/driver.js";
import { type Connection, connect } from "../../../sources/mysql/connect.js";
import { destinationOf } from "../../../sources/mysql/settings.js";
import { ABANDONED_AFTER_SECONDS, type LockSession, type NoLocks } from "../contract.js";
import { hideSecrets } from "../errors.js";
import {
  closePolitely,
  DECLARED_POOLED,
  type LockConnection,
  lockSessionOn,
  withLabelledErrors,
} from "../lock-session.js";

/** The second statement fails on a server that has no named locks. */
const PREPARE = [`set session wait_timeout = ${ABANDONED_AFTER_SECONDS}`, "select release_lock('factsync')"];

/** `show` leaves out the variables that a server lacks. The last two tell a replica from a primary. */
const IDENTITY = `
  show global variables
  where variable_name in ('hostname', 'port', 'server_id', 'server_uuid', 'server_uid', 'read_only', 'innodb_read_only')`;

/** Holds named locks: https://dev.mysql.com/doc/refman/8.4/en/locking-functions.html */
export async function openLocks(db: Database, signal: AbortSignal): Promise<LockSession | NoLocks> {
  if (db.pooled) return DECLARED_POOLED;
  return withLabelledErrors(db, signal, async () => {
    const connection = await connect(destinationOf(db, () => {}).ways, signal);
    const locks = namedLocksOn(connection);
    try {
      const server = await stoppable(signal, connection.destroy, () => prepare(connection));
      if (typeof server === "string") return lockSessionOn(locks, server, db, signal);
      closePolitely(locks);
      return { kind: "no locks", reason: hideSecrets(db, server.message) };
    } catch (error) {
      closePolitely(locks);
      throw error;
    }
  });
}

/** Gives the server's identity, or its refusal of a statement that locks need. */
async function prepare(connection: Connection): Promise<string | Error> {
  for (const statement of PREPARE) {
    const answer = await connection.attempt(statement);
    if (answer instanceof Error) return answer;
  }
  const variables = await connection.attempt(IDENTITY);
  if (variables instanceof Error) return variables;
  const settings = variables.map((row) => Object.values(row).join("="));
  return settings.sort().join(" ");
}

function namedLocksOn(connection: Connection): LockConnection {
  return {
    lost: connection.broken,
    async lock(name: string): Promise<boolean> {
      const [row] = await connection.run(`select get_lock('factsync-${name}', 0) as taken`);
      return Number(row?.taken) === 1;
    },
    unlock: (name) => connection.run(`select release_lock('factsync-${name}')`),
    ping: () => connection.run("select 1"),
    end: () => connection.end(),
    destroy: connection.destroy,
  };
}
