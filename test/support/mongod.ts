import { setTimeout as sleep } from "node:timers/promises";
import { MongoClient } from "mongodb";
import { Daemon, onPath } from "./daemon.js";

/** Debian has no package of it, so even CI may do without, unless it says otherwise. */
export const mongod = onPath("mongod");
if (!mongod && process.env.FACTSYNC_REQUIRE_MONGOD) {
  throw new Error("FACTSYNC_REQUIRE_MONGOD is set, but mongod is not on PATH");
}

export interface TestMongod {
  /** For the database "app". It is direct, or the driver would follow the server's own address around a relay. */
  readonly url: string;
  readonly port: number;
  /** Its writes return once a snapshot would see them. */
  readonly client: MongoClient;
  stop(): Promise<void>;
}

/** A fresh mongod on loopback, with any other options: the one member of a replica set, or a standalone server. */
export async function startMongod(kind: "replica set" | "standalone", ...options: string[]): Promise<TestMongod> {
  const daemon = new Daemon("mongod");
  const common = [`--dbpath=${daemon.folder}`, "--bind_ip=127.0.0.1", "--nounixsocket", "--wiredTigerCacheSizeGB=0.25"];
  if (kind === "replica set") common.push("--replSet=set", "--oplogSize=64");
  const port = await daemon.start({
    program: mongod ?? "mongod",
    args: (port) => [...common, ...options, `--port=${port}`],
    ready: /Waiting for connections/,
    stopSignal: "SIGKILL",
  });

  const url = `mongodb://127.0.0.1:${port}/app?directConnection=true`;
  const client = await new MongoClient(url, { writeConcern: { w: "majority" } }).connect();
  if (kind === "replica set") {
    const admin = client.db("admin");
    await admin.command({ replSetInitiate: { _id: "set", members: [{ _id: 0, host: `127.0.0.1:${port}` }] } });
    while (!(await admin.command({ hello: 1 })).isWritablePrimary) await sleep(20);
  }
  return {
    url,
    port,
    client,
    async stop() {
      await client.close();
      await daemon.stop();
    },
  };
}
