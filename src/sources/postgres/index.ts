import pg from "pg";
import type { SqlSource } from "../../config/config.js";
import { systemClock } from "../../support/clock.js";
import {
  briefly,
  LOCK_TIMEOUT_SECONDS,
  type OpenSnapshot,
  type Reading,
  type Snapshot,
  stoppable,
  TransientError,
  type Warn,
} from "../driver.js";
import { awaitFresh } from "../freshness.js";
import { watchJson } from "../json-columns.js";
import type { RowChunks } from "../source.js";
import { checkColumns, notASelect, toStatement } from "../sql.js";
import { type Connection, connect } from "./connect.js";
import { copy, describe } from "./copy.js";
import { isLockTimeout, isSyntaxError, isUnsupported } from "./errors.js";
import { checkForRewrites } from "./rewrites.js";
import { beginning, DIALECT, givingWay, translate } from "./session.js";
import { standbyFreshness } from "./standby.js";

const LONGEST_PAUSE_MS = 1000;
const JSON_TYPES = new Set<number>([pg.types.builtins.JSON, pg.types.builtins.JSONB]);

export const openSnapshot: OpenSnapshot<SqlSource> = async (db, reading) => {
  const { warn, signal, abandonedAfterSeconds } = reading;
  const connection = await connect(db, warn, signal);
  try {
    await stoppable(signal, connection.destroy, async () => {
      await awaitFresh(db, reading, standbyFreshness(connection.client));
      const timeouts = abandonedAfterSeconds === undefined ? "" : `${givingWay(abandonedAfterSeconds)};`;
      await connection.client.query(`${beginning(connection)}; ${timeouts} savepoint fresh`);
    });
  } catch (error) {
    const failure = translate(error, connection);
    connection.destroy();
    throw failure;
  }
  return new PostgresSnapshot(connection, reading);
};

class PostgresSnapshot implements Snapshot<SqlSource> {
  readonly #connection: Connection;
  readonly #options: Reading;
  #reading = false;

  constructor(connection: Connection, options: Reading) {
    this.#connection = connection;
    this.#options = options;
  }

  /** Where it gives way to a lock, it tries again for as long as any other read would wait. */
  async *read(source: SqlSource, columns: number, warn: Warn): RowChunks {
    const { abandonedAfterSeconds, signal } = this.#options;
    const started = systemClock.now();
    for (let hasRows = false; ; ) {
      try {
        for await (const chunk of this.#tryRead(source, columns, warn)) {
          hasRows = true;
          yield chunk;
        }
        return;
      } catch (error) {
        const waited = systemClock.now() - started;
        const gaveWay = abandonedAfterSeconds !== undefined && error instanceof Error && isLockTimeout(error.cause);
        if (!gaveWay) throw error;
        if (hasRows) throw new TransientError(error.message, { cause: error });
        if (waited > LOCK_TIMEOUT_SECONDS * 1000) throw error;
        await systemClock.sleep(Math.min(waited / 4, LONGEST_PAUSE_MS), signal);
      }
    }
  }

  async *#tryRead({ query }: SqlSource, columns: number, warn: Warn): RowChunks {
    const connection = this.#connection;
    const { text } = toStatement(query, DIALECT);
    let described = false;
    this.#reading = true;
    try {
      // Clears the last query's error, locks and settings; the snapshot stays.
      await connection.client.query("rollback to savepoint fresh");
      const fields = await describe(connection.client, text);
      described = true;
      const names = fields.map((field) => field.name);
      checkColumns(names, columns);
      const kinds = fields.map(({ name, dataTypeID }) => ({ name, isJson: JSON_TYPES.has(dataTypeID) }));
      yield* watchJson(copy(connection, text, fields), kinds, "->> in place of ->", warn);
      await this.#checkForRewrites();
    } catch (error) {
      // It parsed alone but not as a subquery: a DELETE … RETURNING, an EXPLAIN, a SHOW.
      if (described && isSyntaxError(error)) throw notASelect();
      throw translate(error, connection, described ? undefined : text);
    } finally {
      this.#reading = false;
    }
  }

  async close(): Promise<void> {
    const { client, cancel, destroy } = this.#connection;
    // A pooler can reuse its server connection only if the transaction was ended.
    await (this.#reading ? cancel() : briefly(client.query("rollback").then(() => client.end())));
    destroy();
  }

  /** A server that only speaks PostgreSQL's protocol, or keeps its catalog from us, is still read. */
  async #checkForRewrites(): Promise<void> {
    try {
      await checkForRewrites(this.#connection.client);
    } catch (error) {
      if (!isUnsupported(error)) throw error;
      this.#options.warn(`cannot tell whether a table was truncated or replaced during the read: ${error.message}`);
    }
  }
}
