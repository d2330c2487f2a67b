import type { Entry } from "../../config/config.js";
import { TransientError } from "../../sources/driver.js";
import { type Changes, MAX_KEYS } from "./backlog.js";
import type { Feed } from "./feed.js";
import type { Fingerprint } from "./fingerprint.js";
import type { Link } from "./link.js";
import type { Query } from "./query.js";
import type { Session } from "./session.js";
import { Visibility } from "./visibility.js";

/** An entry's rows that came and went, or that it must be read whole. */
export type Moved = { readonly added: readonly string[]; readonly removed: readonly string[] } | "whole";

const TRIES = 5;
const REWRITTEN = "a table was truncated or rewritten while it was read";

export interface Parts {
  readonly link: Link;
  readonly feed: Feed;
  readonly fingerprint: Fingerprint;
  readonly queries: readonly Query[];
}

interface Side {
  readonly opening: Promise<Session>;
  readonly sharing: Promise<Session>;
  users: number;
}

/** Two sessions that leapfrog. One holds the current snapshot, and a tick compares the other's newer one with it. */
export class Snapshots {
  /** Settles when no session is still on its way to share the current snapshot. */
  #shared: Promise<unknown> = Promise.resolve();
  /** The session that shares it, while one does. */
  #side: Side | undefined;

  private constructor(
    private readonly parts: Parts,
    private current: Session,
    private spare: Session,
    private seen: Visibility,
  ) {}

  static async take(parts: Parts, first: Session, spare: Session): Promise<Snapshots> {
    // What was rewritten before the first snapshot is no news.
    await parts.fingerprint.check();
    return new Snapshots(parts, first, spare, new Visibility(await first.begin()));
  }

  async tick(isStrict: boolean): Promise<Map<Entry, Moved>> {
    const { link, feed, fingerprint, queries } = this.parts;
    const [old, next] = [this.current, this.spare];
    const changes: Changes = new Map();
    this.#side = undefined;
    await this.#shared;
    for (let tries = 0; tries < TRIES; tries++) {
      const seen = new Visibility(await next.begin());
      await feed.collect(this.seen, seen, changes);
      this.seen = seen;

      const moves = new Map<Entry, Moved>();
      const touched = queries.filter(({ tables }) => [...tables].some((table) => changes.has(table)));
      for (const query of touched) {
        const moved = await compare(query, changes, old, next, isStrict).catch(() => "whole" as const);
        if (moved === "whole" || moved.added.length + moved.removed.length > 0) moves.set(query.entry, moved);
      }

      const rewritten = await fingerprint.check();
      link.signal.throwIfAborted();
      if (rewritten.length === 0) {
        [this.current, this.spare] = [next, old];
        old.end().catch((error: unknown) => link.fail(error));
        return moves;
      }
      // The new snapshot may be older than the rewrite too, so it takes a newer one.
      for (const table of queries.flatMap(({ tables }) => [...tables])) {
        if (table.parts.some(({ oid }) => rewritten.includes(oid))) changes.set(table, "all");
      }
      await next.end();
    }
    throw new TransientError(REWRITTEN);
  }

  /** Reads in the current snapshot, and makes sure that it was still good. */
  async read<T>(work: (session: Session) => Promise<T>): Promise<T> {
    const { link, fingerprint } = this.parts;
    const result = await work(this.current);
    try {
      if ((await fingerprint.check()).length > 0) throw new TransientError(REWRITTEN);
    } catch (error) {
      link.fail(error);
      throw error;
    }
    return result;
  }

  /** Works in the current snapshot on another session, so that ticks can go on. Work begun together shares one. */
  async aside<T>(work: (session: Session) => Promise<T>): Promise<T> {
    const side = this.#side ?? this.#openSide();
    this.#side = side;
    side.users++;
    try {
      return await work(await side.sharing);
    } finally {
      if (--side.users === 0) {
        if (this.#side === side) this.#side = undefined;
        await side.opening.then((session) => this.parts.link.dismiss(session));
      }
    }
  }

  #openSide(): Side {
    const { current } = this;
    const opening = this.parts.link.open();
    const sharing = opening.then((session) => session.begin(current).then(() => session));
    this.#shared = Promise.allSettled([this.#shared, sharing]).then(() => {});
    return { opening, sharing, users: 0 };
  }
}

/** The changed keys only nominate rows. What came and went is for the unchanged query to say. */
async function compare(query: Query, changes: Changes, old: Session, next: Session, isStrict: boolean): Promise<Moved> {
  const both = <T>(ask: (session: Session) => Promise<T>): Promise<[T, T]> => {
    const answers = [ask(old), ask(next)] as const;
    // Neither may still be reading when the snapshots move on.
    return Promise.allSettled(answers).then(() => Promise.all(answers));
  };
  const [fromOld, fromNext] = await both((session) => query.candidates(session, changes, isStrict));
  if (!fromOld || !fromNext) return "whole";
  const candidates = [...new Set([...fromOld, ...fromNext])];
  if (candidates.length > MAX_KEYS) return "whole";
  const [before, after] = await both((session) => query.holds(session, candidates));
  return { added: [...after].filter((row) => !before.has(row)), removed: [...before].filter((row) => !after.has(row)) };
}
