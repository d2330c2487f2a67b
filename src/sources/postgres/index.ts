import pg from "pg";
import type { SqlSource } from "../../config/config.js";
import { messageOf } from "../../facts/errors.js";
import { bestEffort, type OpenSnapshot, type Reading, type Snapshot, stoppable, type Warn } from "../driver.js";
import { awaitFresh } from "../freshness.js";
import { watchJson } from "../json-columns.js";
import { TableLocked } from "../lock-patience.js";
import type { RowChunks } from "../source.js";
import { checkColumns, notASelect, toStatement } from "../sql.js";
import { type Connection, connect } from "./connect.js";
import { copy, describe } from "./copy.js";
import { isLockTimeout, isSyntaxError, isUnsupported } from "./errors.js";
import { lockTimeoutsOf } from "./lock-timeout.js";
import { recordPosition, walHistory } from "./position.js";
import { checkForRewrites } from "./rewrites.js";
import { beginning, DIALECT, endingWhenAbandoned, translate } from "./session.js";
import { standbyFreshness } from "./standby.js";

const JSON_TYPES = new Set<number>([pg.types.builtins.JSON, pg.types.builtins.JSONB]);

export const openSnapshot: OpenSnapshot<SqlSource> = async (db, reading) => {
  const { warn, signal, abandonedAfterSeconds, lockPatience } = reading;
  const connection = await connect(db, warn, signal);
  try {
    return await stoppable(signal, connection.destroy, async () => {
      const earlierReads = walHistory.before(db);
      const lagMs = await awaitFresh(db, reading, standbyFreshness(connection.client, earlierReads));
      const { waitMs, usersMs } = await lockTimeoutsOf(connection.client);
      lockPatience.limitTo(usersMs);
      const statements = [beginning(connection), `select set_config('lock_timeout', '${waitMs}ms', true)`];
      if (abandonedAfterSeconds !== undefined) statements.push(endingWhenAbandoned(abandonedAfterSeconds));
      await connection.client.query(`${statements.join(";")}; savepoint fresh`);
      if (db.maxLag !== "ignore") await recordPosition(connection.client, earlierReads);
      return new PostgresSnapshot(connection, reading, lagMs);
    });
  } catch (error) {
    const failure = translate(error, connection);
    connection.destroy();
    throw failure;
  }
};

class PostgresSnapshot implements Snapshot<SqlSource> {
  readonly lagMs: number;
  readonly #connection: Connection;
  readonly #options: Reading;
  #reading = false;

  constructor(connection: Connection, options: Reading, lagMs: number) {
    this.lagMs = lagMs;
    this.#connection = connection;
    this.#options = options;
  }

  async *read({ query }: SqlSource, columns: number, warn: Warn): RowChunks {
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
      // The server has already released every lock taken since the savepoint.
      if (isLockTimeout(error)) throw new TableLocked(messageOf(error), { cause: error });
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
    await (this.#reading ? cancel() : bestEffort(client.query("rollback").then(() => client.end())));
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
