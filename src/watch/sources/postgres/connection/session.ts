import { once } from "node:events";
import type pg from "pg";
import { bestEffort } from "../../../../sources/driver.js";
import type { Connection } from "../../../../sources/postgres/connect.js";
import { isFatal } from "../../../../sources/postgres/errors.js";
import { beginning } from "../../../../sources/postgres/session.js";
import { ABANDONED_AFTER_SECONDS, LOCK_PATIENCE_SECONDS } from "../../contract.js";

export const ABANDONED_AFTER = `'${ABANDONED_AFTER_SECONDS}s'`;
const RELEASE_LOCKS = "rollback to savepoint fresh";

/** PostgreSQL 17 can end a transaction for its age alone. Older servers do not have the setting. */
export function liftTransactionTimeout(scope: "transaction" | "session"): string {
  return `
    select set_config('transaction_timeout', '0', ${scope === "transaction"})
    where current_setting('transaction_timeout', true) is not null`;
}

/** `tcp_user_timeout` is for a watcher that freezes in the middle of an answer. */
const SETTINGS = `
  set local lock_timeout = '${LOCK_PATIENCE_SECONDS}s';
  set local idle_in_transaction_session_timeout = ${ABANDONED_AFTER};
  set local tcp_user_timeout = ${ABANDONED_AFTER};
  set local jit = off;
  ${liftTransactionTimeout("transaction")}`;

/**
 * A query that waits for one of the application's tables holds the locks of its others, and keeps the session from
 * other questions. So it gives way almost at once, and a migration is never the one to be cancelled as deadlocked.
 */
const BEFORE_READS = "set local lock_timeout = '5ms'; savepoint fresh";

/** Makes all that this transaction has set last for the session, but for its own isolation and mode. */
const KEEP_SETTINGS = `
  select set_config(name, setting, false) from pg_settings
  where source = 'session' and name not in ('transaction_isolation', 'transaction_read_only', 'transaction_deferrable')`;

/** Runs queries in one snapshot. */
export interface Reader {
  read<Row extends pg.QueryResultRow>(sql: string): Promise<Row[]>;
}

/** One lasting connection, which runs what it is given in turn. It throws the driver's errors as they are. */
export class Session implements Reader {
  /** The process id that the connection was told at its start. A pooler or a proxy makes one up. */
  readonly announcedPid: number;
  /** The real process id, once the server has been asked for it. */
  backendPid: number;
  /** Heartbeats since the session last gave a sign of life. */
  silentBeats = 0;
  #isClosed = false;
  #keepsSettings = false;
  readonly #prepared = new Set<string>();
  #waiting = 0;
  #turn: Promise<unknown> = Promise.resolve();

  constructor(
    readonly connection: Connection,
    private readonly broken: AbortController,
    private readonly isReplication = false,
  ) {
    this.announcedPid = Number(Reflect.get(connection.client, "processID"));
    this.backendPid = this.announcedPid;
    connection.client.on("error", (error) => {
      if (!this.#isClosed) broken.abort(error);
    });
  }

  get isBusy(): boolean {
    return this.#waiting > 0;
  }

  get isClosed(): boolean {
    return this.#isClosed;
  }

  async run<T>(work: (client: pg.Client) => Promise<T>): Promise<T> {
    const { signal } = this.broken;
    const result = this.#turn.then(() => {
      signal.throwIfAborted();
      return work(this.connection.client);
    });
    this.#turn = result.catch(() => {});
    this.#waiting++;
    try {
      return await result;
    } catch (error) {
      if (isFatal(error)) this.broken.abort(error);
      signal.throwIfAborted();
      throw error;
    } finally {
      this.#waiting--;
      this.silentBeats = 0;
    }
  }

  /** Sends the statements in one message, and gives the rows of the last that has columns. */
  query<Row extends pg.QueryResultRow>(sql: string): Promise<Row[]> {
    return this.run((client) => rowsOf<Row>(client, sql));
  }

  /** Saves sending the settings with each transaction. Behind a pooler, they would leak to other clients. */
  async keepSettings(): Promise<void> {
    await this.queryOnce(KEEP_SETTINGS);
    this.#keepsSettings = true;
  }

  /** The text that runs a query, which the server plans only once for this session. It must be sent next. */
  prepared(name: string, sql: string): string {
    if (this.#prepared.has(name)) return `execute ${name}`;
    this.#prepared.add(name);
    return `prepare ${name} as ${sql}; execute ${name}`;
  }

  /** Runs one query in a transaction of its own, in one round trip. */
  queryOnce<Row extends pg.QueryResultRow>(sql: string): Promise<Row[]> {
    const transaction = `${this.#begin}; ${sql}; commit`;
    return this.#runOrUndo("rollback", (client) => rowsOf<Row>(client, transaction));
  }

  /** Takes a new snapshot to read in. `firstQuery` runs outside the savepoint, so it may export the snapshot. */
  begin<Row extends pg.QueryResultRow>(firstQuery = ""): Promise<Row[]> {
    return this.query(`${this.#begin}; ${firstQuery}; ${BEFORE_READS}`);
  }

  /** Starts to read in a snapshot that another session has exported and still holds. */
  async importSnapshot(id: string): Promise<void> {
    await this.query(`${beginning(this.connection, id)}; ${SETTINGS}; ${BEFORE_READS}`);
  }

  async end(): Promise<void> {
    await this.query("rollback");
  }

  /** The table locks go in the same message that takes them. A failure leaves the snapshot usable. */
  read<Row extends pg.QueryResultRow>(sql: string): Promise<Row[]> {
    return this.#runOrUndo(RELEASE_LOCKS, (client) => rowsOf<Row>(client, `${sql}; ${RELEASE_LOCKS}`));
  }

  /** Like `read`, for work that takes more than one message. */
  use<T>(work: (client: pg.Client) => Promise<T>): Promise<T> {
    return this.#runOrUndo(RELEASE_LOCKS, async (client) => {
      const result = await work(client);
      await client.query(RELEASE_LOCKS);
      return result;
    });
  }

  /** Stops what is running, on the server too. Never rejects or hangs. */
  async close(): Promise<void> {
    if (this.#isClosed) return;
    this.#isClosed = true;
    const { client, cancel, destroy, lost } = this.connection;
    if (this.isBusy && !this.isReplication) {
      const cancelled = cancel();
      destroy();
      return cancelled;
    }
    if (!lost()) {
      // The server hangs up last, when it has dropped a slot.
      const gone = once(client.connection, "end");
      client.connection.end();
      await bestEffort(gone);
    }
    destroy();
  }

  get #begin(): string {
    if (this.#keepsSettings) return "begin isolation level repeatable read read only";
    return `${beginning(this.connection)}; ${SETTINGS}`;
  }

  #runOrUndo<T>(undo: string, work: (client: pg.Client) => Promise<T>): Promise<T> {
    return this.run(async (client) => {
      try {
        return await work(client);
      } catch (error) {
        if (!isFatal(error) && !this.broken.signal.aborted) await client.query(undo);
        throw error;
      }
    });
  }
}

async function rowsOf<Row extends pg.QueryResultRow>(client: pg.Client, sql: string): Promise<Row[]> {
  const results = [await client.query<Row>(sql)].flat();
  return results.findLast((result) => result.fields.length > 0)?.rows ?? [];
}
