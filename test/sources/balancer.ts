import { connect, createServer } from "node:net";
import { pipeline } from "node:stream";
import { onTestFinished } from "vitest";
import { listen } from "../support/ports.js";

export interface Balancer {
  readonly port: number;
  /** The loopback port that new connections are passed to. */
  target: number;
}

/** One address in front of several servers, for as long as the current test runs. */
export async function startBalancer(target: number): Promise<Balancer> {
  const balancer = { port: 0, target };
  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ port: balancer.target, host: "127.0.0.1", noDelay: true });
    pipeline(client, upstream, client, () => {});
  });
  balancer.port = await listen(server);
  onTestFinished(() => void server.close());
  return balancer;
}
