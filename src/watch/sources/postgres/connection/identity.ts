import { messageOf } from "../../../../facts/errors.js";
import { TransientError } from "../../../../sources/driver.js";
import { only } from "../sql/values.js";
import type { Session } from "./session.js";
import { SessionGroup } from "./session-group.js";

/**
 * An expression that tells servers apart. The system identifier would not, since a standby has its primary's. The
 * start time is exact to the microsecond, and is spelled the same under any settings.
 */
export const SERVER_IDENTITY = `
  concat(case when pg_is_in_recovery() then 'standby' else 'primary' end,
    ' started at ', to_char(pg_postmaster_start_time() at time zone 'UTC', 'YYYY-MM-DD HH24:MI:SS.US'))`;

/** All that decides what a query means on a connection. Each key is the name that a message gives the part. */
export type Identity = Readonly<Record<string, string>>;

/** An expression for an `Identity`. A role's or a database's settings reach only the connections that are made later. */
export const IDENTITY = `
  json_build_object(
    'server', ${SERVER_IDENTITY},
    'database', (select concat(datname, ' (oid ', oid, ')') from pg_database where datname = current_database()),
    'role', current_user,
    'search path', current_schemas(false)::text,
    'time zone', current_setting('timezone'),
    'set of role and database settings', (select coalesce(string_agg(name || '=' || setting, ', ' order by name), 'none')
      from pg_settings where source in ('global', 'database', 'user', 'database user')))`;

/** Asks a session what it has reached, and notes its real process id. */
export async function identify(session: Session): Promise<Identity> {
  const { pid, identity } = only(
    await session.queryOnce<{ pid: number; identity: Identity }>(
      `select pg_backend_pid() as pid, ${IDENTITY} as identity`,
    ),
  );
  session.backendPid = pid;
  return identity;
}

/** Throws if a new connection differs from those that the stream began with. */
export function checkIdentity(expected: Identity, found: Identity): void {
  for (const [part, value] of Object.entries(expected)) {
    if (found[part] === value) continue;
    throw new TransientError(`a new connection has another ${part} (${found[part]}) than the stream (${value})`);
  }
}

/**
 * After a switchover that leaves the old primary up, lasting connections go on following it. So this asks a new
 * connection, and throws if that finds a difference. If it cannot connect, it only warns.
 */
export async function checkNewConnection(group: SessionGroup, expected: Identity): Promise<void> {
  // The loss of this connection must not break the stream's, so it has a group of its own.
  const probe = new SessionGroup(group.db, () => {}, group.signal);
  let found: Identity;
  try {
    found = await identify(await probe.open());
  } catch (error) {
    if (group.signal.aborted) return;
    group.warn(`cannot check that a new connection reaches the server that is streamed: ${messageOf(error)}`);
    return;
  } finally {
    await probe.close();
  }
  checkIdentity(expected, found);
}
