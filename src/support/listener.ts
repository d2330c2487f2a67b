import { once } from "node:events";
import { createServer, type RequestListener, type Server } from "node:http";
import { isIPv6 } from "node:net";
import { codeOf, FactsyncError, messageOf } from "../facts/errors.js";

/** Longer than clients keep an idle connection, or one would now and then send on a connection just closed. */
const KEEP_ALIVE_MS = 120_000;
/** How long a request in flight may delay a stop. */
const GRACE_MS = 5000;

export interface Listener {
  readonly url: string;
  /** Whether other machines are kept out. */
  readonly isLoopback: boolean;
  /** Takes no new connection, and lets requests in flight finish. */
  close(): Promise<void>;
}

export async function listen(handle: RequestListener, host: string, port: number): Promise<Listener> {
  const server = createServer({ keepAliveTimeout: KEEP_ALIVE_MS }, handle);
  try {
    await once(server.listen(port, host), "listening");
  } catch (cause) {
    throw new FactsyncError(`cannot listen on ${authority(host, port)}: ${explain(cause)}`, { cause });
  }
  const bound = server.address();
  if (bound === null || typeof bound === "string") throw new RangeError("the server has no port");
  return {
    url: `http://${authority(bound.address, bound.port)}`,
    isLoopback: /^(?:::1$|(?:::ffff:)?127\.)/.test(bound.address),
    close: () => close(server),
  };
}

async function close(server: Server): Promise<void> {
  // `close` ends the connections that are idle now, but not those that fall idle after their reply.
  const sweep = setInterval(() => server.closeIdleConnections(), 20);
  const deadline = setTimeout(() => server.closeAllConnections(), GRACE_MS);
  await once(server.close(), "close");
  clearInterval(sweep);
  clearTimeout(deadline);
}

function authority(host: string, port: number): string {
  return `${isIPv6(host) ? `[${host}]` : host}:${port}`;
}

function explain(cause: unknown): string {
  switch (codeOf(cause)) {
    case "EADDRINUSE":
      return "the port is in use. Stop what holds it, or choose another.";
    case "EACCES":
      return "this user may not use that port. Choose another.";
    case "EADDRNOTAVAIL":
    case "ENOTFOUND":
      return "that is not an address of this machine.";
    default:
      return messageOf(cause);
  }
}
