import { randomBytes } from "node:crypto";
import { EventEmitter, once } from "node:events";
import { encodeCell } from "../../facts/rows.js";
import { Backlog, type Changes } from "./backlog.js";
import type { Table } from "./catalog.js";
import type { Link } from "./link.js";
import type { Message, Tuple } from "./pgoutput.js";
import type { Session } from "./session.js";
import { follow } from "./slot.js";
import type { Visibility } from "./visibility.js";

export const LONGEST_WAIT_MS = 5000;
const LONGEST_RETRY_MS = 250;

/** Says which keys of some tables changed between one snapshot and the next. */
export class Feed {
  readonly #slot = `factsync_${randomBytes(8).toString("hex")}`;
  readonly #backlog = new Backlog();
  readonly #events = new EventEmitter();
  /** By the oid that their events carry. */
  readonly #tables = new Map<number, Set<Table>>();
  readonly #columns = new Map<number, readonly string[]>();
  #xid = 0;
  /** Ticks since a transaction last came. */
  #ticks = 0;

  constructor(
    private readonly link: Link,
    private readonly control: Session,
    tables: Iterable<Table>,
  ) {
    for (const table of tables) {
      for (const { carrier } of table.parts) {
        if (carrier !== null) this.#tables.set(carrier, (this.#tables.get(carrier) ?? new Set<Table>()).add(table));
      }
    }
  }

  /** Every commit after this is delivered. */
  start(session: Session): Promise<void> {
    return follow(this.link, session, this.#slot, (message) => this.#receive(message));
  }

  /** Adds to `changes` the keys of every transaction that `next` sees and `last` does not. */
  async collect(last: Visibility, next: Visibility, changes: Changes): Promise<void> {
    if (!this.#backlog.hasEach(next.endedSince(last))) await this.#flush();
    this.#backlog.take(next, changes);
    this.#ticks++;
  }

  /** Resolves when a tick is worth its while. A commit may stay unseen for long, if it waits for a standby. */
  wait(signal: AbortSignal): Promise<void> {
    const isNews = !this.#backlog.isEmpty && this.#ticks === 0;
    if (isNews || signal.aborted || this.link.signal.aborted) return Promise.resolve();
    const ms = this.#backlog.isEmpty ? LONGEST_WAIT_MS : Math.min(2 ** (this.#ticks - 1), LONGEST_RETRY_MS);
    return new Promise((resolve) => {
      const signals = [signal, this.link.signal];
      const wake = (): void => {
        clearTimeout(timer);
        this.#events.off("news", wake);
        for (const each of signals) each.removeEventListener("abort", wake);
        resolve();
      };
      const timer = setTimeout(wake, ms);
      this.#events.on("news", wake);
      for (const each of signals) each.addEventListener("abort", wake);
    });
  }

  /** Commits a mark and waits for it. The stream is in the order of commits, so all earlier ones have then come. */
  async #flush(): Promise<void> {
    const { signal } = this.link;
    await Promise.all([
      once(this.#events, "mark", { signal }).catch(() => signal.throwIfAborted()),
      this.control.query(`
        begin isolation level read committed read write;
        set local synchronous_commit = local;
        select pg_logical_emit_message(true, 'factsync', '${this.#slot}');
        commit`),
    ]);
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
        for (const table of this.#tables.get(message.oid) ?? []) this.#note(table, message.oid, message.tuples);
        break;
      case "truncate":
        for (const oid of message.oids)
          for (const table of this.#tables.get(oid) ?? []) this.#backlog.note(table, undefined);
        break;
      case "message":
        if (message.prefix === "factsync" && message.content.toString() === this.#slot) this.#events.emit("mark");
        break;
      case "commit":
        if (!this.#backlog.commit(this.#xid)) break;
        this.#ticks = 0;
        this.#events.emit("news");
    }
  }

  #note(table: Table, oid: number, tuples: readonly Tuple[]): void {
    if (this.#backlog.hasAll(table)) return;
    const places = table.key.map(({ name }) => this.#columns.get(oid)?.indexOf(name) ?? -1);
    for (const tuple of tuples) {
      const values = places.map((at) => (tuple[at] === undefined ? tuples[0] : tuple)?.[at]?.toString());
      const isWhole = values.every((value) => value !== undefined);
      this.#backlog.note(table, isWhole ? values.map(encodeCell).join("\t") : undefined);
    }
  }
}
