import type { Database, Entry } from "../../config/config.js";
import { callsOf } from "./calls.js";
import { Link } from "./link.js";
import type { Session } from "./session.js";
import { arrayOf, only } from "./sql.js";
import { isName, tokenize } from "./tokens.js";

/** Every commit moves the snapshot. A standby's does not say what it has replayed. */
const STATE = `
  select case when not pg_is_in_recovery()
    then concat_ws(' ', pg_current_snapshot(), pg_postmaster_start_time(), current_setting('timezone')) end as state`;

/** Tells a poller when a read would be in vain. It keeps one connection, and no transaction. */
export class Activity {
  #link: Link | undefined;
  #session: Session | undefined;
  /** A crash empties unlogged tables without a commit, and it ends our connection. */
  #connections = 0;
  #isClosed = false;
  #turn: Promise<unknown> = Promise.resolve();
  readonly #last = new Map<Entry, { readonly state: string; readonly isKnown: boolean }>();

  constructor(
    private readonly db: Database,
    private readonly signal: AbortSignal,
  ) {}

  /** Equal between two calls only if the entry's rows cannot have changed. Undefined where that cannot be known. */
  mark(entry: Entry): Promise<string | undefined> {
    // The read that follows meets the same failure, and reports it.
    const mark = this.#turn.then(() => this.#mark(entry)).catch(() => void this.#link?.close());
    this.#turn = mark;
    return mark;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#link?.close();
  }

  async #mark(entry: Entry): Promise<string | undefined> {
    if (this.#isClosed || entry.source.kind !== "postgres") return undefined;
    if (!this.#session || this.#link?.signal.aborted) {
      this.#connections++;
      this.#link = new Link(this.db, () => {}, this.signal);
      this.#session = await this.#link.open();
    }
    const session = this.#session;
    const { state } = only(await session.glance<{ state: string | null }>(STATE));
    if (state === null) return undefined;

    // A new view or function is a commit too, so the verdict holds for as long as the state does.
    if (this.#last.get(entry)?.state !== state) {
      await session.begin();
      this.#last.set(entry, { state, isKnown: await changesOnlyByCommit(session, entry.source.query, this.db) });
      await session.end();
    }
    return this.#last.get(entry)?.isKnown ? `${this.#connections} ${state}` : undefined;
  }
}

/** Any word of the query, or of a view that it may name, is taken for a table. That needs no parser, and errs safely. */
async function changesOnlyByCommit(session: Session, query: string, db: Database): Promise<boolean> {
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
