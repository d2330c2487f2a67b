import { FactsyncError } from "../facts/errors.js";
import { type Change, type Fact, type FactPattern, type FactType, matches } from "../facts/fact.js";
import { printFact } from "../facts/print.js";
import type { Lines } from "../facts/rows.js";

/**
 * What is brought in line with the sources.
 *
 * A read hands its results to `keep` as a stream that throws unless it was whole. A fresh try calls `keep` again, so
 * `keep` must start from nothing each time.
 */
export interface Store {
  /** Tells this store from any other, and holds no secret. Change files record it. */
  readonly identity: string;
  /** Fact updates a minute when the user sets no rate; 0 for no limit. */
  readonly defaultRate: number;
  /** The most that one `write` may carry. The store may turn out to accept less. */
  readonly batchLimit: { readonly entries: number; readonly bytes: number };

  /** The facts that `selects` picks. */
  facts<T>(pattern: FactPattern, signal: AbortSignal, keep: (facts: AsyncIterable<Fact[]>) => Promise<T>): Promise<T>;

  /**
   * The same read in the diff's form: whole lines of row text, with one cell for each variable of the fact type.
   * A fact that `isAddressable` turns down is not among them, and is reported in its place.
   */
  rows<T>(factType: FactType, signal: AbortSignal, keep: (rows: AsyncIterable<StoredRows>) => Promise<T>): Promise<T>;

  /** One try at one atomic batch, removes first. Safe to repeat. Throws a `StoreError`. */
  write(changes: readonly Change[], signal: AbortSignal): Promise<void>;

  /** As `write`, for a store that can take a large batch straight from row files. It must lack the facts to add. */
  load?(changes: readonly ChangesOnDisk[]): Promise<void>;

  policy(signal: AbortSignal): Promise<StoredPolicy | null>;
  savePolicy(policy: StoredPolicy, signal: AbortSignal): Promise<void>;
  close(): Promise<void>;
}

/** Rows of one fact type, all of them addressable, that are to be added or removed. */
export interface ChangesOnDisk {
  readonly factType: FactType;
  readonly op: Change["op"];
  /** SQL for a DuckDB table whose one column, `line`, holds the rows. */
  readonly table: string;
}

export interface StoredRows {
  /** Good until the next batch is asked for. */
  readonly lines: Lines;
  readonly unaddressable: number;
}

export interface StoredPolicy {
  readonly filename: string | null;
  readonly src: string;
}

/** What a caller can do about a failure. */
export type StoreFailure =
  /** Send less at once. */
  | "too-large"
  /** Wait, and slow down. */
  | "throttled"
  /** The store will not take something in the request. It may also have timed out. */
  | "refused"
  /** Try again. A write may have landed. */
  | "transient"
  | "fatal";

export class StoreError extends FactsyncError {
  readonly retryAfterMs: number | undefined;
  /** The store, or a gateway before it, ran out of time. */
  readonly isTimeout: boolean;
  /** Fatal to a run, yet what a gateway may say for as long as the store behind it is away. */
  readonly mayPass: boolean;

  constructor(
    readonly failure: StoreFailure,
    message: string,
    options: ErrorOptions & { retryAfterMs?: number | undefined; isTimeout?: boolean; mayPass?: boolean } = {},
  ) {
    super(message, options);
    this.retryAfterMs = options.retryAfterMs;
    this.isTimeout = options.isTimeout ?? false;
    this.mayPass = options.mayPass ?? false;
  }
}

/** Whether this is a failure of the store's that no retry can mend, such as a key that it refuses. */
export function isPermanent(error: unknown): boolean {
  return error instanceof StoreError && error.failure === "fatal" && !error.mayPass;
}

/** A read picks the facts that match its pattern. One with no arguments picks the whole predicate, in every arity. */
export function selects(pattern: FactPattern, fact: Fact): boolean {
  return pattern.args.length === 0 ? pattern.predicate === fact.predicate : matches(pattern, fact);
}

/**
 * Whether a delete can name this fact and no other. An empty id or `*` may act as a wildcard, and half a surrogate
 * pair does not survive UTF-8.
 */
export function isAddressable(fact: Fact): boolean {
  return fact.args.every(({ type, id }) => type !== "" && id !== "" && id !== "*" && !/\p{Cs}/u.test(id));
}

/** The last line of defence: no write leaves with an id that could stand for other facts. */
export function assertAddressable(changes: readonly Change[]): void {
  const bad = changes.find(({ fact }) => !isAddressable(fact));
  if (bad) throw new StoreError("refused", `${printFact(bad.fact)} has an id that a store could take for a wildcard`);
}
