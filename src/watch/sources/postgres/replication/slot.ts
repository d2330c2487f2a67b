import { randomBytes } from "node:crypto";
import pg from "pg";
import { TransientError } from "../../../../sources/driver.js";
import { isLockTimeout } from "../../../../sources/postgres/errors.js";
import { publicationOf } from "../connection/server.js";
import { ABANDONED_AFTER, liftTransactionTimeout, type Session } from "../connection/session.js";
import type { SessionGroup } from "../connection/session-group.js";
import { decode, type Message } from "./pgoutput.js";

const COPY_DATA = "d".charCodeAt(0);
const WAL_DATA = "w".charCodeAt(0);
const KEEPALIVE = "k".charCodeAt(0);
const STATUS_UPDATE = "r".charCodeAt(0);
const WAL_DATA_HEADER_BYTES = 25;
const KEEPALIVE_WANTS_REPLY_AT = 17;

/** Keys come in a spelling that reads back exactly under any settings. The timeouts free the slot if we freeze. */
const SETTINGS = `
  set client_encoding = 'UTF8';
  set datestyle = 'ISO';
  set intervalstyle = 'postgres';
  set extra_float_digits = 1;
  set statement_timeout = 0;
  set lock_timeout = '2s';
  set idle_session_timeout = ${ABANDONED_AFTER};
  set wal_sender_timeout = ${ABANDONED_AFTER};
  ${liftTransactionTimeout("session")}`;

export interface SlotListener {
  onMessage(message: Message): void;
  /** Called when the server has said how far it has decoded. */
  onProgress(): void;
}

/**
 * A replication slot that ends with its session, and the client's side of the streaming replication protocol:
 * https://www.postgresql.org/docs/current/protocol-replication.html
 */
export class Slot {
  readonly name = `factsync_${randomBytes(8).toString("hex")}`;
  #received = 0n;
  #decoded = 0n;

  constructor(
    private readonly group: SessionGroup,
    private readonly session: Session,
  ) {}

  /** Every transaction whose commit lies before this position in the log has been delivered. */
  get decodedPosition(): bigint {
    return this.#decoded;
  }

  /** Makes the slot. Every later commit goes to the listener, until the group breaks. */
  async start(listener: SlotListener): Promise<void> {
    const { group, session } = this;
    await session.query(SETTINGS);
    try {
      await session.query(`CREATE_REPLICATION_SLOT ${this.name} TEMPORARY LOGICAL pgoutput NOEXPORT_SNAPSHOT`);
    } catch (cause) {
      if (!isLockTimeout(cause)) throw cause;
      throw new TransientError("the stream cannot start until a transaction that is open has ended", { cause });
    }
    session.run((client) => this.#stream(client, listener)).catch((error: unknown) => group.fail(error));
    group.onHeartbeat(() => this.requestProgress());
  }

  /** Asks the server to say how far it has decoded. That writes nothing to the log. */
  requestProgress(): void {
    this.#acknowledge(true);
  }

  #stream(client: pg.Client, listener: SlotListener): Promise<never> {
    const publication = pg.escapeIdentifier(publicationOf(this.group.db)).replaceAll("'", "''");
    const options = `proto_version '1', publication_names '${publication}', messages 'true'`;
    return new Promise((_, reject) => {
      const ended = (): void => reject(new TransientError("the server ended the stream"));
      client.query({
        submit: () => client.connection.query(`START_REPLICATION SLOT ${this.name} LOGICAL 0/0 (${options})`),
        handleCopyData: ({ chunk }: { chunk: Buffer }): void => {
          try {
            this.#receive(chunk, listener);
          } catch (error) {
            this.group.fail(error);
          }
        },
        handleCommandComplete: ended,
        handleReadyForQuery: ended,
        handleError: reject,
      });
    });
  }

  #receive(chunk: Buffer, listener: SlotListener): void {
    this.session.silentBeats = 0;
    const position = chunk.readBigUInt64BE(1);
    if (position > this.#received) this.#received = position;
    if (chunk[0] === WAL_DATA) listener.onMessage(decode(chunk.subarray(WAL_DATA_HEADER_BYTES)));
    if (chunk[0] !== KEEPALIVE) return;
    if (position > this.#decoded) this.#decoded = position;
    if (chunk[KEEPALIVE_WANTS_REPLY_AT] === 1) this.#acknowledge(false);
    listener.onProgress();
  }

  /** Nothing is ever asked for again, so all that has come is reported as written, flushed and applied. */
  #acknowledge(wantsReply: boolean): void {
    const status = Buffer.alloc(34);
    status[0] = STATUS_UPDATE;
    for (const at of [1, 9, 17]) status.writeBigUInt64BE(this.#received, at);
    status[33] = Number(wantsReply);
    const header = Buffer.from([COPY_DATA, 0, 0, 0, status.length + 4]);
    this.session.connection.client.connection.stream.write(Buffer.concat([header, status]));
  }
}
