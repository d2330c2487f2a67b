import type { Context } from "../context.js";
import { hasReached, type Position } from "./position.js";

/** How far a family has read its sources, and which further reads have been asked of it. */
export class ReadProgress {
  #last: Position | undefined;
  #current: Position | undefined;
  #busySince: number | undefined;
  #wholeReadMs = Infinity;
  /** A read is wanted that begins after this number of the sequence. */
  #wantedAfter = 0;
  #isWholeReadWanted = false;
  #replicaGoal: number | undefined;

  constructor(private readonly context: Context) {}

  /** The last read, all of whose changes have been queued or held. */
  get last(): Position | undefined {
    return this.#last;
  }

  /** The read whose changes are being worked out now. */
  get current(): Position | undefined {
    return this.#current;
  }

  /** On the clock: when it began the first try since its last good read. */
  get busySince(): number | undefined {
    return this.#busySince;
  }

  /** How long its last whole read took. Infinite before the first. */
  get wholeReadMs(): number {
    return this.#wholeReadMs;
  }

  get wantedAfter(): number {
    return this.#wantedAfter;
  }

  get isReadWanted(): boolean {
    return (this.#last?.begun ?? 0) <= this.#wantedAfter;
  }

  /** On the clock: the time that a replica must have reached before it is read. */
  get replicaGoal(): number | undefined {
    return this.#replicaGoal;
  }

  hasReached(position: Position): boolean {
    return this.#last !== undefined && hasReached(this.#last, position);
  }

  isAboutToReach(position: Position): boolean {
    return this.#current !== undefined && hasReached(this.#current, position);
  }

  /** Asks for a read that begins after this number of the sequence. */
  request(after: number): void {
    if (after <= this.#wantedAfter) return;
    this.#wantedAfter = after;
    this.context.changed.notify();
  }

  /** Asks for a read that shows all that has been committed until now, even if it is of a replica. */
  requestFresh(): void {
    this.#replicaGoal = this.context.run.clock.now();
    this.request(this.context.sequence());
  }

  /** Asks that the next read be a whole one, which takes neither a version's word nor the stream's. */
  requestWhole(): void {
    this.#isWholeReadWanted = true;
  }

  /** Called as a read begins. Returns whether it has been asked to be a whole one. */
  begin(): boolean {
    const isWhole = this.#isWholeReadWanted;
    this.#isWholeReadWanted = false;
    this.#busySince ??= this.context.run.clock.now();
    return isWhole;
  }

  /** Called once the read's snapshots have been taken. */
  arriveAt(position: Position): void {
    this.#current = position;
  }

  timeWholeRead(ms: number): void {
    this.#wholeReadMs = ms;
  }

  finish(position: Position): void {
    this.#last = position;
    this.#current = undefined;
    this.#busySince = undefined;
    this.context.changed.notify();
  }

  /** The tries under an earlier lease say nothing of how long a read takes now. */
  forgetTries(): void {
    this.#busySince = undefined;
  }

  /** After a read that did not finish, the next one is wanted at once. */
  abandon(): void {
    this.#current = undefined;
    this.request(this.context.sequence());
  }
}
