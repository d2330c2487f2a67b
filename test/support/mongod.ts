import { setTimeout as sleep } from "node:timers/promises";
import { type Document, MongoClient } from "mongodb";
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

export interface TestReplicaSet {
  /** For the database "app", with every member. Add `&readPreference=…` to read from secondaries. */
  readonly url: string;
  /** It stays the primary, and has the only vote, so its writes never wait for a secondary. */
  readonly primary: TestMongod;
  readonly secondaries: readonly TestSecondary[];
  /** Waits until a snapshot on each of these secondaries, by default all, would see what the primary has now. */
  caughtUp(...secondaries: TestSecondary[]): Promise<void>;
  stop(): Promise<void>;
}

/** Secondary number `n`, from 0, has the tag `name:s<n>`. */
export interface TestSecondary extends TestMongod {
  /** Stops applying the primary's writes, and still answers reads. */
  pause(): Promise<void>;
  /** Does nothing unless the secondary is paused. */
  resume(): Promise<void>;
}

/** A fresh mongod on loopback, with any other options: the one member of a replica set, or a standalone server. */
export async function startMongod(kind: "replica set" | "standalone", ...options: string[]): Promise<TestMongod> {
  const server = await launch(kind, options);
  if (kind === "replica set") await initiate(server, []);
  return server;
}

/** A fresh replica set on loopback: a primary, and secondaries that have caught up with it. */
export async function startReplicaSet(secondaryCount = 2): Promise<TestReplicaSet> {
  const start = (): Promise<TestMongod> => launch("replica set", ["--setParameter=enableTestCommands=1"]);
  const [primary, others] = await Promise.all([start(), Promise.all(Array.from({ length: secondaryCount }, start))]);
  const secondaries = others.map(pausable);
  // Left to choose whom to copy from, a new secondary can take 10 s about it.
  const source = { configureFailPoint: "forceSyncSourceCandidate", data: { hostAndPort: hostOf(primary) } };
  for (const { client } of secondaries) await client.db("admin").command({ ...source, mode: "alwaysOn" });
  await initiate(primary, secondaries);

  async function caughtUp(...chosen: TestSecondary[]): Promise<void> {
    const written = (await hello(primary)).lastWrite.opTime.ts;
    const hasWrite = (reply: Document): boolean =>
      reply.secondary && reply.lastWrite?.majorityOpTime?.ts.greaterThanOrEqual(written);
    for (const secondary of chosen.length > 0 ? chosen : secondaries) {
      while (!hasWrite(await hello(secondary))) await sleep(20);
    }
  }

  await caughtUp();
  const members = [primary, ...secondaries];
  return {
    url: `mongodb://${members.map(hostOf)}/app?replicaSet=set`,
    primary,
    secondaries,
    caughtUp,
    stop: async () => void (await Promise.all(members.map((member) => member.stop()))),
  };
}

function pausable(server: TestMongod): TestSecondary {
  const admin = server.client.db("admin");
  const configureFailPoint = "rsSyncApplyStop";
  return {
    ...server,
    async pause() {
      const { count } = await admin.command({ configureFailPoint, mode: "alwaysOn" });
      await admin.command({ waitForFailPoint: configureFailPoint, timesEntered: count + 1, maxTimeMS: 20_000 });
    },
    async resume() {
      await admin.command({ configureFailPoint, mode: "off" });
    },
  };
}

async function initiate(primary: TestMongod, secondaries: readonly TestMongod[]): Promise<void> {
  const others = secondaries.map((server, n) => ({
    _id: n + 1,
    host: hostOf(server),
    priority: 0,
    votes: 0,
    tags: { name: `s${n}` },
  }));
  const members = [{ _id: 0, host: hostOf(primary) }, ...others];
  const settings = { chainingAllowed: false, heartbeatIntervalMillis: 200 };
  await primary.client.db("admin").command({ replSetInitiate: { _id: "set", members, settings } });
  while (!(await hello(primary)).isWritablePrimary) {
    // A set of several would wait 10 s before its first election. The command fails until the member is ready.
    if (secondaries.length > 0)
      await primary.client
        .db("admin")
        .command({ replSetStepUp: 1 })
        .catch(() => {});
    await sleep(20);
  }
}

function hostOf({ port }: TestMongod): string {
  return `127.0.0.1:${port}`;
}

function hello({ client }: TestMongod): Promise<Document> {
  return client.db("admin").command({ hello: 1 });
}

async function launch(kind: "replica set" | "standalone", options: readonly string[]): Promise<TestMongod> {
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
