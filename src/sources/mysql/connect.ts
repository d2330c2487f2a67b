import { connect as connectSocket, type Socket } from "node:net";
import { isDeepStrictEqual } from "node:util";
import mysql from "mysql2";
import { codeOf, FactsyncError, messageOf } from "../../facts/errors.js";
import { bestEffort, isNetworkError, KEEPALIVE_MS, stoppable, TransientError, toError } from "../driver.js";
import { withTrustAdvice } from "../tls.js";
import type { Way } from "./settings.js";

const TRANSIENT_CODES = new Set([
  "PROTOCOL_CONNECTION_LOST",
  "ER_CON_COUNT_ERROR",
  "ER_SERVER_SHUTDOWN",
  // The table was rebuilt after the snapshot was taken.
  "ER_TABLE_DEF_CHANGED",
]);
/** MariaDB's, for which mysql2 has no name. */
const CONNECTION_KILLED = 1927;
/** mysql2 gives every failure during the TLS handshake one code, a bad certificate and a broken network alike. */
const CUT_HANDSHAKE = /socket disconnected before secure TLS|ECONNRESET|EPIPE/;

export function isTransient(error: unknown): boolean {
  const killed = error instanceof Error && "errno" in error && error.errno === CONNECTION_KILLED;
  return (
    killed || CUT_HANDSHAKE.test(messageOf(error)) || isNetworkError(error) || TRANSIENT_CODES.has(codeOf(error) ?? "")
  );
}

/** Whether a statement gave way to a lock. That may have rolled the transaction back, and the snapshot with it. */
export function isLockFailure(error: unknown): boolean {
  return codeOf(error) === "ER_LOCK_WAIT_TIMEOUT" || codeOf(error) === "ER_LOCK_DEADLOCK";
}

/** Falls back to plain text only when that is allowed and the server has no TLS. */
export async function connect(ways: readonly Way[], signal: AbortSignal): Promise<Connection> {
  let cause: unknown;
  for (const way of ways) {
    const connection = new Connection(way);
    try {
      await stoppable(signal, connection.destroy, () => connection.open());
      return connection;
    } catch (error) {
      connection.destroy();
      cause = error;
      if (codeOf(error) !== "HANDSHAKE_NO_SSL_SUPPORT") break;
    }
  }
  const Failure = isTransient(cause) ? TransientError : FactsyncError;
  throw new Failure(`cannot connect: ${reasonOf(cause)}`, { cause });
}

function reasonOf(error: unknown): string {
  // The driver's own advice names options that a URL cannot give it.
  if (/RSA public key/.test(messageOf(error))) {
    return (
      "without TLS, this user's password is sent under the server's RSA key, which anyone on the way could replace; " +
      "use TLS, or add allowPublicKeyRetrieval=true to the URL if you trust the network"
    );
  }
  const plugin = /authentication using unknown plugin (\w+)/.exec(messageOf(error))?.[1];
  if (plugin === undefined) return withTrustAdvice(messageOf(error), "ssl-ca");
  return (
    `this user logs in with ${plugin}, which is not supported; use one with caching_sha2_password, ` +
    "mysql_native_password, sha256_password or, given enableCleartextPlugin=true, mysql_clear_password"
  );
}

/** A mysql2 connection on which nothing waits for ever: the driver does not tell every command that it has broken. */
export class Connection {
  readonly client: mysql.Connection;
  readonly #way: Way;
  readonly #socket: Socket;
  readonly #broken = new AbortController();
  #server: unknown;

  constructor(way: Way) {
    this.#way = way;
    const tcp = { host: way.host, port: way.port, noDelay: true, keepAlive: true, keepAliveInitialDelay: KEEPALIVE_MS };
    this.#socket = way.socketPath ? connectSocket(way.socketPath) : connectSocket(tcp);
    // mysql2 does not tell TLS a host that is an IP address, and Node would check the certificate for "localhost".
    this.client = mysql.createConnection({ ...way, stream: Object.assign(this.#socket, { _host: way.host }) });
    this.client.on("error", (error) => this.#broken.abort(error));
    this.#socket.on("close", () => this.#broken.abort(new Error("the connection was closed")));
  }

  /** Aborts, with the reason, once the connection is of no more use. */
  get broken(): AbortSignal {
    return this.#broken.signal;
  }

  async open(): Promise<void> {
    await this.call<void>((done) => this.client.connect((error) => done(error)));
    [this.#server] = await this.run("select @@hostname, @@port, @@server_id");
  }

  /** Starts a command of the driver's, and waits for its callback or for the connection to break. */
  call<T>(start: (done: (error: Error | null | undefined, result: T) => void) => void): Promise<T> {
    const { broken } = this;
    return new Promise((resolve, reject) => {
      broken.throwIfAborted();
      const fail = (): void => reject(broken.reason);
      broken.addEventListener("abort", fail, { once: true });
      start((error, result) => {
        broken.removeEventListener("abort", fail);
        if (error) reject(error);
        else resolve(result);
      });
    });
  }

  run(sql: string): Promise<mysql.RowDataPacket[]> {
    return this.call((done) => this.client.query<mysql.RowDataPacket[]>(sql, done));
  }

  /** For a statement that not every server or user can run: the server's refusal is returned, not thrown. */
  attempt(sql: string): Promise<mysql.RowDataPacket[] | Error> {
    return this.run(sql).catch((error: unknown) => {
      if (this.broken.aborted || isTransient(error)) throw error;
      return toError(error);
    });
  }

  /** Asks the server to stop the running query, which takes a second connection. */
  async cancel(): Promise<void> {
    const side = new Connection(this.#way);
    const kill = async (): Promise<void> => {
      await side.open();
      // Behind a load balancer this may be another server, where our thread's number is someone else's.
      if (isDeepStrictEqual(side.#server, this.#server)) await side.run(`kill query ${this.client.threadId}`);
      await side.end();
    };
    await bestEffort(kill());
    side.destroy();
  }

  async end(): Promise<void> {
    await this.call<void>((done) => this.client.end((error) => done(error)));
  }

  readonly destroy = (): void => {
    this.client.destroy();
    this.#socket.destroy();
  };
}
