import { EventEmitter, once } from "node:events";
import { encodeCell } from "../../../../facts/rows.js";
import { type Backoff, backoffMs } from "../../../../support/backoff.js";
import type { Table } from "../catalog/catalog.js";
import type { Session } from "../connection/session.js";
import type { SessionGroup } from "../connection/session-group.js";
import { Backlog } from "./backlog.js";
import type { ChangedKeys } from "./changed-keys.js";
import type { Message, RowMessage } from "./pgoutput.js";
import type { Slot } from "./slot.js";
import { Visibility } from "./visibility.js";

export const LONGEST_WAIT_MS = 5000;
/** For a commit that has been delivered and is not yet visible, as when it waits for a synchronous standby. */
const INVISIBLE_COMMIT_RETRY: Backoff = { firstMs: 1, longestMs: 250 };
const PROGRESS_RETRY: Backoff = { firstMs: 2, longestMs: 250 };
/** About a second's worth. */
const PROGRESS_REQUESTS = 10;

/** A select list for a `LogPosition`. It must run after the snapshot has been taken. */
export const LOG_POSITION = `
  pg_current_snapshot()::text as transactions,
  (pg_current_wal_insert_lsn() - '0/0')::text as inserted,
  (pg_current_wal_flush_lsn() - '0/0')::text as flushed`;

/** Where a snapshot stands in the log. */
export interface LogPosition {
  readonly transactions: string;
  /** Every commit that the snapshot sees lies before this position. */
  readonly inserted: string;
  /** The server decodes the log only as far as this. */
  readonly flushed: string;
}

/**
 * Says which keys of some tables changed between one snapshot and the next.
 *
 * Invariant: a snapshot's keys are handed over only when every commit that it sees has been delivered. Usually each
 * transaction that ended since the last snapshot is already in the backlog. One that is not may have rolled back, may
 * belong to another database, or may still be on its way, so the stream must first catch up with the snapshot:
 *
 * - If the log is flushed as far as the snapshot, the tracker waits until the server has decoded that far.
 * - Otherwise it commits a marker, which flushes the log, and waits for that to arrive.
 *
 * A marker is itself a transaction that other streams of the server cannot account for. But it leaves the log flushed,
 * so they take the first way, and an idle server gets no write.
 */
export class KeyTracker {
  readonly #backlog = new Backlog();
  readonly #events = new EventEmitter();
  /** By the oid that their events carry. */
  readonly #tables = new Map<number, Set<Table>>();
  readonly #columns = new Map<number, readonly string[]>();
  #xid = 0;
  #lastSnapshot: Visibility | undefined;
  #snapshotsSinceCommit = 0;

  constructor(
    private readonly group: SessionGroup,
    private readonly control: Session,
    private readonly slot: Slot,
    tables: Iterable<Table>,
  ) {
    for (const table of tables) {
      for (const { publishedAs } of table.parts) {
        if (publishedAs === null) continue;
        const sharing = this.#tables.get(publishedAs) ?? new Set<Table>();
        sharing.add(table);
        this.#tables.set(publishedAs, sharing);
      }
    }
  }

  /** Every commit after this is delivered. */
  start(): Promise<void> {
    return this.slot.start({
      onMessage: (message) => this.#receive(message),
      onProgress: () => this.#events.emit("progress"),
    });
  }

  /** The keys of every transaction that this snapshot sees and the one of the last call does not. */
  async keysUpTo(position: LogPosition): Promise<ChangedKeys> {
    const snapshot = new Visibility(position.transactions);
    const ended = this.#lastSnapshot ? snapshot.endedSince(this.#lastSnapshot) : [];
    // A commit that arrives from here on resets the count, and so is answered without a pause.
    this.#snapshotsSinceCommit++;
    if (!this.#backlog.hasEach(ended)) await this.#catchUp(position);
    this.#lastSnapshot = snapshot;
    return this.#backlog.take(snapshot);
  }

  /** Resolves when a new snapshot is worth taking, when the signal aborts, or when the group breaks. */
  waitForCommit(signal: AbortSignal): Promise<void> {
    const ms = this.#backlog.isEmpty ? LONGEST_WAIT_MS : backoffMs(INVISIBLE_COMMIT_RETRY, this.#snapshotsSinceCommit);
    return this.#waitFor("commit", ms, [signal, this.group.signal]);
  }

  async #catchUp({ inserted, flushed }: LogPosition): Promise<void> {
    const target = BigInt(inserted);
    const requests = BigInt(flushed) >= target ? PROGRESS_REQUESTS : 0;
    for (let tries = 1; tries <= requests && this.slot.decodedPosition < target; tries++) {
      // The server reports by itself when it runs out of log, so the first try only listens.
      if (tries > 1) this.slot.requestProgress();
      await this.#waitFor("progress", backoffMs(PROGRESS_RETRY, tries), [this.group.signal], target);
      this.group.signal.throwIfAborted();
    }
    if (this.slot.decodedPosition < target) await this.#commitMarker();
  }

  /** The stream is in the order of commits, so when the marker arrives, all earlier ones have come. */
  async #commitMarker(): Promise<void> {
    const { signal } = this.group;
    await Promise.all([
      once(this.#events, "marker", { signal }).catch(() => signal.throwIfAborted()),
      this.control.query(`
        begin isolation level read committed read write;
        set local synchronous_commit = local;
        select pg_logical_emit_message(true, 'factsync', '${this.slot.name}');
        commit`),
    ]);
  }

  /** Resolves after `ms`, on an abort, or on the event. The event counts only once the slot has reached `position`. */
  #waitFor(event: "commit" | "progress", ms: number, signals: readonly AbortSignal[], position = 0n): Promise<void> {
    if (ms === 0 || signals.some(({ aborted }) => aborted)) return Promise.resolve();
    return new Promise((resolve) => {
      const wake = (): void => {
        clearTimeout(timer);
        this.#events.off(event, onEvent);
        for (const signal of signals) signal.removeEventListener("abort", wake);
        resolve();
      };
      const onEvent = (): void => {
        if (this.slot.decodedPosition >= position) wake();
      };
      const timer = setTimeout(wake, ms);
      this.#events.on(event, onEvent);
      for (const signal of signals) signal.addEventListener("abort", wake);
    });
  }

  #receive(message: Message): void {
    switch (message.kind) {
      case "begin":
        this.#xid = message.xid;
        break;
      case "relation":
        this.#columns.set(message.oid, message.columns);
        break;
      case "row":
        for (const table of this.#tables.get(message.oid) ?? []) this.#noteRow(table, message);
        break;
      case "truncate":
        for (const oid of message.oids) {
          for (const table of this.#tables.get(oid) ?? []) this.#backlog.note(table, undefined);
        }
        break;
      case "message":
        if (message.prefix === "factsync" && message.content.toString() === this.slot.name) this.#events.emit("marker");
        break;
      case "commit": {
        const isRelevant = this.#backlog.commit(this.#xid);
        if (!isRelevant) break;
        this.#snapshotsSinceCommit = 0;
        this.#events.emit("commit");
      }
    }
  }

  #noteRow(table: Table, { oid, tuples, isUpdate }: RowMessage): void {
    if (this.#backlog.hasAll(table)) return;
    const places = table.key.map(({ name }) => this.#columns.get(oid)?.indexOf(name) ?? -1);
    for (const tuple of tuples) {
      // A value that is stored out of line and was not changed is sent only in the old row.
      const values = places.map((at) => (tuple[at] === undefined ? tuples[0] : tuple)?.[at]?.toString());
      const isComplete = values.every((value) => value !== undefined);
      this.#backlog.note(table, isComplete ? values.map(encodeCell).join("\t") : undefined, isUpdate);
    }
  }
}
