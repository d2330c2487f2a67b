import type pg from "pg";
import type { Entry } from "../../../../config/config.js";
import { messageOf } from "../../../../facts/errors.js";
import { OutdatedSnapshot } from "../../../../sources/driver.js";
import type { RowChunks } from "../../../../sources/source.js";
import type { ReadWhole, RowChanges, StreamSnapshot } from "../../contract.js";
import { type Fingerprint, type TableFiles, wasRewritten } from "../catalog/fingerprint.js";
import { retryWhileLocked, TableLockedError } from "../connection/lock-retry.js";
import type { Reader, Session } from "../connection/session.js";
import type { SessionGroup } from "../connection/session-group.js";
import type { Comparer } from "../narrowing/compare.js";
import type { Query } from "../narrowing/query.js";
import type { KeyHistory } from "./key-history.js";
import type { HeldSnapshot, JobKind, Scheduler } from "./scheduler.js";
import { CallerError, readWhole } from "./whole-read.js";

const READ_WHOLE: ReadWhole = { kind: "read whole" };
const NO_CHANGES: RowChanges = { kind: "rows", added: [], removed: [] };

/** What all the snapshots of one stream share. */
export interface SnapshotContext {
  readonly group: SessionGroup;
  readonly scheduler: Scheduler;
  readonly history: KeyHistory<StreamSnapshot>;
  readonly fingerprint: Fingerprint;
  readonly comparers: ReadonlyMap<Entry, Comparer>;
}

/**
 * One snapshot of a stream.
 *
 * A snapshot does not protect a query from DDL: it finds a table that has since been truncated or rewritten empty, and
 * it runs a replaced view's new definition. Invariant: no answer leaves here until a look at the catalog, begun after
 * its last query, has shown that neither has happened.
 */
export class PostgresSnapshot implements StreamSnapshot {
  /** The check that serves every entry for which no query is needed. */
  #sharedCheck: Promise<unknown> | undefined;
  readonly #reader: Reader = {
    read: <Row extends pg.QueryResultRow>(sql: string) => this.#run("narrow", (session) => session.read<Row>(sql)),
  };

  constructor(
    private readonly context: SnapshotContext,
    private readonly held: HeldSnapshot,
    private readonly files: TableFiles,
  ) {}

  async changesSince(earlier: StreamSnapshot, entry: Entry): Promise<RowChanges | ReadWhole> {
    if (!(earlier instanceof PostgresSnapshot)) throw new RangeError("the snapshot is of another stream");
    const comparer = this.#comparerOf(entry);
    return this.context.group.labelled(() => this.#changesSince(earlier, comparer));
  }

  async rowsAmong(entry: Entry, rows: readonly string[]): Promise<ReadonlySet<string>> {
    const { query } = this.#comparerOf(entry);
    return this.#askChecked(query, () => query.rowsAmong(this.#reader, rows));
  }

  async hasRows(entry: Entry): Promise<boolean> {
    const { query } = this.#comparerOf(entry);
    const sample = await this.#askChecked(query, () => query.sample(this.#reader));
    return sample !== undefined;
  }

  async read<T>(entry: Entry, keep: (rows: RowChunks) => Promise<T>): Promise<T> {
    const { text } = this.#comparerOf(entry).query;
    try {
      return await this.#run("whole", (session) => readWhole(session, text, keep));
    } catch (error) {
      throw error instanceof CallerError ? error.cause : this.context.group.label(error);
    }
  }

  release(): void {
    this.context.history.remove(this);
    this.context.scheduler.release(this.held);
  }

  async #changesSince(earlier: PostgresSnapshot, comparer: Comparer): Promise<RowChanges | ReadWhole> {
    const { group, history, fingerprint } = this.context;
    const { query } = comparer;
    group.signal.throwIfAborted();
    const changes = history.between(earlier, this, query.tables);
    const isRewritten = earlier.#predatesRewrite(query, this.files);
    if (isRewritten || changes.size === 0) {
      this.#sharedCheck ??= fingerprint.check();
      await this.#sharedCheck;
      return isRewritten ? READ_WHOLE : NO_CHANGES;
    }

    const readers = { before: earlier.#reader, after: this.#reader };
    const answer = await comparer.compare(changes, readers).catch((error: unknown) => this.#readWholeAfter(error));
    const filesNow = await fingerprint.check();
    return earlier.#predatesRewrite(query, filesNow) ? READ_WHOLE : answer;
  }

  #readWholeAfter(error: unknown): ReadWhole {
    const isOrdinary = error instanceof TableLockedError || error instanceof OutdatedSnapshot;
    return isOrdinary ? READ_WHOLE : { kind: "read whole", failure: messageOf(this.context.group.label(error)) };
  }

  #askChecked<T>(query: Query, ask: () => Promise<T>): Promise<T> {
    const { group, fingerprint } = this.context;
    return group.labelled(async () => {
      const answer = await ask();
      const filesNow = await fingerprint.check();
      if (!this.#predatesRewrite(query, filesNow)) return answer;
      throw new OutdatedSnapshot("a table was truncated or rewritten after the snapshot began");
    });
  }

  #predatesRewrite({ tables }: Query, laterFiles: TableFiles): boolean {
    return [...tables].some((table) => wasRewritten(table, this.files, laterFiles));
  }

  #run<T>(kind: JobKind, work: (session: Session) => Promise<T>): Promise<T> {
    const { scheduler, group } = this.context;
    return retryWhileLocked(() => scheduler.run(this.held, kind, work), group.signal);
  }

  #comparerOf(entry: Entry): Comparer {
    const comparer = this.context.comparers.get(entry);
    if (comparer === undefined) throw new RangeError("the entry is not streamed");
    return comparer;
  }
}
