import type { Database } from "../../config/config.js";
import { codeOf, FactsyncError, messageOf } from "../../facts/errors.js";
import { bestEffort, stoppable, TransientError, type Warn } from "../driver.js";
import { withTrustAdvice } from "../tls.js";
import { isTransient } from "./errors.js";
import type { Parameters } from "./parameters.js";
import { checkSearchPath } from "./search-path.js";
import { mismatch, TARGETS, type Wanted } from "./session-attrs.js";
import { destinationOf, type Server } from "./settings.js";
import { connectOnce, type Wire } from "./wire.js";

const WRONG_PASSWORD = "28P01";
const NO_TLS = "The server does not support SSL connections";

export interface Connection extends Wire {
  readonly db: Database;
  readonly parameters: Parameters;
}

export interface ConnectOptions {
  /** Whether the connection is for logical replication. It then takes no `describe`: only simple queries. */
  readonly replication?: boolean;
}

/** Tries each host until one lets us in and is what `target_session_attrs` asks for. */
export async function connect(
  db: Database,
  warn: Warn,
  signal: AbortSignal,
  { replication }: ConnectOptions = {},
): Promise<Connection> {
  const { servers, target, parameters } = destinationOf(db, warn);
  const failures: unknown[] = [];

  /** Tries each way that `sslmode` allows. */
  async function enter(server: Server): Promise<Connection | undefined> {
    const earlier = failures.length;
    for (const [i, way] of server.entries()) {
      try {
        const connection = await connectOnce({ ...way, ...(replication && { replication: "database" }) }, signal);
        if (server[0]?.ssl && !way.ssl && failures.length > earlier) {
          warn(`connected without TLS, as sslmode=prefer allows, after: ${reasonOf(failures.at(-1))}`);
        }
        return { db, parameters, ...connection };
      } catch (error) {
        signal.throwIfAborted();
        if (messageOf(error) !== NO_TLS || i === server.length - 1) failures.push(error);
        if (isTransient(error) || codeOf(error) === WRONG_PASSWORD) break;
      }
    }
    return undefined;
  }

  async function suits({ client, destroy }: Connection, wanted: Wanted): Promise<boolean> {
    try {
      const fault = await stoppable(signal, destroy, () => mismatch(client, wanted));
      if (fault === undefined) {
        await stoppable(signal, destroy, () => checkSearchPath(client, parameters.search_path, warn));
        return true;
      }
      failures.push(new FactsyncError(`${client.host}:${client.port} ${fault}, but target_session_attrs is ${target}`));
      await bestEffort(client.end());
    } catch (error) {
      failures.push(error);
    }
    destroy();
    signal.throwIfAborted();
    return false;
  }

  for (const wanted of TARGETS[target]) {
    for (const server of servers) {
      const connection = await enter(server);
      if (connection && (await suits(connection, wanted))) return connection;
    }
  }
  const Failure = failures.some(isTransient) ? TransientError : FactsyncError;
  const reasons = new Set(failures.map(reasonOf));
  throw new Failure(`cannot connect: ${[...reasons].join("; ")}`, { cause: failures.at(-1) });
}

function reasonOf(error: unknown): string {
  return withTrustAdvice(messageOf(error), "sslrootcert");
}
