import { messageOf } from "../../../../facts/errors.js";
import { checkIdentity, type Identity, identify } from "../connection/identity.js";
import type { Session } from "../connection/session.js";
import type { SessionGroup } from "../connection/session-group.js";

/** With the control and replication connections, a stream has at most a dozen. */
export const MAX_SESSIONS = 10;

/**
 * The sessions that can hold a snapshot. It opens one when none is spare, and closes those that go unused, but for
 * one. After the server has refused a connection, it does not ask again until the next heartbeat.
 */
export class SessionPool {
  /** The most recently used is last. */
  readonly #spare: Session[] = [];
  /** The spare sessions that nobody has taken since the last heartbeat. */
  #unused = new Set<Session>();
  #taken = 0;
  #isOpening = false;
  #isRefused = false;
  /** Called when a session has become spare, or when it turns out that none will be opened. */
  onChange: () => void = () => {};

  constructor(
    private readonly group: SessionGroup,
    private readonly identity: Identity,
    sessions: readonly Session[],
  ) {
    this.#spare.push(...sessions);
    group.onHeartbeat(() => this.#closeUnused());
  }

  /**
   * Takes a spare session, unless `limit` sessions are taken already. "Opening" means that one is on its way, and
   * "exhausted" that only the return of one can help.
   */
  take(limit: number): Session | "opening" | "exhausted" {
    if (this.#taken >= limit) return "exhausted";
    const session = this.#spare.pop();
    if (session) {
      this.#taken++;
      this.#unused.delete(session);
      return session;
    }
    if (this.#isRefused) return "exhausted";
    if (!this.#isOpening) this.#open().catch((error: unknown) => this.group.fail(error));
    return "opening";
  }

  /** Ends the session's transaction. The next user need not wait for that, since a session runs its work in turn. */
  giveBack(session: Session): void {
    session.end().catch((error: unknown) => {
      // A spare session may be closed before the server has answered, which ends the transaction just as well.
      if (!session.isClosed) this.group.fail(error);
    });
    this.#taken--;
    this.#spare.push(session);
  }

  async #open(): Promise<void> {
    this.#isOpening = true;
    const session = await this.group.open().catch((error: unknown) => this.#noteRefusal(error));
    if (session) {
      checkIdentity(this.identity, await identify(session));
      await session.keepSettings();
      this.#spare.push(session);
    }
    this.#isOpening = false;
    this.onChange();
  }

  #noteRefusal(error: unknown): undefined {
    this.group.signal.throwIfAborted();
    this.#isRefused = true;
    this.group.warn(`the stream goes on with the connections that it has, as it gets no other: ${messageOf(error)}`);
  }

  #closeUnused(): void {
    this.#isRefused = false;
    for (const session of this.#unused) {
      if (this.#spare.length === 1) break;
      this.#spare.splice(this.#spare.indexOf(session), 1);
      void this.group.closeSession(session);
    }
    this.#unused = new Set(this.#spare);
  }
}
