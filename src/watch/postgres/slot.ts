import pg from "pg";
import { TransientError } from "../../sources/driver.js";
import { isLockTimeout } from "../../sources/postgres/errors.js";
import { HEARTBEAT_MS, type Link } from "./link.js";
import { decode, type Message } from "./pgoutput.js";
import { publicationOf } from "./server.js";
import { ABANDONED_AFTER, type Session } from "./session.js";

const [DATA, KEEPALIVE, STATUS] = Buffer.from("wkr");
const DATA_HEADER_BYTES = 25;

/** Keys come in a spelling that reads back exactly under any settings. The timeouts free the slot if we freeze. */
const SETTINGS = `
  set client_encoding = 'UTF8';
  set datestyle = 'ISO';
  set intervalstyle = 'postgres';
  set extra_float_digits = 1;
  set statement_timeout = 0;
  set lock_timeout = '2s';
  set idle_session_timeout = ${ABANDONED_AFTER};
  set wal_sender_timeout = ${ABANDONED_AFTER}`;

/** Makes a slot that ends with its session, and hands on its messages until the link breaks. */
export async function follow(
  link: Link,
  session: Session,
  slot: string,
  onMessage: (message: Message) => void,
): Promise<void> {
  await session.query(SETTINGS);
  await session.query(`CREATE_REPLICATION_SLOT ${slot} TEMPORARY LOGICAL pgoutput NOEXPORT_SNAPSHOT`).catch((cause) => {
    if (!isLockTimeout(cause)) throw cause;
    throw new TransientError("the stream cannot start until a transaction that is open has ended", { cause });
  });

  let position = 0n;
  const wire = session.connection.client.connection;
  /** Nothing is ever asked for again, so all that has come may go from the log. */
  function acknowledge(wantsReply: boolean): void {
    const status = Buffer.alloc(34);
    status[0] = STATUS ?? 0;
    for (const at of [1, 9, 17]) status.writeBigUInt64BE(position, at);
    status[33] = Number(wantsReply);
    wire.stream.write(Buffer.concat([Buffer.from([0x64, 0, 0, 0, status.length + 4]), status]));
  }

  function receive(chunk: Buffer): void {
    session.silence = 0;
    const reached = chunk.readBigUInt64BE(1);
    if (reached > position) position = reached;
    if (chunk[0] === DATA) onMessage(decode(chunk.subarray(DATA_HEADER_BYTES)));
    if (chunk[0] === KEEPALIVE && chunk[17] === 1) acknowledge(false);
  }

  const publication = pg.escapeIdentifier(publicationOf(link.db)).replaceAll("'", "''");
  const options = `proto_version '1', publication_names '${publication}', messages 'true'`;
  const heartbeat = setInterval(() => acknowledge(true), HEARTBEAT_MS).unref();
  const streaming = session.run(
    (client) =>
      new Promise((_, reject) => {
        const ended = (): void => reject(new TransientError("the server ended the stream"));
        client.query({
          submit: () => wire.query(`START_REPLICATION SLOT ${slot} LOGICAL 0/0 (${options})`),
          handleCopyData({ chunk }: { chunk: Buffer }): void {
            try {
              receive(chunk);
            } catch (error) {
              link.fail(error);
            }
          },
          handleCommandComplete: ended,
          handleReadyForQuery: ended,
          handleError: reject,
        });
      }),
  );
  void streaming.catch((error: unknown) => link.fail(error)).finally(() => clearInterval(heartbeat));
}
