import {
  type ClientSession,
  type Document,
  MongoClient,
  type MongoClientOptions,
  MongoCompatibilityError,
} from "mongodb";
import type { Database } from "../../config/config.js";
import { FactsyncError } from "../../facts/errors.js";
import { parseConnectionString } from "../connection-string.js";
import { CONNECT_TIMEOUT_MS, KEEPALIVE_MS, type Reading, stoppable, type Warn } from "../driver.js";
import { blockMode, trustedCertificates } from "../tls.js";
import { hello } from "./member.js";
import { impliesTls, refuseUnheard, withOneHost, withoutUnsupported } from "./options.js";

/** MongoDB 5.0, the first to offer snapshot reads outside a transaction. */
const SNAPSHOT_WIRE_VERSION = 13;

/** A client that has yet to connect. The driver reads the URL, TLS options and all, as it does for the application. */
export function createClient(db: Database, warn: Warn): MongoClient {
  return clientWith(db, warn, {});
}

/**
 * A client for one member of the replica set that `discovered` has found. The driver has no other way to send every
 * query to the same secondary. What a `mongodb+srv` URL implied, or got from DNS, is taken from `discovered`.
 */
export function createMemberClient(db: Database, discovered: MongoClient, address: string): MongoClient {
  const { tls, credentials } = discovered.options;
  const member = { ...db, connectionString: withOneHost(db.connectionString.trim(), address) };
  const options = { directConnection: true, tls, ...(credentials && { authSource: credentials.source }) };
  // The first client has given the same warnings.
  return clientWith(member, () => {}, options);
}

function clientWith({ connectionString, ssl }: Database, warn: Warn, overrides: MongoClientOptions): MongoClient {
  const settings = parseConnectionString(connectionString);
  const given = new Set([...settings.keys()].map((name) => name.toLowerCase()));
  // The driver would pick "test".
  if (!given.has("dbname")) {
    throw new FactsyncError(
      "the connection string names no database; add it after the host: mongodb://host/app. " +
        "If the user is defined in admin, as most are, also add ?authSource=admin",
    );
  }
  refuseUnheard(connectionString);
  const defaults = {
    appName: "factsync",
    connectTimeoutMS: CONNECT_TIMEOUT_MS,
    serverSelectionTimeoutMS: CONNECT_TIMEOUT_MS,
    keepAliveInitialDelay: KEEPALIVE_MS,
  } satisfies MongoClientOptions;
  const options = {
    ...Object.fromEntries(Object.entries(defaults).filter(([name]) => !given.has(name.toLowerCase()))),
    tls: blockMode(ssl) === "require" || impliesTls(connectionString) || undefined,
    ca: trustedCertificates(ssl?.caFile, ssl?.useSystemCerts === true),
    ...overrides,
  };
  return new MongoClient(withoutUnsupported(connectionString.trim(), warn), options);
}

/** The driver would look for a better server until its timeout, even when the one that it has found is too old. */
export async function connect(client: MongoClient, { warn, signal }: Reading): Promise<void> {
  let last: Error | undefined;
  const tooOld = new Promise((_, reject) => {
    client.on("serverHeartbeatFailed", ({ failure }) => {
      last = failure;
      if (failure instanceof MongoCompatibilityError) reject(failure);
    });
  });
  const explain = (): unknown => last && warn(`had yet to connect: ${last.message}`);
  await stoppable(signal, explain, () => Promise.race([client.connect(), tooOld]));
}

/**
 * A session whose reads all see one moment, where the deployment can give that. Otherwise none, since some servers
 * have no sessions.
 */
export async function startSession(client: MongoClient): Promise<ClientSession | undefined> {
  return readsSnapshot(client, await hello(client)) ? client.startSession({ snapshot: true }) : undefined;
}

/** Whether reads see only the writes that a majority of the members has. */
export function readsAtMajority(client: MongoClient, reply: Document): boolean {
  return readsSnapshot(client, reply) || client.readConcern?.level === "majority";
}

/** It takes a replica set or a sharded cluster. A read concern in the URL is the user's choice to do without. */
function readsSnapshot(client: MongoClient, reply: Document): boolean {
  const replicated = reply.setName !== undefined || reply.msg === "isdbgrid";
  const hasSessions = Boolean(reply.logicalSessionTimeoutMinutes);
  const wanted = (client.readConcern?.level ?? "snapshot") === "snapshot";
  return wanted && replicated && hasSessions && reply.maxWireVersion >= SNAPSHOT_WIRE_VERSION;
}
