import { once } from "node:events";
import { connect as connectSocket, Socket } from "node:net";
import pg from "pg";
import { FactsyncError } from "../../facts/errors.js";
import { bestEffort, stoppable } from "../driver.js";
import type { Way } from "./settings.js";

const CANCEL_REQUEST = 80_877_102;

/** One open socket to a server, logged in. */
export interface Wire {
  readonly client: pg.Client;
  /** Why the connection broke, once it has. */
  readonly lost: () => Error | undefined;
  /** Asks the server to stop the running query. Merely closing the socket goes unnoticed until it next sends a row. */
  cancel(): Promise<void>;
  destroy(): void;
}

export async function connectOnce(way: Way, signal: AbortSignal): Promise<Wire> {
  const socket = new Socket();
  const client = new pg.Client({ ...way, stream: () => socket });
  const destroy = (): void => void socket.destroy();

  let lost: Error | undefined;
  client.on("error", (error) => {
    lost ??= error;
  });
  const request = Buffer.alloc(16);
  client.connection.once("backendKeyData", (key: { processID: number; secretKey: number }) => {
    for (const [i, word] of [request.length, CANCEL_REQUEST, key.processID, key.secretKey].entries()) {
      request.writeInt32BE(word, i * 4);
    }
  });

  if (way.requireChannelBinding) requireChannelBinding(client.connection);

  try {
    await stoppable(signal, destroy, () => client.connect());
  } catch (error) {
    destroy();
    throw error;
  }

  // By address, since the host's name may stand for several servers.
  const address = socket.remoteAddress
    ? { host: socket.remoteAddress, port: client.port }
    : { path: `${client.host}/.s.PGSQL.${client.port}` };
  async function cancel(): Promise<void> {
    const side = connectSocket(address).resume();
    side.write(request);
    // The server hangs up once it has acted; waiting for that keeps the request from hitting a later query.
    await bestEffort(once(side, "close"));
    side.destroy();
  }
  return { client, lost: () => lost, cancel, destroy };
}

/** pg binds the channel when it can, but would go on without. This hangs up instead, before any password is sent. */
function requireChannelBinding(wire: pg.Connection): void {
  let proven = false;
  const refuse = (): void => {
    const error = new FactsyncError("channel_binding=require, but the server did not offer it");
    wire.stream.destroy();
    wire.emit("error", error);
  };
  wire.once("authenticationCleartextPassword", refuse).once("authenticationMD5Password", refuse);
  wire.once("authenticationSASL", ({ mechanisms }: { mechanisms: string[] }) => {
    if (!mechanisms.includes("SCRAM-SHA-256-PLUS") || !("encrypted" in wire.stream)) refuse();
  });
  wire.once("authenticationSASLFinal", () => {
    proven = true;
  });
  wire.once("authenticationOk", () => proven || refuse());
}
