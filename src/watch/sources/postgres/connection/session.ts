import { once } from "node:events";
import type pg from "pg";
import { briefly } from "../../../../sources/driver.js";
import type { Connection } from "../../../../sources/postgres/connect.js";
import { isFatal } from "../../../../sources/postgres/errors.js";
import { beginning } from "../../../../sources/postgres/session.js";
import { ABANDONED_AFTER_SECONDS } from "../../contract.js";

export const ABANDONED_AFTER = `'${ABANDONED_AFTER_SECONDS}s'`;
const RELEASE_LOCKS = "rollback to savepoint fresh";

/** PostgreSQL 17 can end a transaction for its age alone. Older servers do not have the setting. */
export function liftTransactionTimeout(scope: "transaction" | "session"): string {
  return `
    select set_config('transaction_timeout', '0', ${scope === "transaction"})
    where current_setting('transaction_timeout', true) <> '0'`;
}

/**
 * A query that waits for one table holds the locks of its others, and keeps the session from other questions. So it
 * gives way almost at once, and a migration is never the one to be cancelled as deadlocked. `tcp_user_timeout` is for a
 * watcher that freezes in the middle of an answer.
 */
const SETTINGS = `
  set local lock_timeout = '5ms';
  set local idle_in_transaction_session_timeout = ${ABANDONED_AFTER};
  set local tcp_user_timeout = ${ABANDONED_AFTER};
  set local jit = off;
  ${liftTransactionTimeout("transaction")}`;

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

  /** Runs one query in a transaction of its own, in one round trip. */
  queryOnce<Row extends pg.QueryResultRow>(sql: string): Promise<Row[]> {
    const transaction = `${beginning(this.connection)}; ${SETTINGS}; ${sql}; commit`;
    return this.#runOrUndo("rollback", (client) => rowsOf<Row>(client, transaction));
  }

  /** Takes a new snapshot to read in. `firstQuery` runs outside the savepoint, so it may export the snapshot. */
  begin<Row extends pg.QueryResultRow>(firstQuery = ""): Promise<Row[]> {
    return this.query(`${beginning(this.connection)}; ${SETTINGS}; ${firstQuery}; savepoint fresh`);
  }

  /** Starts to read in a snapshot that another session has exported and still holds. */
  async importSnapshot(id: string): Promise<void> {
    await this.query(`${beginning(this.connection, id)}; ${SETTINGS}; savepoint fresh`);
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
      await briefly(gone);
    }
    destroy();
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
