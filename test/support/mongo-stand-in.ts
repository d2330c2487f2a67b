import { createServer, type Socket } from "node:net";
import { createServer as createTlsServer, type TlsOptions } from "node:tls";
import { aggregate } from "mingo";
import { type Document, Long, Timestamp } from "mongodb";
import { serveMongo } from "./mongo-wire.js";
import { listen } from "./ports.js";

const FIRST_BATCH = 101;
const LATER_BATCHES = 2000;

type Collections = ReadonlyMap<string, readonly Document[]>;

export interface StandInOptions {
  /** A server outside any replica set, which refuses snapshot reads. */
  readonly standalone?: boolean;
  readonly tls?: TlsOptions;
}

/** A stand-in for mongod with one database: real BSON, cursors and snapshots, with mingo evaluating the queries. */
export class MongoStandIn {
  port = 0;
  /** Every command received. */
  readonly commands: Document[] = [];
  readonly cursors = new Map<number, Document[]>();
  /** May answer a command in the server's place. */
  intercept: (command: Document) => Document | undefined = () => undefined;
  /** Overrides what `hello` says. */
  says: Document = {};
  /** The data after each write. A cluster time is an index. */
  readonly #history: Collections[] = [new Map()];
  readonly #sockets = new Set<Socket>();
  readonly #server;
  readonly #standalone: boolean;

  private constructor({ standalone = false, tls }: StandInOptions) {
    const accept = (socket: Socket): void => {
      this.#sockets.add(socket);
      serveMongo(socket, (command) => this.#answer(command));
    };
    this.#standalone = standalone;
    this.#server = tls ? createTlsServer(tls, accept) : createServer(accept);
  }

  static async start(options: StandInOptions = {}): Promise<MongoStandIn> {
    const standIn = new MongoStandIn(options);
    standIn.port = await listen(standIn.#server);
    return standIn;
  }

  get url(): string {
    return `mongodb://127.0.0.1:${this.port}/app`;
  }

  insert(collection: string, documents: readonly Document[]): void {
    const now = new Map(this.#history.at(-1));
    this.#history.push(now.set(collection, [...(now.get(collection) ?? []), ...documents]));
  }

  stop(): void {
    for (const socket of this.#sockets) socket.destroy();
    this.#server.close();
  }

  #answer(command: Document): Document {
    this.commands.push(command);
    try {
      return this.intercept(command) ?? { ...this.#run(command), ok: 1 };
    } catch (error) {
      return { ok: 0, code: 2, errmsg: String(error) };
    }
  }

  #run(command: Document): Document {
    const [name = ""] = Object.keys(command);
    switch (name.toLowerCase()) {
      case "hello":
      case "ismaster":
        return this.#hello();
      case "create":
      case "insert":
        this.insert(command[name], command.documents ?? []);
        return { n: command.documents?.length };
      case "listcollections": {
        const firstBatch = [...(this.#history.at(-1)?.keys() ?? [])].map((name) => ({ name, type: "collection" }));
        return { cursor: { id: Long.ZERO, ns: "app.$cmd", firstBatch } };
      }
      case "find":
        return this.#open(command, command.find, [{ $match: command.filter }, { $project: command.projection }]);
      case "aggregate":
        return this.#open(command, command.aggregate, command.pipeline);
      case "getmore":
        return { cursor: this.#batch(Number(command.getMore), command.collection, "nextBatch", LATER_BATCHES) };
      case "killcursors":
        for (const id of command.cursors) this.cursors.delete(Number(id));
        return {};
      case "ping":
      case "endsessions":
        return {};
      default:
        throw new Error(`no such command: ${name}`);
    }
  }

  #hello(): Document {
    const me = `127.0.0.1:${this.port}`;
    return {
      ...(!this.#standalone && { setName: "set", hosts: [me], primary: me, me }),
      helloOk: true,
      ismaster: true,
      isWritablePrimary: true,
      minWireVersion: 0,
      maxWireVersion: 21,
      maxBsonObjectSize: 16 * 1024 * 1024,
      maxMessageSizeBytes: 48_000_000,
      maxWriteBatchSize: 100_000,
      logicalSessionTimeoutMinutes: 30,
      ...this.says,
    };
  }

  #open({ readConcern }: Document, collection: string, pipeline: Document[]): Document {
    const snapshot = readConcern?.level === "snapshot";
    if (snapshot && this.#standalone) throw new Error("node needs to be a replica set member to use readConcern");
    const time: number = readConcern?.atClusterTime?.t ?? this.#history.length - 1;
    const collectionResolver = (name: string): Document[] => [...(this.#history[time]?.get(name) ?? [])];
    const id = this.commands.length;
    this.cursors.set(id, aggregate(collectionResolver(collection), pipeline, { collectionResolver }));
    const batch = this.#batch(id, collection, "firstBatch", FIRST_BATCH);
    return { cursor: { ...batch, ...(snapshot && { atClusterTime: new Timestamp({ t: time, i: 0 }) }) } };
  }

  #batch(id: number, collection: string, key: string, size: number): Document {
    const left = this.cursors.get(id);
    if (!left) throw new Error(`cursor id ${id} not found`);
    const documents = left.splice(0, size);
    if (left.length === 0) this.cursors.delete(id);
    return { id: Long.fromNumber(left.length === 0 ? 0 : id), ns: `app.${collection}`, [key]: documents };
  }
}
