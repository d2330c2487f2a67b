import pg from "pg";
import type { Database } from "../../../../config/config.js";
import { tokenize } from "../sql/tokens.js";
import { only } from "../sql/values.js";
import type { Session } from "./session.js";

/** The first version whose `pgoutput` passes our markers on. */
const OLDEST_VERSION = 14;

export const POOLER_DETECTED =
  "the connection goes through a pooler or proxy; connect to the server itself, " +
  "or set `pooled: false` on the db if each connection keeps a server process to itself";
export const POOLER_DECLARED = "the db has `pooled: true`; connect to the server itself";

/** What decides whether a server can stream at all. */
export interface Server {
  readonly version: number;
  readonly isStandby: boolean;
  readonly pid: number;
  readonly role: string;
  readonly mayReplicate: boolean;
  /** Whether the server has Amazon RDS's role for replication. */
  readonly isRds: boolean;
  readonly mayEmitMessages: boolean;
  readonly walLevel: string;
  readonly standbyNames: string;
  readonly applicationName: string;
  /** Whether the publication has every kind of write. Null if there is none. */
  readonly publishesAll: boolean | null;
}

export function publicationOf(db: Database): string {
  return db.publication ?? "factsync";
}

/** Amazon RDS grants replication through a role, not the attribute. */
export async function askServer(session: Session): Promise<Server> {
  const publication = pg.escapeLiteral(publicationOf(session.connection.db));
  return only(
    await session.query<Server>(`
      select current_setting('server_version_num')::int / 10000 as version, pg_is_in_recovery() as "isStandby",
        pg_backend_pid() as pid, quote_ident(session_user) as role,
        exists (select from pg_roles where rolname = session_user and (rolsuper or rolreplication)
          or rolname = 'rds_replication' and pg_has_role(session_user, oid, 'member')) as "mayReplicate",
        exists (select from pg_roles where rolname = 'rds_replication') as "isRds",
        (select bool_and(has_function_privilege(oid, 'execute')) from pg_proc
          where proname = 'pg_logical_emit_message') as "mayEmitMessages",
        current_setting('wal_level') as "walLevel", current_setting('synchronous_standby_names') as "standbyNames",
        current_setting('application_name') as "applicationName",
        (select pubinsert and pubupdate and pubdelete from pg_publication where pubname = ${publication})
          as "publishesAll"`),
  );
}

export function isTooOld({ version }: Server): boolean {
  return version < OLDEST_VERSION;
}

/** Why nothing can be streamed from this server, each with the way out. A missing publication is not among them. */
export function obstaclesOf(server: Server, session: Session): string[] {
  const publication = pg.escapeIdentifier(publicationOf(session.connection.db));
  const standbys = tokenize(server.standbyNames).map(({ value }) => value.toLowerCase());
  const ours = server.applicationName.toLowerCase();
  const { pooled } = session.connection.db;
  const enableDecoding = server.isRds ? "set rds.logical_replication = 1 in the parameter group" : "set it to logical";
  const allowReplication = server.isRds
    ? `grant rds_replication to ${server.role}`
    : `alter role ${server.role} replication`;
  const obstacles: [boolean, string][] = [
    [isTooOld(server), `streaming needs PostgreSQL ${OLDEST_VERSION} or later, and this is ${server.version}`],
    [server.isStandby, "the server is a standby; connect to the primary"],
    [pooled === true, POOLER_DECLARED],
    [pooled === undefined && server.pid !== session.announcedPid, POOLER_DETECTED],
    [server.walLevel !== "logical", `wal_level is ${server.walLevel}; ${enableDecoding}, and restart the server`],
    [!server.mayReplicate, `the role may not replicate; run: ${allowReplication}`],
    [!server.mayEmitMessages, `the role may not call pg_logical_emit_message; grant execute on it to ${server.role}`],
    [
      standbys.includes("*") || standbys.includes(ours),
      `synchronous_standby_names (${server.standbyNames}) could make us the synchronous standby; name the real ones`,
    ],
    [server.publishesAll === false, `the publication ${publication} leaves out inserts, updates or deletes`],
  ];
  return obstacles.filter(([applies]) => applies).map(([, reason]) => reason);
}
