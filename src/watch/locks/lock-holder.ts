import { setMaxListeners } from "node:events";
import type { Database } from "../../config/config.js";
import { FactsyncError } from "../../facts/errors.js";
import { asOutcome } from "../../plan/look.js";
import { untilAborted } from "../../run/run.js";
import type { Context } from "../context.js";
import { ABANDONED_AFTER_SECONDS, type LockSession, type NoLocks } from "../sources/contract.js";
import type { Lease } from "../state/phase.js";
import { runTaskGroup, withTimeout } from "../support/tasks.js";
import type { LinkedLogins } from "./linked-logins.js";

const RENEW_EVERY_MS = 1000;
/** A lease ends well before the server could have given the lock to another watcher. */
const LEASE_MS = (ABANDONED_AFTER_SECONDS * 1000) / 2;
const LOG_IN_EVERY_MS = 5000;
/** A watcher that has not been able to log in for this long offers its locks to others. */
const LOGIN_PATIENCE_MS = 30_000;
/** The offer lasts long enough for a standby to try for the locks a few times. */
const OFFER_MS = 3 * RENEW_EVERY_MS;
/** An offer pauses the fact types that still work. So for the sake of another database, it is made only this often. */
const LINKED_OFFER_EVERY_MS = 5 * 60_000;
/** How long a watcher may take to move its locks after a switchover. */
const MOVE_MS = LOG_IN_EVERY_MS + 2 * RENEW_EVERY_MS;

export type LockState =
  | { readonly name: "unknown" }
  | { readonly name: "held"; readonly lease: Lease }
  | { readonly name: "held by another" }
  | { readonly name: "failed"; readonly error: string };

export interface LockOptions {
  readonly db: Database;
  readonly names: readonly string[];
  open(signal: AbortSignal): Promise<LockSession | NoLocks>;
  /** Whether another watcher has the locks of a database that these must go together with. */
  mustYield(): boolean;
  readonly linkedLogins: LinkedLogins;
  /** Called when another watcher may have held the locks for a moment, though our lease goes on. */
  onInterrupted(): void;
}

/**
 * Holds all of one database's locks, or none of them.
 *
 * The locks live on one session, which is pinged every second. The lease is valid only for half of the time for which
 * the server bears with a silent session, so a watcher that was frozen sends nothing once it wakes.
 *
 * Every few seconds a new session is opened, as a read would be. If it reaches another server, the locks move there. If
 * it cannot be opened for 30 s, the locks are released, and taken again only if no other watcher takes them. The
 * same is done if this watcher cannot log in to a linked database.
 */
export class LockHolder {
  #state: LockState = { name: "unknown" };
  #leaseLost = new AbortController();
  #session: LockSession | undefined;
  /** A session on the server that new connections now reach. */
  #nextSession: LockSession | undefined;
  #isLocked = false;
  #isLinkedOfferDue = false;
  #hasCheckedLinkedLogins = false;
  /** Times on the clock. */
  #expiresAt = 0;
  #loginFailingSince: number | undefined;
  #nextTryAt = 0;
  #linkedOfferAt = -Infinity;

  constructor(
    private readonly context: Context,
    private readonly options: LockOptions,
  ) {}

  get state(): LockState {
    return this.#state;
  }

  /** Returns only if the database can hold no lock. The lease is then valid for good. */
  async run(): Promise<NoLocks> {
    const { clock, signal } = this.context.run;
    for (;;) {
      const opened = await this.options.open(signal).catch(asOutcome);
      if (!(opened instanceof Error) && opened.kind === "no locks") {
        this.#setState({ name: "held", lease: { lost: signal, isValid: true } });
        return opened;
      }
      const failure = opened instanceof Error ? opened : await this.#hold(opened).catch(asOutcome);
      signal.throwIfAborted();
      this.#setState({ name: "failed", error: failure.message });
      await clock.sleep(RENEW_EVERY_MS, signal);
    }
  }

  async #hold(session: LockSession): Promise<never> {
    this.#session = session;
    this.#expiresAt = this.context.run.clock.now() + LEASE_MS;
    this.#loginFailingSince = undefined;
    try {
      return await runTaskGroup([this.context.run.signal], ({ signal, spawn }) => {
        spawn(() => this.#renewForever(signal));
        spawn(() => this.#logInForever(signal));
        spawn(() => this.#checkLinkedLoginsForever(signal));
      });
    } finally {
      this.#isLocked = false;
      this.#session.close();
      this.#nextSession?.close();
      this.#nextSession = undefined;
    }
  }

  async #renewForever(signal: AbortSignal): Promise<never> {
    const { clock } = this.context.run;
    const expired = new FactsyncError(`db ${this.options.db.name}: the lock was not renewed in time, and may be lost`);
    for (;;) {
      const started = clock.now();
      if (started >= this.#expiresAt) throw expired;
      const renew = (timeout: AbortSignal): Promise<void> => untilAborted(timeout, this.#renew(timeout));
      await withTimeout({ clock, signal }, this.#expiresAt - started, expired, renew);
      this.#expiresAt = started + LEASE_MS;
      await clock.sleep(RENEW_EVERY_MS, signal);
    }
  }

  async #renew(signal: AbortSignal): Promise<void> {
    const { clock } = this.context.run;
    const session = this.#moveToNextSession();
    session.lost.throwIfAborted();
    await session.ping();
    signal.throwIfAborted();
    const cannotLogIn = clock.now() - (this.#loginFailingSince ?? Infinity) >= LOGIN_PATIENCE_MS;
    if (this.#isLocked && (cannotLogIn || this.#isLinkedOfferDue)) return this.#offerLocks(session);
    if (this.options.mustYield()) return this.#yieldLocks(session);
    if (this.#isLocked || clock.now() < this.#nextTryAt) return;

    const isLocked = await session.tryLock(this.options.names);
    signal.throwIfAborted();
    const isTakeover = isLocked && this.#state.name === "held by another";
    if (isTakeover && !this.options.linkedLogins.isEmpty && !this.#hasCheckedLinkedLogins) {
      return this.#checkLinkedLoginsBeforeTakeover(session, signal);
    }
    if (isTakeover && !(await this.#canTakeOver(signal))) {
      await session.unlockAll();
      return;
    }
    this.#isLocked = isLocked;
    this.#isLinkedOfferDue = false;
    this.#hasCheckedLinkedLogins = false;
    if (!isLocked) this.#setState({ name: "held by another" });
    else if (this.#state.name === "held") this.options.onInterrupted();
    else this.#setState({ name: "held", lease: this.#newLease() });
  }

  #moveToNextSession(): LockSession {
    if (this.#nextSession !== undefined) {
      // A watcher that holds the locks on the old server gets the time to move first.
      if (this.#state.name === "held by another") this.#nextTryAt = this.context.run.clock.now() + MOVE_MS;
      this.#isLocked = false;
      this.#session?.close();
      this.#session = this.#nextSession;
      this.#nextSession = undefined;
    }
    if (this.#session === undefined) throw new RangeError("there is no session for the locks");
    return this.#session;
  }

  /** A standby must be able to log in, and to this very server: the other watcher may just have moved its locks. */
  async #canTakeOver(signal: AbortSignal): Promise<boolean> {
    await this.#logIn(signal);
    return this.#loginFailingSince === undefined && this.#nextSession === undefined;
  }

  /**
   * A standby that cannot log in to the linked databases would do no better than a watcher that is offering the locks,
   * so it lets the offer lapse. If the locks are still free then, that watcher has gone.
   */
  async #checkLinkedLoginsBeforeTakeover(session: LockSession, signal: AbortSignal): Promise<void> {
    await session.unlockAll();
    const doAllWork = await this.options.linkedLogins.allWork(signal);
    this.#hasCheckedLinkedLogins = true;
    if (!doAllWork) this.#nextTryAt = this.context.run.clock.now() + OFFER_MS + RENEW_EVERY_MS;
  }

  async #yieldLocks(session: LockSession): Promise<void> {
    this.#isLocked = false;
    this.#setState({ name: "held by another" });
    await session.unlockAll();
  }

  async #offerLocks(session: LockSession): Promise<void> {
    const { run } = this.context;
    const where = this.#isLinkedOfferDue ? " to another db that it needs" : "";
    run.warn(
      `db ${this.options.db.name}: this watcher has not been able to log in${where} for ${LOGIN_PATIENCE_MS / 1000} s, ` +
        "so it releases its locks. It takes them again if no other watcher does",
    );
    this.#isLocked = false;
    await session.unlockAll();
    this.#nextTryAt = run.clock.now() + OFFER_MS;
    if (this.#loginFailingSince !== undefined) this.#loginFailingSince = this.#nextTryAt;
  }

  async #checkLinkedLoginsForever(signal: AbortSignal): Promise<never> {
    const { clock } = this.context.run;
    const { linkedLogins } = this.options;
    for (;;) {
      await clock.sleep(LOG_IN_EVERY_MS, signal);
      const mayOffer = this.#isLocked && clock.now() - this.#linkedOfferAt >= LINKED_OFFER_EVERY_MS;
      if (!mayOffer || linkedLogins.unreadForMs < LOGIN_PATIENCE_MS) continue;
      this.#isLinkedOfferDue = !(await linkedLogins.allWork(signal));
      if (this.#isLinkedOfferDue) this.#linkedOfferAt = clock.now();
    }
  }

  async #logInForever(signal: AbortSignal): Promise<never> {
    const { clock } = this.context.run;
    for (;;) {
      await clock.sleep(LOG_IN_EVERY_MS, signal);
      await this.#logIn(signal);
    }
  }

  async #logIn(signal: AbortSignal): Promise<void> {
    const started = this.context.run.clock.now();
    const opened = await this.options.open(signal).catch(asOutcome);
    if (!(opened instanceof Error) && opened.kind === "session" && signal.aborted) opened.close();
    signal.throwIfAborted();
    if (opened instanceof Error) this.#noteFailedLogin(opened, started);
    else this.#noteLogin(opened);
  }

  #noteFailedLogin({ message }: Error, at: number): void {
    if (this.#loginFailingSince !== undefined) return;
    this.#loginFailingSince = at;
    this.context.log.warning(`${message}. The connections that are open go on being used.`);
  }

  #noteLogin(opened: LockSession | NoLocks): void {
    this.#loginFailingSince = undefined;
    if (opened.kind === "no locks") throw new FactsyncError(`db ${this.options.db.name}: ${opened.reason}`);
    const isSameServer = opened.server === this.#session?.server;
    this.#nextSession?.close();
    this.#nextSession = isSameServer ? undefined : opened;
    if (isSameServer) opened.close();
  }

  #newLease(): Lease {
    const lost = new AbortController();
    setMaxListeners(0, lost.signal);
    this.#leaseLost = lost;
    const isValid = (): boolean => {
      const isConnected = this.#session?.lost.aborted === false;
      const isOurs = this.#isLocked && !this.options.mustYield();
      return !lost.signal.aborted && isOurs && isConnected && this.context.run.clock.now() < this.#expiresAt;
    };
    return {
      lost: lost.signal,
      get isValid(): boolean {
        return isValid();
      },
    };
  }

  #setState(state: LockState): void {
    if (state.name === "held by another" && this.#state.name === state.name) return;
    if (state.name !== "held") this.#leaseLost.abort(new FactsyncError(`db ${this.options.db.name}: the lock is lost`));
    this.#state = state;
    this.context.changed.notify();
  }
}
