import { once } from "node:events";
import pg from "pg";
import { briefly, TransientError } from "../../sources/driver.js";
import type { Connection } from "../../sources/postgres/connect.js";
import { isFatal, isLockTimeout } from "../../sources/postgres/errors.js";
import { beginning } from "../../sources/postgres/session.js";
import { systemClock } from "../../support/clock.js";
import { only } from "./sql.js";

/** How long the server bears with a watcher that has gone silent, before it frees all that the watcher held. */
export const ABANDONED_AFTER = "'30s'";
const LOCK_PATIENCE_MS = 10_000;
const RELEASE = "rollback to savepoint fresh";
const EXPORT = "release savepoint fresh; select pg_export_snapshot() as id; savepoint fresh";

/**
 * A read that waits for one table holds the others. It gives way long before the server looks for deadlocks, so that a
 * migration is never the one to be cancelled. `tcp_user_timeout` is for a watcher that freezes in mid-answer.
 */
const SETTINGS = `
  set local lock_timeout = '100ms';
  set local idle_in_transaction_session_timeout = ${ABANDONED_AFTER};
  set local tcp_user_timeout = ${ABANDONED_AFTER};
  set local jit = off`;

/** One lasting connection, which runs what it is given in turn. Its failures are the driver's own. */
export class Session {
  /** The server's process, as the connection was told at its start. A pooler makes one up. */
  readonly pid: number;
  /** Heartbeats since it last gave a sign of life. */
  silence = 0;
  #isClosed = false;
  #waiting = 0;
  #turn: Promise<unknown> = Promise.resolve();

  constructor(
    readonly connection: Connection,
    private readonly broken: AbortController,
    private readonly isReplication = false,
  ) {
    this.pid = Number(Reflect.get(connection.client, "processID"));
    connection.client.on("error", (error) => this.#isClosed || broken.abort(error));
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
      this.silence = 0;
    }
  }

  /** Sends the statements in one message, and gives the rows of the last that has columns. */
  query<Row extends pg.QueryResultRow>(sql: string): Promise<Row[]> {
    return this.run((client) => rowsOf<Row>(client, sql));
  }

  /** Runs one query in a transaction of its own, in one round trip. */
  glance<Row extends pg.QueryResultRow>(sql: string): Promise<Row[]> {
    return this.query(`${beginning(this.connection)}; ${SETTINGS}; ${sql}; commit`);
  }

  /** Takes a snapshot to read in, a new one or the one that `like` holds, and gives `pg_current_snapshot()`. */
  async begin(like?: Session): Promise<string> {
    const [exported] = (await like?.query<{ id: string }>(EXPORT)) ?? [];
    const start = `${beginning(this.connection, exported?.id)}; ${SETTINGS}; savepoint fresh`;
    return only(await this.query<{ seen: string }>(`${start}; select pg_current_snapshot()::text as seen`)).seen;
  }

  async end(): Promise<void> {
    await this.query("rollback");
  }

  /** The table locks go in the same message that takes them. A failure leaves the snapshot usable. */
  read<Row extends pg.QueryResultRow>(sql: string): Promise<Row[]> {
    return this.#patiently((client) => rowsOf<Row>(client, `${sql}; ${RELEASE}`));
  }

  /** `read`, for what takes more than one message. While a table is locked, `work` is called again. */
  use<T>(work: (client: pg.Client) => Promise<T>): Promise<T> {
    return this.#patiently(async (client) => {
      const result = await work(client);
      await client.query(RELEASE);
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

  async #patiently<T>(work: (client: pg.Client) => Promise<T>): Promise<T> {
    const start = systemClock.now();
    for (;;) {
      try {
        return await this.run((client) =>
          work(client).catch(async (error: unknown) => {
            if (error instanceof pg.DatabaseError && !isFatal(error)) await client.query(RELEASE);
            throw error;
          }),
        );
      } catch (error) {
        if (!isLockTimeout(error)) throw error;
        const waited = systemClock.now() - start;
        if (waited > LOCK_PATIENCE_MS) throw new TransientError("a table stays locked", { cause: error });
        await systemClock.sleep(waited / 8, this.broken.signal);
      }
    }
  }
}

async function rowsOf<Row extends pg.QueryResultRow>(client: pg.Client, sql: string): Promise<Row[]> {
  const results = [await client.query<Row>(sql)].flat();
  return results.findLast((result) => result.fields.length > 0)?.rows ?? [];
}
