import type { Database, Entry } from "../../config/config.js";
import { FactsyncError } from "../../facts/errors.js";
import { asOutcome } from "../../plan/look.js";
import type { Context } from "../context.js";
import { databasesOf, kindOf } from "../sources/databases.js";
import type { Family } from "../state/family.js";
import { withTimeout } from "../support/tasks.js";

/** A standby waits this long before it takes over, so a database that hangs must not keep it for longer. */
const TIMEOUT_MS = 3000;
const TOO_SLOW = new FactsyncError("the login took too long");

/** The logins to the SQL databases that some families read, other than the one that holds their lock. */
export class LinkedLogins {
  readonly #entries: readonly Entry[];
  readonly #others: readonly Database[];

  constructor(
    private readonly context: Context,
    private readonly families: readonly Family[],
    home: Database,
  ) {
    this.#entries = families.flatMap(({ members }) => members);
    this.#others = databasesOf(this.#entries).filter((db) => db !== home);
  }

  /** For how long one of the families has not been able to read its sources. */
  get unreadForMs(): number {
    const now = this.context.run.clock.now();
    const starts = this.families.map(({ outage }) => (outage?.cause === "sources" ? outage.since : now));
    return now - Math.min(now, ...starts);
  }

  get isEmpty(): boolean {
    return this.#others.length === 0;
  }

  /** Tries each of them. */
  async allWork(signal: AbortSignal): Promise<boolean> {
    const { clock } = this.context.run;
    const tryToLogIn = (db: Database): Promise<unknown> =>
      withTimeout({ clock, signal }, TIMEOUT_MS, TOO_SLOW, (timeout) => this.#logIn(db, timeout)).catch(asOutcome);
    const outcomes = await Promise.all(this.#others.map(tryToLogIn));
    signal.throwIfAborted();
    return !outcomes.some((outcome) => outcome instanceof Error);
  }

  async #logIn(db: Database, signal: AbortSignal): Promise<void> {
    const opened = await this.context.connectors[kindOf(db, this.#entries)].openLocks?.(db, signal);
    if (opened?.kind === "session") opened.close();
  }
}
