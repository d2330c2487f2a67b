import { setMaxListeners } from "node:events";
import type { Database } from "../../../../config/config.js";
import { FactsyncError } from "../../../../facts/errors.js";
import { TransientError, type Warn } from "../../../../sources/driver.js";
import { type ConnectOptions, connect } from "../../../../sources/postgres/connect.js";
import { Secrets } from "../../../../sources/secrets.js";
import { labelError } from "./errors.js";
import { Session } from "./session.js";

const HEARTBEAT_MS = 5000;
const MAX_SILENT_BEATS = 5;

/**
 * The sessions with one database, which live and die together: when one is lost, `signal` aborts and all are closed. A
 * heartbeat keeps the server from taking them for abandoned, and notices a network that has gone silent.
 */
export class SessionGroup {
  readonly #broken = new AbortController();
  readonly #sessions = new Set<Session>();
  readonly #secrets: Secrets;
  readonly #warnings = new Set<string>();
  #closed: Promise<unknown> = Promise.resolve();

  constructor(
    readonly db: Database,
    private readonly onWarning: Warn,
    private readonly stop: AbortSignal,
  ) {
    this.#secrets = new Secrets(db.connectionString, db.secrets);
    // Every question that waits for a locked table listens.
    setMaxListeners(0, this.signal);
    const onStop = (): void => this.fail(stop.reason);
    this.onHeartbeat(() => this.#checkForSilence());
    this.signal.addEventListener("abort", () => {
      stop.removeEventListener("abort", onStop);
      this.#closed = Promise.all([...this.#sessions].map((session) => session.close()));
      if (stop.aborted) for (const session of this.#sessions) session.connection.destroy();
    });
    stop.addEventListener("abort", onStop);
    if (stop.aborted) onStop();
  }

  /** Aborts, with the cause, once the group is broken or closed. */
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

  /** Closes one session, and leaves the others open. */
  async closeSession(session: Session): Promise<void> {
    this.#sessions.delete(session);
    await session.close();
  }

  /** Runs `task` every few seconds, but never twice at once. If it throws, the group breaks. */
  onHeartbeat(task: () => void | Promise<void>): void {
    if (this.signal.aborted) return;
    let isRunning = false;
    const run = async (): Promise<void> => {
      if (isRunning) return;
      isRunning = true;
      try {
        await task();
      } catch (error) {
        this.fail(error);
      }
      isRunning = false;
    };
    const timer = setInterval(run, HEARTBEAT_MS).unref();
    this.signal.addEventListener("abort", () => clearInterval(timer));
  }

  fail(cause: unknown): void {
    this.#broken.abort(cause);
  }

  async close(): Promise<void> {
    this.fail(new FactsyncError("the connection was closed"));
    await this.#closed;
  }

  /** Gives each warning once. */
  warn(message: string): void {
    if (this.#warnings.has(message)) return;
    this.#warnings.add(message);
    this.onWarning(`db ${this.db.name}: ${this.hideSecrets(message)}`);
  }

  hideSecrets(text: string): string {
    return this.#secrets.hide(text);
  }

  /** The error for a caller: it names the db and shows no password. After a stop, it is the stop's own reason. */
  label(cause: unknown): unknown {
    return this.stop.aborted ? this.stop.reason : labelError(this.db, cause);
  }

  /** Runs `work`, and labels what it throws. */
  async labelled<T>(work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (cause) {
      throw this.label(cause);
    }
  }

  #checkForSilence(): void {
    for (const session of this.#sessions) {
      session.silentBeats++;
      if (session.silentBeats > MAX_SILENT_BEATS) {
        this.fail(new TransientError(`the server has not answered for ${(MAX_SILENT_BEATS * HEARTBEAT_MS) / 1000} s`));
        session.connection.destroy();
      } else if (session.silentBeats > 1) {
        this.#probe(session).catch((error: unknown) => {
          if (this.#sessions.has(session)) this.fail(error);
        });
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
        `select 1 from pg_stat_get_activity(${session.backendPid}) where wait_event_type is distinct from 'Client'`,
      );
      if (working.length > 0) session.silentBeats = 0;
    }
  }
}
