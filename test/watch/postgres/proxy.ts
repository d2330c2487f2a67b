import { connect, createServer, type Socket } from "node:net";
import { onTestFinished } from "vitest";
import { listen } from "../../support/ports.js";
import type { TestPostgres } from "../../support/postgres.js";

/** The type and the length of the message in which the server gives its process id. */
const BACKEND_KEY_DATA = Buffer.from([0x4b, 0, 0, 0, 12]);

export interface Proxy {
  readonly url: string;
  /** Where new connections go. Those that are open stay where they are. */
  target: TestPostgres;
  /** Is awaited before each new connection is passed on. */
  beforeConnecting?: () => Promise<unknown>;
}

/** An address on loopback that can move to another server. It can also make up process ids, as Neon's proxy does. */
export async function startProxy(target: TestPostgres, { makesUpPid = false } = {}): Promise<Proxy> {
  const proxy: Proxy = { url: "", target };
  const sockets = new Set<Socket>();
  const server = createServer({ noDelay: true }, async (client) => {
    sockets.add(client);
    client.on("error", () => {});
    await proxy.beforeConnecting?.();
    if (client.destroyed) return;
    const upstream = connect({ port: proxy.target.port, host: "127.0.0.1", noDelay: true });
    client.on("close", () => upstream.destroy());
    upstream.on("error", () => client.destroy());
    let isPidToCome = makesUpPid;
    upstream.on("data", (bytes) => {
      const at = isPidToCome ? bytes.indexOf(BACKEND_KEY_DATA) : -1;
      if (at !== -1) {
        bytes.writeInt32BE(2 ** 30, at + BACKEND_KEY_DATA.length);
        isPidToCome = false;
      }
      client.write(bytes);
    });
    upstream.on("end", () => client.end());
    client.pipe(upstream);
  });
  proxy.url = target.url.replace(String(target.port), String(await listen(server)));
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  return proxy;
}
