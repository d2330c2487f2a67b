import { type Document, MongoClient } from "mongodb";
import { MongoStandIn } from "./mongo-stand-in.js";
import { mongod, startMongod, type TestMongod } from "./mongod.js";

export interface TestMongo extends TestMongod {
  /** Adds documents, making the collection if need be. */
  insert(collection: string, documents: readonly Document[]): Promise<void>;
}

/** A replica set of one: a real server if mongod is on PATH, and otherwise the stand-in. */
export async function startMongo(): Promise<TestMongo> {
  const server = await (mongod ? startMongod("replica set") : startStandIn());
  const db = server.client.db();
  return {
    ...server,
    async insert(collection, documents) {
      if (documents.length === 0) await db.createCollection(collection);
      else await db.collection(collection).insertMany(documents);
    },
  };
}

async function startStandIn(): Promise<TestMongod> {
  const standIn = await MongoStandIn.start();
  const url = `${standIn.url}?directConnection=true`;
  const client = await new MongoClient(url).connect();
  return {
    url,
    port: standIn.port,
    client,
    async stop() {
      await client.close();
      standIn.stop();
    },
  };
}
