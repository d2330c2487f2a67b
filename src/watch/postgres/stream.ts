import type { Database, Entry } from "../../config/config.js";
import type { Warn } from "../../sources/driver.js";
import type { RowChunks } from "../../sources/source.js";
import { systemClock } from "../../support/clock.js";
import { LONGEST_WAIT_MS } from "./feed.js";
import { Link } from "./link.js";
import type { Query } from "./query.js";
import type { Moved, Snapshots } from "./snapshots.js";
import { type Started, start } from "./start.js";

export type { Moved };

/** Follows one database's entries through logical replication. A row is id row text, without its line break. */
export class Stream {
  readonly streamed: readonly Entry[];
  /** The other entries, each with the reason. */
  readonly polled: ReadonlyMap<Entry, string>;
  readonly #link: Link;
  readonly #live: Started["live"];

  private constructor(link: Link, { polled, live }: Started) {
    this.streamed = live?.queries.map(({ entry }) => entry) ?? [];
    this.polled = polled;
    this.#link = link;
    this.#live = live;
  }

  /**
   * Where nothing can be streamed for a lasting reason, every entry is polled and nothing is held. It throws for what
   * may pass. The signal ends this call and any later one.
   */
  static async open(db: Database, entries: readonly Entry[], warn: Warn, signal: AbortSignal): Promise<Stream> {
    const link = new Link(db, warn, signal);
    let started: Started | undefined;
    try {
      started = await link.labelled(() => start(link, entries));
      return new Stream(link, started);
    } finally {
      if (!started?.live) await link.close();
    }
  }

  /** Resolves when there is something to tick for, the stream has broken or the signal aborts; at the latest in 5 s. */
  wait(signal: AbortSignal): Promise<void> {
    return this.#live?.feed.wait(signal) ?? systemClock.sleep(LONGEST_WAIT_MS, signal).catch(() => {});
  }

  /**
   * Moves on to a new snapshot, and says how each entry differs there. After it throws, only `close` is of use. If
   * `isStrict`, a row that a whole read would warn of is left for one to judge.
   */
  tick(isStrict = false): Promise<Map<Entry, Moved>> {
    return this.#link.labelled(async () => {
      try {
        return (await this.#live?.snapshots.tick(isStrict)) ?? new Map();
      } catch (error) {
        this.#link.fail(error);
        throw error;
      }
    });
  }

  /** Which of these rows, of any text at all, the entry's query yields in the current snapshot. Not during a tick. */
  holds(entry: Entry, rows: readonly string[]): Promise<Set<string>> {
    return this.#with(entry, (query, snapshots) => snapshots.read((session) => query.holds(session, rows)));
  }

  /** Whether the entry's query yields any row without a blank in the current snapshot. Not during a tick. */
  hasRows(entry: Entry): Promise<boolean> {
    return this.#with(entry, (query, snapshots) => snapshots.read((session) => query.sample(session))).then(Boolean);
  }

  /**
   * Hands `keep` the entry's raw rows in the current snapshot, from which the next tick counts. A read of its own would
   * lie between two snapshots, and could see a row that no tick ever takes back. Not called during a tick, but ticks may
   * run before it ends. A fresh try calls `keep` again.
   */
  read<T>(entry: Entry, keep: (rows: RowChunks) => Promise<T>): Promise<T> {
    return this.#with(entry, (query, snapshots) => snapshots.aside((session) => query.read(session, keep)));
  }

  /** Never rejects or hangs. */
  close(): Promise<void> {
    return this.#link.close();
  }

  async #with<T>(entry: Entry, question: (query: Query, snapshots: Snapshots) => Promise<T>): Promise<T> {
    const live = this.#live;
    const query = live?.queries.find((each) => each.entry === entry);
    if (!live || !query) throw new RangeError("the entry is not streamed");
    return this.#link.labelled(() => question(query, live.snapshots));
  }
}
