import type { Entry } from "../../../config/config.js";
import { FactsyncError } from "../../../facts/errors.js";
import { systemClock } from "../../../support/clock.js";
import type { ChangeStream, StreamSnapshot } from "../contract.js";
import type { TableFiles } from "./catalog/fingerprint.js";
import { type KeyTracker, LOG_POSITION, LONGEST_WAIT_MS, type LogPosition } from "./replication/key-tracker.js";
import type { WalRetention } from "./replication/retention.js";
import { PostgresSnapshot, type SnapshotContext } from "./snapshots/snapshot.js";

/** Follows one database's entries through logical replication. */
export class PostgresStream implements ChangeStream {
  readonly #ended = new AbortController();

  constructor(
    readonly polled: ReadonlyMap<Entry, string>,
    private readonly context: SnapshotContext,
    private readonly tracker: KeyTracker,
    private readonly retention: WalRetention,
  ) {
    const { group } = context;
    group.signal.addEventListener("abort", () => this.#ended.abort(group.label(group.signal.reason)));
  }

  get ended(): AbortSignal {
    return this.#ended.signal;
  }

  get retainedBytes(): number {
    return this.retention.bytes;
  }

  waitForCommit(signal: AbortSignal): Promise<void> {
    return this.tracker.waitForCommit(signal);
  }

  async takeSnapshot(): Promise<StreamSnapshot> {
    const { group, scheduler, history, fingerprint } = this.context;
    try {
      const selectList = `${LOG_POSITION}, ${fingerprint.filesSql} as files`;
      const { held, row } = await scheduler.take<LogPosition & { files: TableFiles }>(selectList);
      const changes = await this.tracker.keysUpTo(row);
      const snapshot = new PostgresSnapshot(this.context, held, row.files);
      history.add(snapshot, changes);
      return snapshot;
    } catch (error) {
      group.fail(error);
      throw this.ended.reason;
    }
  }

  close(): Promise<void> {
    return this.context.group.close();
  }
}

/** The stream of a database whose entries are all polled. It holds nothing open. */
export function emptyStream(polled: ReadonlyMap<Entry, string>): ChangeStream {
  const ended = new AbortController();
  const refuse = (): Promise<never> => Promise.reject(new RangeError("the entry is not streamed"));
  return {
    polled,
    ended: ended.signal,
    retainedBytes: 0,
    async waitForCommit(signal: AbortSignal): Promise<void> {
      await systemClock.sleep(LONGEST_WAIT_MS, AbortSignal.any([signal, ended.signal])).catch(() => {});
    },
    async takeSnapshot(): Promise<StreamSnapshot> {
      return { changesSince: refuse, rowsAmong: refuse, hasRows: refuse, read: refuse, release: () => {} };
    },
    async close(): Promise<void> {
      ended.abort(new FactsyncError("the stream was closed"));
    },
  };
}
