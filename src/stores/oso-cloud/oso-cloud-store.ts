import pLimit from "p-limit";
import pRetry from "p-retry";
import type { Change, Fact, FactPattern, FactType } from "../../facts/fact.js";
import { isRecord, tryParseJson } from "../../facts/json.js";
import { systemClock } from "../../support/clock.js";
import { assertAddressable, type Store, type StoredPolicy, type StoredRows, StoreError } from "../store.js";
import { toEndpoint } from "./endpoint.js";
import { factsIn, rowsIn } from "./fact-list.js";
import { malformed } from "./json-array.js";
import { type Call, NoReply, Transport, textOf } from "./transport.js";

/** Four fifths of a paid environment's 30,000 a minute: the rest is the application's. */
const HOSTED_RATE = 24_000;
/** The free plan allows four requests at once, the application's included. */
const READS_AT_ONCE = 3;
const MAX_REPLY_BYTES = 8 << 20;
const THROTTLE_PATIENCE_MS = 120_000;
/** After this many calls in a row have run out of tries unserved, the store is down: hundreds more would take hours. */
const DOWN_AFTER = 6;
/** It counts as down for this long, which sees off the calls that were waiting. A watcher then asks again. */
const DOWN_FOR_MS = 5000;

/** Oso Cloud, or anything that speaks its HTTP API. */
export class OsoCloudStore implements Store {
  readonly identity: string;
  readonly defaultRate: number;
  /** A request may be 960 KiB; the margin is for the brackets and keys around the facts. */
  readonly batchLimit = { entries: 1000, bytes: 959 * 1024 };
  readonly #transport: Transport;
  readonly #reads = pLimit(READS_AT_ONCE);
  #unserved = 0;
  #down: { readonly error: StoreError; readonly until: number } | undefined;

  constructor(key: string, url: string | undefined) {
    const endpoint = toEndpoint(key, url);
    this.identity = endpoint.identity;
    this.defaultRate = endpoint.isHosted ? HOSTED_RATE : 0;
    this.#transport = new Transport(endpoint);
  }

  facts<T>(pattern: FactPattern, signal: AbortSignal, keep: (facts: AsyncIterable<Fact[]>) => Promise<T>): Promise<T> {
    return this.#insist(listing(pattern), signal, (body) => keep(factsIn(body, pattern)));
  }

  rows<T>(factType: FactType, signal: AbortSignal, keep: (rows: AsyncIterable<StoredRows>) => Promise<T>): Promise<T> {
    return this.#insist(listing(factType), signal, (body) => keep(rowsIn(body, factType)));
  }

  async write(changes: readonly Change[], signal: AbortSignal): Promise<void> {
    assertAddressable(changes);
    const facts = (op: Change["op"]): Fact[] => changes.filter((change) => change.op === op).map(({ fact }) => fact);
    const [deletes, inserts] = [facts("remove"), facts("add")];
    const body = [...(deletes.length > 0 ? [{ deletes }] : []), ...(inserts.length > 0 ? [{ inserts }] : [])];
    await this.#transport.call({ method: "POST", path: "batch", body }, signal, objectIn);
  }

  policy(signal: AbortSignal): Promise<StoredPolicy | null> {
    return this.#insist({ method: "GET", path: "policy" }, signal, async (body) => {
      const { policy } = await objectIn(body);
      if (policy === null) return null;
      if (!isRecord(policy) || typeof policy.src !== "string") throw malformed("holds no policy");
      return { filename: typeof policy.filename === "string" ? policy.filename : null, src: policy.src };
    });
  }

  async savePolicy(policy: StoredPolicy, signal: AbortSignal): Promise<void> {
    await this.#insist({ method: "POST", path: "policy", body: policy }, signal, objectIn);
  }

  close(): Promise<void> {
    return this.#transport.close();
  }

  /** Makes a call that is safe to repeat, when its turn comes. */
  #insist<T>(call: Call, signal: AbortSignal, use: (body: AsyncIterable<Buffer>) => Promise<T>): Promise<T> {
    return this.#reads(async () => {
      if (this.#down !== undefined && performance.now() < this.#down.until) throw this.#down.error;
      try {
        const result = await retrying(() => this.#transport.call(call, signal, use), signal);
        [this.#unserved, this.#down] = [0, undefined];
        return result;
      } catch (error) {
        const isUnserved = error instanceof StoreError && (error instanceof NoReply || isThrottle(error));
        if (isUnserved && ++this.#unserved >= DOWN_AFTER)
          this.#down = { error, until: performance.now() + DOWN_FOR_MS };
        throw error;
      }
    });
  }
}

function isThrottle(error: Error): boolean {
  return error instanceof StoreError && error.failure === "throttled";
}

/** A few tries, not counting those that were told to wait. */
function retrying<T>(attempt: () => Promise<T>, signal: AbortSignal): Promise<T> {
  let waited = 0;
  return pRetry(attempt, {
    signal,
    retries: 3,
    minTimeout: 200,
    randomize: true,
    shouldConsumeRetry: ({ error }) => !isThrottle(error),
    shouldRetry: ({ error, attemptNumber }) =>
      error instanceof StoreError &&
      // A 400 can be a timeout, so it gets a second try.
      (error.failure === "transient" || isThrottle(error) || (error.failure === "refused" && attemptNumber === 1)),
    async onFailedAttempt({ error }) {
      if (!(error instanceof StoreError && isThrottle(error))) return;
      const pause = Math.max(250, error.retryAfterMs ?? Math.min(waited, 15_000));
      waited += pause;
      if (waited > THROTTLE_PATIENCE_MS) throw error;
      await systemClock.sleep(pause, signal);
    },
  });
}

function listing({ predicate, args }: FactPattern): Call {
  const query: [string, string | null][] = [["predicate", predicate]];
  for (const [i, { type, id }] of args.entries()) query.push([`args.${i}.type`, type], [`args.${i}.id`, id]);
  const pairs = query.flatMap(([name, value]) => (value === null ? [] : `${name}=${encodeURIComponent(value)}`));
  return { method: "GET", path: `facts?${pairs.join("&")}` };
}

/** A 200 from a captive portal or a misrouted proxy must not pass for the store's own. */
async function objectIn(body: AsyncIterable<Buffer>): Promise<Record<string, unknown>> {
  const json = tryParseJson(await textOf(body, MAX_REPLY_BYTES));
  if (!isRecord(json)) throw malformed("is not a JSON object");
  if (json.error) throw malformed("has status 200, but reports an error");
  return json;
}
