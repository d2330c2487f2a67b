import pg from "pg";
import type { Database, Entry } from "../../../config/config.js";
import { codeOf, messageOf } from "../../../facts/errors.js";
import { printFact } from "../../../facts/print.js";
import type { ChangeStream, StreamOptions, StreamSnapshot } from "../contract.js";
import { Catalog } from "./catalog/catalog.js";
import { Fingerprint } from "./catalog/fingerprint.js";
import { checkIdentity, checkNewConnection, identify } from "./connection/identity.js";
import { retryWhileLocked } from "./connection/lock-retry.js";
import { askServer, obstaclesOf, POOLER_DECLARED, publicationOf } from "./connection/server.js";
import type { Session } from "./connection/session.js";
import { SessionGroup } from "./connection/session-group.js";
import { Comparer } from "./narrowing/compare.js";
import { planEntry, whyFiltered, whyUnpublished } from "./narrowing/plan.js";
import type { Query } from "./narrowing/query.js";
import { scansOf } from "./narrowing/scans.js";
import { KeyTracker } from "./replication/key-tracker.js";
import { WalRetention } from "./replication/retention.js";
import { Slot } from "./replication/slot.js";
import { KeyHistory } from "./snapshots/key-history.js";
import { Scheduler } from "./snapshots/scheduler.js";
import { SessionPool } from "./snapshots/session-pool.js";
import { emptyStream, PostgresStream } from "./stream.js";

/** The codes of a login that `pg_hba.conf` or a missing privilege forbids. */
const FORBIDDEN = /^(?:28000|42501)$/;
/** Every entry waits while one is planned, so a locked table soon fails the opening, and the caller polls meanwhile. */
const PLANNING_PATIENCE_SECONDS = 2;

export async function openStream(
  db: Database,
  entries: readonly Entry[],
  options: StreamOptions,
): Promise<ChangeStream> {
  const group = new SessionGroup(db, options.warn, options.signal);
  let stream: ChangeStream | undefined;
  try {
    stream = await group.labelled(() => start(group, entries, options.strict));
    return stream;
  } finally {
    if (!(stream instanceof PostgresStream)) await group.close();
  }
}

/** Finds out what can be streamed, and makes the slot. Every snapshot is taken after that, so none misses a commit. */
async function start(group: SessionGroup, entries: readonly Entry[], strict: boolean): Promise<ChangeStream> {
  const polled = new Map<Entry, string>();
  const pollAll = (reason: string): ChangeStream =>
    emptyStream(new Map(entries.map((entry) => [entry, polled.get(entry) ?? group.hideSecrets(reason)])));
  if (group.db.pooled) return pollAll(POOLER_DECLARED);

  const control = await group.open();
  const server = await askServer(control);
  const [obstacle] = obstaclesOf(server, control);
  if (server.publishesAll === null && !server.isStandby) {
    return pollAll(`there is no publication ${pg.escapeIdentifier(publicationOf(group.db))}; see watch --setup`);
  }
  if (obstacle) return pollAll(obstacle);

  const identity = await identify(control);
  await control.begin();
  const catalog = new Catalog(control);
  const queries = new Map<Entry, Query>();
  for (const entry of entries) {
    const plan = await retryWhileLocked(() => planEntry(entry, catalog), group.signal, PLANNING_PATIENCE_SECONDS);
    const reason = typeof plan === "string" ? plan : (whyFiltered(plan.tables) ?? whyUnpublished(plan.tables));
    if (reason !== undefined) polled.set(entry, group.hideSecrets(reason));
    else if (typeof plan !== "string") queries.set(entry, plan);
  }
  if (queries.size === 0) return emptyStream(polled);
  const fingerprint = await Fingerprint.take(group, catalog, server.version);
  await control.end();

  const replication = await openReplication(group);
  if (typeof replication === "string") return pollAll(replication);
  const sessions = await Promise.all([group.open(), group.open()]);
  // A list of hosts or a load balancer may send each connection to another server.
  for (const found of await Promise.all([replication, ...sessions].map(identify))) checkIdentity(identity, found);
  await Promise.all([control, ...sessions].map((session) => session.keepSettings()));

  const slot = new Slot(group, replication);
  const tables = new Set([...queries.values()].flatMap((query) => [...query.tables]));
  const tracker = new KeyTracker(group, control, slot, tables);
  await tracker.start();
  await warnOfScans(group, sessions[0], queries.values());

  const retention = new WalRetention(control, slot, (message) => group.warn(message));
  group.onHeartbeat(() => retention.check());
  group.onHeartbeat(() => checkNewConnection(group, identity));
  const scheduler = new Scheduler(group, new SessionPool(group, identity, sessions));
  const history = new KeyHistory<StreamSnapshot>();
  const comparers = new Map([...queries].map(([entry, query]) => [entry, new Comparer(query, strict)]));
  group.signal.throwIfAborted();
  return new PostgresStream(polled, { group, scheduler, history, fingerprint, comparers }, tracker, retention);
}

/** Gives the reason in place of a session if the server will not let us replicate. */
async function openReplication(group: SessionGroup): Promise<Session | string> {
  try {
    return await group.open({ replication: true });
  } catch (error) {
    if (!(error instanceof Error) || !FORBIDDEN.test(codeOf(error.cause) ?? "")) throw error;
    return `the server refuses us a replication connection (${messageOf(error.cause)})`;
  }
}

async function warnOfScans(group: SessionGroup, session: Session, queries: Iterable<Query>): Promise<void> {
  // The warning is only advice, so it is not worth a long wait.
  await session.begin("set local statement_timeout = '500ms'");
  for (const query of queries) {
    // A query that fails is reported by its first read.
    const scans = await scansOf(query, session).catch(() => []);
    if (scans.length === 0) continue;
    group.warn(
      `${printFact(query.entry.factType)}: each change will scan all of ${scans.join(" and ")}. ` +
        "Select ids with no cast or expression around them, and index them and the columns that they are joined by",
    );
  }
  await session.end();
}
