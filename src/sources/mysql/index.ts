import type { SqlSource } from "../../config/config.js";
import { FactsyncError, messageOf, onOneLine } from "../../facts/errors.js";
import { DIALECTS } from "../../support/sql-dialects.js";
import { type OnBadRow, ReadAgain } from "../bad-rows.js";
import { bestEffort, type OpenSnapshot, type Snapshot, stoppable, TransientError, type Warn } from "../driver.js";
import { awaitFresh } from "../freshness.js";
import { watchJson } from "../json-columns.js";
import { TableLockedInSnapshot } from "../lock-patience.js";
import type { RowChunks } from "../source.js";
import { checkColumns, notASelect, toStatement } from "../sql.js";
import { describe, inUtc, isJson, unquotesJson } from "./columns.js";
import { type Connection, connect, isLockFailure, isTransient } from "./connect.js";
import { ReplicaCheck } from "./replica.js";
import { streamRows } from "./rows.js";
import { setUp } from "./session.js";
import { destinationOf } from "./settings.js";
import { begin } from "./snapshot.js";
import { findSubstitutes, mayHoldSubstitute, type Substitutes, streamBadRows } from "./substitutes.js";

/** A read-only transaction does not stop COMMIT, SET or CALL, any of which could end it. */
const READING_STATEMENTS = new Set(["select", "with", "table", "values", "("]);

/**
 * Warnings that mean an answer was cut short: by `group_concat_max_len`, by `max_allowed_packet`, and in MariaDB by
 * `LIMIT ROWS EXAMINED` or `max_recursive_iterations`.
 */
const CUT_SHORT = new Set([1260, 1301, 1931]);

export const openSnapshot: OpenSnapshot<SqlSource> = async (db, reading, sources) => {
  const { warn, signal, abandonedAfterSeconds: seconds } = reading;
  const { ways, timeZone } = destinationOf(db, warn);
  const connection = await connect(ways, signal);
  try {
    return await stoppable(signal, connection.destroy, async () => {
      const check = new ReplicaCheck(connection, db, reading.notBefore);
      const lagMs = await awaitFresh(db, reading, (maxLag) => check.ask(maxLag));
      await setUp(connection, timeZone);
      // A transaction keeps its tables' metadata locks, so a client that has frozen would block a migration for hours.
      if (seconds) await connection.attempt(`set session wait_timeout = ${seconds}, net_write_timeout = ${seconds}`);
      const queries = sources.map(({ query }) => query);
      const lockedOut = await begin(connection, queries, reading.lockPatience);
      return new MysqlSnapshot(connection, lockedOut, check, lagMs);
    });
  } catch (error) {
    const failure = translate(error, connection);
    connection.destroy();
    throw failure;
  }
};

class MysqlSnapshot implements Snapshot<SqlSource> {
  readonly lagMs: number;
  readonly #connection: Connection;
  readonly #check: ReplicaCheck;
  readonly #lockedOut: ReadonlyMap<string, Error>;
  /** The sources whose first read showed substitutes. Their second leaves those rows out. */
  readonly #substitutes = new Map<SqlSource, Substitutes>();
  #reading = false;

  constructor(connection: Connection, lockedOut: ReadonlyMap<string, Error>, check: ReplicaCheck, lagMs: number) {
    this.lagMs = lagMs;
    this.#check = check;
    this.#lockedOut = lockedOut;
    this.#connection = connection;
  }

  async *read(source: SqlSource, columns: number, warn: Warn, onBadRow: OnBadRow): RowChunks {
    const { query } = source;
    const substitutes = this.#substitutes.get(source);
    const { text, opening } = toStatement(substitutes?.goodRowsSql ?? query, DIALECTS.mysql);
    this.#reading = true;
    try {
      if (this.#lockedOut.has(query)) throw this.#lockedOut.get(query);
      const fields = await describe(this.#connection, text);
      if (!READING_STATEMENTS.has(opening)) throw notASelect();
      checkColumns(
        fields.map(({ name }) => name),
        columns,
      );
      const sql = await inUtc(this.#connection, text, fields);
      const mayBeUnquoted = unquotesJson(text);
      const kinds = fields.map((field) => ({ name: field.name, isJson: isJson(field), mayBeUnquoted }));
      // MariaDB keeps the last query's warnings until a statement reads a table.
      await this.#connection.run("select 1 from (select 1) as clear_warnings");
      let hasSubstitute = false;
      for await (const chunk of watchJson(streamRows(this.#connection, sql, onBadRow), kinds, "JSON_VALUE", warn)) {
        hasSubstitute ||= mayHoldSubstitute(chunk);
        yield chunk;
      }
      await this.#checkWarnings(warn);
      if (substitutes !== undefined) yield* streamBadRows(this.#connection, substitutes, onBadRow);
      else if (hasSubstitute) await this.#checkSubstitutes(source, text, onBadRow);
      await this.#check.recordRead();
    } catch (error) {
      if (isLockFailure(error)) throw new TableLockedInSnapshot(messageOf(error), { cause: error });
      throw translate(error, this.#connection);
    } finally {
      this.#reading = false;
    }
  }

  async close(): Promise<void> {
    await (this.#reading ? this.#connection.cancel() : bestEffort(this.#connection.end()));
    this.#connection.destroy();
  }

  /** Throws if the server made a substitute, since its row has been yielded with a wrong id. */
  async #checkSubstitutes(source: SqlSource, text: string, onBadRow: OnBadRow): Promise<void> {
    const substitutes = await findSubstitutes(this.#connection, text);
    if (substitutes === undefined) return;
    // This fails the read unless bad rows are skipped.
    onBadRow(substitutes.problem);
    this.#substitutes.set(source, substitutes);
    throw new ReadAgain(substitutes.problem);
  }

  async #checkWarnings(warn: Warn): Promise<void> {
    const warnings = (await this.#connection.run("show warnings")).filter((row) => row.Level !== "Note");
    const cut = warnings.find((row) => CUT_SHORT.has(row.Code));
    if (cut) throw new FactsyncError(`the server cut its answer short: ${onOneLine(cut.Message)}`);
    const more = warnings.length > 1 ? ` (and ${warnings.length - 1} more)` : "";
    if (warnings[0]) warn(`the server warns: ${onOneLine(warnings[0].Message)}${more}`);
  }
}

function translate(error: unknown, connection: Connection): unknown {
  return connection.broken.aborted || isTransient(error) || isLockFailure(error)
    ? new TransientError(messageOf(error), { cause: error })
    : error;
}
