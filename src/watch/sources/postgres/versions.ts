import type { Database, Entry } from "../../../config/config.js";
import { TransientError } from "../../../sources/driver.js";
import { callsOf } from "./catalog/calls.js";
import { IDENTITY } from "./connection/identity.js";
import type { Session } from "./connection/session.js";
import { SessionGroup } from "./connection/session-group.js";
import { isName, tokenize } from "./sql/tokens.js";
import { arrayOf, only } from "./sql/values.js";

const TIMEOUT_MS = 3000;

/**
 * Every commit moves the snapshot, but a standby's does not say what it has replayed. A crash empties unlogged tables
 * with no commit and may leave the start time as it was, but it resets the statistics.
 */
const VERSION = `
  select case when not pg_is_in_recovery()
    then concat_ws(' ', pg_current_snapshot(), pg_stat_get_bgwriter_stat_reset_time(), ${IDENTITY}) end as version`;

/** Whether each query's rows change only by a commit. A new view or function is a commit too, so a version fixes that. */
interface Findings {
  readonly version: string;
  readonly byQuery: Map<string, boolean>;
}

const lastFindings = new WeakMap<Database, Findings>();

/** Tells a poller when a read would be in vain. While the server is idle, that costs one connection and one query. */
export async function versionsOf(
  db: Database,
  entries: readonly Entry[],
  signal: AbortSignal,
): Promise<ReadonlyMap<Entry, string>> {
  const versions = new Map<Entry, string>();
  const timeout = new AbortController();
  const timer = setTimeout(() => timeout.abort(new TransientError("the server did not answer in time")), TIMEOUT_MS);
  const stop = (): void => timeout.abort(signal.reason);
  signal.addEventListener("abort", stop);
  const group = new SessionGroup(db, () => {}, signal.aborted ? signal : timeout.signal);
  try {
    await addVersions(await group.open(), entries, versions);
  } catch {
    // The read that follows meets the same failure, and reports it.
  } finally {
    clearTimeout(timer);
    signal.removeEventListener("abort", stop);
    await group.close();
  }
  return versions;
}

async function addVersions(session: Session, entries: readonly Entry[], versions: Map<Entry, string>): Promise<void> {
  const { db } = session.connection;
  const { version } = only(await session.begin<{ version: string | null }>(VERSION));
  if (version !== null) {
    const last = lastFindings.get(db);
    const findings = last?.version === version ? last : { version, byQuery: new Map<string, boolean>() };
    lastFindings.set(db, findings);
    for (const entry of entries) {
      if (entry.source.kind !== "postgres") continue;
      const { query } = entry.source;
      // A view that is locked cannot be looked into. That costs only its own entry the version.
      const isKnown = findings.byQuery.get(query) ?? (await changesOnlyByCommit(session, query).catch(() => undefined));
      if (isKnown !== undefined) findings.byQuery.set(query, isKnown);
      if (isKnown) versions.set(entry, version);
    }
  }
  // A pooler can reuse its server connection only if the transaction was ended.
  await session.end();
}

/** Any word of the query, or of a view that it may name, is taken for a table. That needs no parser, and errs safely. */
async function changesOnlyByCommit(session: Session, query: string): Promise<boolean> {
  const { db } = session.connection;
  const texts = new Set([query]);
  for (const text of texts) {
    const tokens = tokenize(text);
    if ((await callsOf(session, tokens)).opaque) return false;
    const names = `${arrayOf(tokens.filter(isName).map(({ value }) => value))}::name[]`;
    const relations = await session.read<{ opaque: boolean; view: string | null }>(`
      with recursive named as (
        select c.oid from pg_class c join pg_namespace n on n.oid = relnamespace
        where relname = any(${names}) and (pg_table_is_visible(c.oid) or nspname = any(${names}))
        union
        select inhrelid from pg_inherits join named on inhparent = named.oid
      )
      select relkind in ('f', 'S') or oid < 16384 or (relrowsecurity and ${db.rowSecurity}) as opaque,
        case relkind when 'v' then pg_get_viewdef(oid) end as view
      from named join pg_class using (oid)`);
    if (relations.some(({ opaque }) => opaque)) return false;
    for (const { view } of relations) if (view !== null) texts.add(view);
  }
  return true;
}
