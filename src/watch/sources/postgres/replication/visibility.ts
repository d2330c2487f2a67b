/** Which transactions a snapshot sees. The stream has only the low 32 bits of an id, so ids are compared on a circle. */
export class Visibility {
  /** The first id that had not yet ended. */
  readonly #next: number;
  readonly #running: ReadonlySet<number>;

  /** From the text of `pg_current_snapshot()`. */
  constructor(snapshot: string) {
    const [, next = "", running = ""] = snapshot.split(":");
    const low = (xid: string): number => Number(BigInt.asUintN(32, BigInt(xid)));
    this.#next = low(next);
    this.#running = new Set(running.split(",").filter(Boolean).map(low));
  }

  /** For a transaction that has committed, at some time. */
  sees(xid: number): boolean {
    return ((xid - this.#next) | 0) < 0 && !this.#running.has(xid);
  }

  /** The transactions that ended between an earlier snapshot and this one, in whatever way and in any database. */
  *endedSince(earlier: Visibility): Generator<number> {
    for (const xid of earlier.#running) if (this.sees(xid)) yield xid;
    for (let xid = earlier.#next; xid !== this.#next; xid = (xid + 1) >>> 0) if (this.sees(xid)) yield xid;
  }
}
