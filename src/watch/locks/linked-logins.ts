import type { Database } from "../../config/config.js";
import { FactsyncError } from "../../facts/errors.js";
import { asOutcome } from "../../plan/look.js";
import type { Context } from "../context.js";
import { kindOf } from "../sources/databases.js";
import type { Family } from "../state/family.js";
import { withTimeout } from "../support/tasks.js";

/** A standby waits this long before it takes over, so a database that hangs must not keep it for longer. */
const TIMEOUT_MS = 3000;
const TOO_SLOW = new FactsyncError("the login took too long");

/** The logins to the SQL databases that some families read, other than the one that holds their lock. */
export class LinkedLogins {
  constructor(
    private readonly context: Context,
    private readonly families: readonly Family[],
    private readonly home: Database,
  ) {}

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

  get #others(): Database[] {
    return [...new Set(this.families.flatMap(({ dbs }) => dbs))].filter((db) => db !== this.home);
  }

  async #logIn(db: Database, signal: AbortSignal): Promise<void> {
    const entries = this.families.flatMap(({ members }) => members);
    const opened = await this.context.connectors[kindOf(db, entries)].openLocks?.(db, signal);
    if (opened?.kind === "session") opened.close();
  }
}
