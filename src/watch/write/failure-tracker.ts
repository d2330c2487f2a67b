import type { StoreError } from "../../stores/store.js";
import { backoffMs } from "../../support/backoff.js";
import type { Clock } from "../../support/clock.js";
import { pauseAskedBy } from "../../write/writer.js";
import type { Batch } from "./batch.js";
import type { ChangeSet, QueuedChange } from "./queued-change.js";

/** Between requests to a store that keeps failing. */
const STORE_BACKOFF = { firstMs: 25, longestMs: 1000 };
/** Halving a batch down to one bad change can take this many failures in a row, so the pause does not grow until then. */
const HALVINGS = 10;
/** Between tries at one change that fails even when it is sent alone. */
const CHANGE_BACKOFF = { firstMs: 200, longestMs: 5000 };
/** A change that has failed alone for this long is one that the store will not take, unless the store is down. */
const STUCK_AFTER_MS = 15_000;
/** Tries at such a change keep the writer busy for at most this share of the time, even if each has to time out. */
const STUCK_DUTY = 0.1;
/** A grant that tests the store may land just as an outage ends, before a sound revocation. So such tests are rare. */
const TEST_WITH_GRANTS_EVERY_MS = 10_000;
const JUST_NOW_MS = 50;

/** The record of a change that has failed when it was sent alone. */
interface LoneFailures {
  readonly firstAt: number;
  lastAt: number;
  count: number;
  refusals: number;
  retryAt: number;
  /** Whether it has failed again after the store took another write, once `STUCK_AFTER_MS` had passed. */
  isStuck: boolean;
}

/**
 * Finds the changes on which the store fails, so that they hold up no others.
 *
 * The changes of a failed batch are tried again apart from new ones, the revocations apart from the grants. Each failure
 * halves the size of those batches, and each success doubles it. So a bad change ends up alone, and after an outage the
 * batches soon grow back.
 */
export class FailureTracker {
  readonly #lone = new WeakMap<QueuedChange, LoneFailures>();
  readonly #failuresByChangeSet = new WeakMap<ChangeSet, number>();
  #retrySize = 1;
  /** Requests that have failed since the last that succeeded, other than those for stuck changes. */
  #failuresInARow = 0;
  #failingSince: number | undefined;
  #lastSuccessAt = -Infinity;
  #lastFailure: { readonly at: number; readonly wasRetry: boolean; readonly hadGrants: boolean } | undefined;
  #lastTestAt = -Infinity;
  #pausedUntil = -Infinity;

  constructor(private readonly clock: Clock) {}

  /** The most changes in a batch of those that have failed before. */
  get retrySize(): number {
    return this.#retrySize;
  }

  /** For how long every request has failed. */
  get failingForMs(): number {
    return this.#failingSince === undefined ? 0 : this.clock.now() - this.#failingSince;
  }

  /** How long to wait before a batch. New changes do not wait because an old one has failed once more. */
  pauseMsBefore({ isRetry, hasRevocations }: Pick<Batch, "isRetry" | "hasRevocations">): number {
    const last = this.#lastFailure;
    const isTestWithGrants = !hasRevocations && this.#mayTestWithGrants();
    const isSpared = last === undefined || (last.wasRetry && !isRetry) || isTestWithGrants;
    const pauseMs = backoffMs(STORE_BACKOFF, Math.max(1, this.#failuresInARow - HALVINGS));
    const backoffUntil = isSpared ? -Infinity : last.at + pauseMs;
    return Math.max(backoffUntil, this.#pausedUntil) - this.clock.now();
  }

  isDue(change: QueuedChange): boolean {
    const lone = this.#lone.get(change);
    if (lone === undefined) return true;
    // Once the store takes writes again, what failed during its outage need not sit out its pause.
    const hasStoreRecovered = !lone.isStuck && this.#lastSuccessAt > lone.lastAt;
    return hasStoreRecovered || lone.retryAt <= this.clock.now();
  }

  /** How many failed batches have had a change of this one's change set. */
  failureCountOf({ changeSet }: QueuedChange): number {
    return this.#failuresByChangeSet.get(changeSet) ?? 0;
  }

  isStuck(change: QueuedChange): boolean {
    return this.#lone.get(change)?.isStuck ?? false;
  }

  hasFailedAlone(change: QueuedChange): boolean {
    return this.#lone.has(change);
  }

  hasFailedForLong(change: QueuedChange): boolean {
    return this.clock.now() - (this.#lone.get(change)?.firstAt ?? Infinity) >= STUCK_AFTER_MS;
  }

  /**
   * Whether grants may go before this revocation. Only another write can show that the store is up. So once the
   * revocation has failed for long, grants get a try now and then, straight after a failure of revocations.
   */
  mayBeOvertaken(revocation: QueuedChange): boolean {
    return this.isStuck(revocation) || (this.#mayTestWithGrants() && this.hasFailedForLong(revocation));
  }

  /** Whether the store has refused this change twice. A refusal can be a timeout, so one is not believed. */
  isRejected(change: QueuedChange): boolean {
    return (this.#lone.get(change)?.refusals ?? 0) >= 2;
  }

  noteSuccess(wasRetry: boolean, mostEntries: number): void {
    if (wasRetry) this.#retrySize = Math.min(2 * this.#retrySize, mostEntries);
    this.#lastSuccessAt = this.clock.now();
    this.#noteAnswer();
  }

  noteFailure(batch: readonly QueuedChange[], wasRetry: boolean, error: StoreError, tookMs: number): void {
    const now = this.clock.now();
    const revocations = batch.filter(({ isRevocation }) => isRevocation).length;
    const isMixed = revocations > 0 && revocations < batch.length;
    const isRefusal = error.failure === "refused" || error.failure === "too-large";
    const [first] = batch;
    this.#retrySize = isMixed ? revocations : Math.ceil(batch.length / 2);
    if (first !== undefined && batch.length === 1) this.#noteLoneFailure(first, isRefusal, tookMs);
    for (const changeSet of new Set(batch.map((change) => change.changeSet))) {
      this.#failuresByChangeSet.set(changeSet, (this.#failuresByChangeSet.get(changeSet) ?? 0) + 1);
    }

    this.#pausedUntil = now + pauseAskedBy(error);
    if (isRefusal) this.#noteAnswer();
    if (isRefusal || batch.every((change) => this.isStuck(change))) return;
    this.#failuresInARow++;
    this.#failingSince ??= now - tookMs;
    const hadGrants = revocations < batch.length;
    if (hadGrants && this.#mayTestWithGrants(now - tookMs)) this.#lastTestAt = now;
    this.#lastFailure = { at: now, wasRetry, hadGrants };
  }

  #mayTestWithGrants(at = this.clock.now()): boolean {
    const last = this.#lastFailure;
    if (last === undefined || !last.wasRetry || last.hadGrants) return false;
    return at - last.at < JUST_NOW_MS && at - this.#lastTestAt >= TEST_WITH_GRANTS_EVERY_MS;
  }

  #noteLoneFailure(change: QueuedChange, isRefusal: boolean, tookMs: number): void {
    const now = this.clock.now();
    const lone = this.#lone.get(change) ?? {
      firstAt: now,
      lastAt: now,
      count: 0,
      refusals: 0,
      retryAt: 0,
      isStuck: false,
    };
    this.#lone.set(change, lone);
    if (isRefusal) {
      lone.refusals++;
      return;
    }
    lone.count++;
    lone.lastAt = now;
    lone.isStuck ||= this.#lastSuccessAt - lone.firstAt >= STUCK_AFTER_MS;
    lone.retryAt = now + Math.max(backoffMs(CHANGE_BACKOFF, lone.count), lone.isStuck ? tookMs / STUCK_DUTY : 0);
  }

  #noteAnswer(): void {
    this.#failuresInARow = 0;
    this.#failingSince = undefined;
    this.#lastFailure = undefined;
  }
}
