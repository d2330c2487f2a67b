import type { Database } from "../../../config/config.js";
import { stoppable } from "../../../sources/driver.js";
import { type Connection, connect } from "../../../sources/postgres/connect.js";
import { isUnsupported } from "../../../sources/postgres/errors.js";
import type { LockSession, NoLocks } from "../contract.js";
import { hideSecrets } from "../errors.js";
import {
  closePolitely,
  DECLARED_POOLED,
  type LockConnection,
  lockSessionOn,
  withLabelledErrors,
} from "../lock-session.js";
import { SERVER_IDENTITY } from "./connection/identity.js";
import { POOLER_DETECTED } from "./connection/server.js";
import { ABANDONED_AFTER } from "./connection/session.js";
import { only } from "./sql/values.js";

/**
 * Before version 14 there is no `idle_session_timeout`, and a frozen watcher keeps its lock. The second statement fails
 * on a server that has no advisory locks.
 */
const PREPARE = `
  select set_config('idle_session_timeout', ${ABANDONED_AFTER}, false)
  where current_setting('idle_session_timeout', true) is not null;
  select pg_advisory_unlock_all()`;

/** Holds advisory locks: https://www.postgresql.org/docs/current/explicit-locking.html#ADVISORY-LOCKS */
export async function openLocks(db: Database, signal: AbortSignal): Promise<LockSession | NoLocks> {
  if (db.pooled) return DECLARED_POOLED;
  return withLabelledErrors(db, signal, async () => {
    const connection = await connect(db, () => {}, signal);
    const locks = advisoryLocksOn(connection);
    try {
      const server = await stoppable(signal, connection.destroy, () => prepare(connection));
      if (server !== undefined) return lockSessionOn(locks, server, db, signal);
      closePolitely(locks);
      return { kind: "no locks", reason: POOLER_DETECTED };
    } catch (error) {
      closePolitely(locks);
      if (!isUnsupported(error)) throw error;
      return { kind: "no locks", reason: hideSecrets(db, error.message) };
    }
  });
}

/** Gives the server's identity, or nothing behind a pooler, which would lend the locked connection to others. */
async function prepare({ client, db }: Connection): Promise<string | undefined> {
  const { rows } = await client.query<{ pid: number; server: string }>(
    `select pg_backend_pid() as pid, ${SERVER_IDENTITY} as server`,
  );
  const { pid, server } = only(rows);
  const isPooled = db.pooled ?? pid !== Reflect.get(client, "processID");
  if (isPooled) return undefined;
  await client.query(PREPARE);
  return server;
}

function advisoryLocksOn({ client, destroy }: Connection): LockConnection {
  const lost = new AbortController();
  client.on("error", (error) => lost.abort(error));
  const keyOf = (name: string): string => `x'${name.slice(0, 16)}'::bigint`;
  return {
    lost: lost.signal,
    async lock(name: string): Promise<boolean> {
      const { rows } = await client.query<{ taken: boolean }>(`select pg_try_advisory_lock(${keyOf(name)}) as taken`);
      return only(rows).taken;
    },
    unlock: (name) => client.query(`select pg_advisory_unlock(${keyOf(name)})`),
    ping: () => client.query("select 1"),
    end: () => client.end(),
    destroy,
  };
}
