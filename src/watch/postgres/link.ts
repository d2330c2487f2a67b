import pg from "pg";
import type { Database } from "../../config/config.js";
import { FactsyncError, messageOf } from "../../facts/errors.js";
import { TransientError, type Warn } from "../../sources/driver.js";
import { type ConnectOptions, connect } from "../../sources/postgres/connect.js";
import { explain } from "../../sources/postgres/errors.js";
import { Secrets } from "../../sources/secrets.js";
import { Session } from "./session.js";

export const HEARTBEAT_MS = 5000;
const SILENT_BEATS = 5;

/**
 * The sessions with one database, which live and die together. A heartbeat keeps the server from taking them for
 * abandoned, and notices a network that has gone silent.
 */
export class Link {
  readonly #broken = new AbortController();
  readonly #sessions = new Set<Session>();
  readonly #secrets: Secrets;
  readonly #said = new Set<string>();
  #closed: Promise<unknown> = Promise.resolve();

  constructor(
    readonly db: Database,
    private readonly onWarning: Warn,
    private readonly stop: AbortSignal,
  ) {
    this.#secrets = new Secrets(db.connectionString);
    const heartbeat = setInterval(() => this.#beat(), HEARTBEAT_MS).unref();
    this.signal.addEventListener("abort", () => {
      clearInterval(heartbeat);
      this.#closed = Promise.all([...this.#sessions].map((session) => session.close()));
      if (stop.aborted) for (const session of this.#sessions) session.connection.destroy();
    });
    if (stop.aborted) this.fail(stop.reason);
    stop.addEventListener("abort", () => this.fail(stop.reason), { signal: this.signal });
  }

  /** Aborts, with the cause, once the link is broken or closed. */
  get signal(): AbortSignal {
    return this.#broken.signal;
  }

  /** The first session must run only short queries, since it is asked about the others. */
  async open(options: ConnectOptions = {}): Promise<Session> {
    const connection = await connect(this.db, (message) => this.warn(message), this.signal, options);
    if (this.signal.aborted) connection.destroy();
    this.signal.throwIfAborted();
    const session = new Session(connection, this.#broken, options.replication);
    this.#sessions.add(session);
    return session;
  }

  /** Ends one session, and leaves the others be. */
  async dismiss(session: Session): Promise<void> {
    this.#sessions.delete(session);
    await session.close();
  }

  fail(cause: unknown): void {
    this.#broken.abort(cause);
  }

  async close(): Promise<void> {
    this.fail(new FactsyncError("the connection was closed"));
    await this.#closed;
  }

  warn(message: string): void {
    if (!this.#said.has(message) && this.#said.add(message))
      this.onWarning(`db ${this.db.name}: ${this.hide(message)}`);
  }

  hide(text: string): string {
    return this.#secrets.hide(text);
  }

  /** Runs `work`. What it throws names the db and shows no password. */
  async labelled<T>(work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (cause) {
      this.stop.throwIfAborted();
      const message = messageOf(cause instanceof pg.DatabaseError ? explain(cause) : cause);
      throw new FactsyncError(
        `db ${this.db.name}: ${this.hide(message)}`,
        this.#secrets.appearIn(cause) ? {} : { cause },
      );
    }
  }

  #beat(): void {
    for (const session of this.#sessions) {
      session.silence++;
      if (session.silence > SILENT_BEATS) {
        this.fail(new TransientError(`the server has not answered for ${(SILENT_BEATS * HEARTBEAT_MS) / 1000} s`));
        session.connection.destroy();
      } else if (session.silence > 1) {
        this.#probe(session).catch((error: unknown) => this.fail(error));
      }
    }
  }

  /** A slow query is as silent as a lost one. The server tells them apart: for a lost one, it waits for us. */
  async #probe(session: Session): Promise<void> {
    const [first] = this.#sessions;
    if (!session.isBusy) {
      await session.query("-- heartbeat");
    } else if (first && first !== session) {
      const working = await first.query(
        `select 1 from pg_stat_get_activity(${session.pid}) where wait_event_type is distinct from 'Client'`,
      );
      if (working.length > 0) session.silence = 0;
    }
  }
}
