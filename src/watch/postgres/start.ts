import pg from "pg";
import type { Entry } from "../../config/config.js";
import { codeOf, messageOf } from "../../facts/errors.js";
import { printFact } from "../../facts/print.js";
import { TransientError } from "../../sources/driver.js";
import { Catalog } from "./catalog.js";
import { Feed } from "./feed.js";
import { Fingerprint } from "./fingerprint.js";
import type { Link } from "./link.js";
import { planEntry, whyFiltered, whyUnpublished } from "./plan.js";
import type { Query } from "./query.js";
import { scansOf } from "./scans.js";
import { areOnOneServer, askServer, obstaclesOf, publicationOf } from "./server.js";
import { Snapshots } from "./snapshots.js";

/** `pg_hba.conf` or a missing privilege. */
const REFUSED = /^(?:28000|42501)$/;

export interface Started {
  readonly polled: ReadonlyMap<Entry, string>;
  /** Missing if nothing is streamed. */
  readonly live?: { readonly queries: readonly Query[]; readonly feed: Feed; readonly snapshots: Snapshots };
}

/** Finds out what can be streamed, makes the slot, and then takes the first snapshot. */
export async function start(link: Link, entries: readonly Entry[]): Promise<Started> {
  const polled = new Map<Entry, string>();
  const pollAll = (reason: string): Started => ({
    polled: new Map(entries.map((entry) => [entry, polled.get(entry) ?? link.hide(reason)])),
  });

  const control = await link.open();
  const server = await askServer(control);
  const [obstacle] = obstaclesOf(server, control);
  if (server.publishesAll === null && !server.isStandby) {
    return pollAll(`there is no publication ${pg.escapeIdentifier(publicationOf(link.db))}; see watch --setup`);
  }
  if (obstacle) return pollAll(obstacle);

  await control.begin();
  const catalog = new Catalog(control);
  const queries: Query[] = [];
  for (const entry of entries) {
    const plan = await planEntry(entry, catalog);
    const reason = typeof plan === "string" ? plan : (whyFiltered(plan.tables) ?? whyUnpublished(plan.tables));
    if (reason !== undefined) polled.set(entry, link.hide(reason));
    else if (typeof plan !== "string") queries.push(plan);
  }
  if (queries.length === 0) return { polled };
  const fingerprint = await Fingerprint.take(catalog, server.version);
  await control.end();

  const replication = await link.open({ replication: true }).catch((error: unknown) => {
    if (error instanceof Error && REFUSED.test(codeOf(error.cause) ?? "")) return messageOf(error.cause);
    throw error;
  });
  if (typeof replication === "string")
    return pollAll(`the server refuses us a replication connection (${replication})`);
  const [first, spare] = await Promise.all([link.open(), link.open()]);
  if (!(await areOnOneServer([control, replication, first, spare]))) {
    throw new TransientError("our connections reached different servers; streaming needs them all on the primary");
  }

  const feed = new Feed(link, control, new Set(queries.flatMap(({ tables }) => [...tables])));
  await feed.start(replication);
  const snapshots = await Snapshots.take({ link, feed, fingerprint, queries }, first, spare);

  for (const query of queries) {
    // A query that fails is reported by its first read.
    const scans = await scansOf(query, first).catch(() => []);
    if (scans.length === 0) continue;
    link.warn(
      `${printFact(query.entry.factType)}: each change will scan all of ${scans.join(" and ")}. ` +
        "Select ids with no cast or expression around them, and index them and the columns that they are joined by",
    );
  }
  link.signal.throwIfAborted();
  return { polled, live: { queries, feed, snapshots } };
}
