import { randomUUID } from "node:crypto";
import { pipeline } from "node:stream";
import { createGunzip } from "node:zlib";
import { Agent, type Dispatcher, ProxyAgent } from "undici";
import { codeOf, messageOf } from "../../facts/errors.js";
import { isRecord, tryParseJson } from "../../facts/json.js";
import { printable } from "../../facts/print.js";
import { VERSION } from "../../support/version.js";
import { StoreError, type StoreFailure } from "../store.js";
import type { Endpoint } from "./endpoint.js";
import { type ProxyChoice, proxyFor } from "./proxy.js";

/** The longest silence, before a reply or within it. Oso itself ends a read after 20 s. */
const SILENCE_MS = 60_000;
const MAX_REDIRECTS = 3;
const MAX_ERROR_BYTES = 1 << 16;

export interface Call {
  readonly method: "GET" | "POST";
  /** What follows `/api/`. */
  readonly path: string;
  readonly body?: unknown;
}

/** The call got no answer of any kind. */
export class NoReply extends StoreError {}

/** One try at one HTTP call. Every failure, in the reply's body too, is a `StoreError` that holds no key. */
export class Transport {
  readonly #proxy: ProxyChoice | undefined;
  readonly #agent: Dispatcher;
  /** The last write's place in Oso's log. Sent back, it makes later calls see that write. */
  #offset: string | undefined;

  constructor(private readonly endpoint: Endpoint) {
    // Redirects stay within the origin, so one choice serves every call.
    this.#proxy = proxyFor(new URL(endpoint.base), process.env);
    const patience = { headersTimeout: SILENCE_MS, bodyTimeout: SILENCE_MS };
    // Many proxies refuse to tunnel to a port other than 443. HTTPS is tunnelled either way.
    this.#agent = this.#proxy
      ? new ProxyAgent({ ...patience, ...this.#proxy.options, proxyTunnel: false })
      : new Agent(patience);
  }

  /** Hands the body of a successful reply to `use`, and frees the connection whether or not it was read. */
  async call<T>(call: Call, signal: AbortSignal, use: (body: AsyncIterable<Buffer>) => Promise<T>): Promise<T> {
    const reply = await this.#follow(call, signal).catch((cause) => this.#lost(cause, signal));
    try {
      const body = this.#bodyOf(reply, signal);
      if (reply.statusCode !== 200 && (call.method === "GET" || reply.statusCode >= 300)) {
        throw this.#errorOf(reply, await textOf(body, MAX_ERROR_BYTES).catch(() => ""));
      }
      if (call.method !== "GET") this.#offset = header(reply, "osooffset") ?? this.#offset;
      return await use(body);
    } finally {
      reply.body.on("error", () => {}).destroy();
    }
  }

  close(): Promise<void> {
    return this.#agent.destroy();
  }

  /** Follows a redirect only within the store's origin, and only where the method stays the same. */
  async #follow({ method, path, body }: Call, signal: AbortSignal): Promise<Dispatcher.ResponseData> {
    let url = new URL(`${this.endpoint.base}/api/${path}`);
    for (let hops = 0; ; hops++) {
      const reply = await this.#agent.request({
        origin: url.origin,
        path: url.pathname + url.search,
        method,
        headers: this.#headers(),
        body: body === undefined ? null : JSON.stringify(body),
        signal,
      });
      const location = header(reply, "location");
      const keepsMethod = [307, 308, ...(method === "GET" ? [301, 302] : [])].includes(reply.statusCode);
      const next = keepsMethod && location !== undefined ? new URL(location, url) : undefined;
      if (next?.origin !== url.origin || hops === MAX_REDIRECTS) return reply;
      await reply.body.dump();
      url = next;
    }
  }

  #headers(): Record<string, string> {
    return {
      Authorization: `Bearer ${this.endpoint.key}`,
      "Content-Type": "application/json",
      Accept: "application/json",
      "Accept-Encoding": "gzip",
      "User-Agent": `factsync/${VERSION}`,
      "X-OsoApiVersion": "0",
      "X-Request-ID": randomUUID(),
      ...(this.#offset !== undefined && { OsoOffset: this.#offset }),
    };
  }

  async *#bodyOf(reply: Dispatcher.ResponseData, signal: AbortSignal): AsyncGenerator<Buffer> {
    const isGzip = /^(x-)?gzip$/i.test(header(reply, "content-encoding") ?? "");
    try {
      // The callback may be empty: pipeline passes a failure on to the last stream, which is read here.
      yield* isGzip ? pipeline(reply.body, createGunzip({ chunkSize: 1 << 16 }), () => {}) : reply.body;
    } catch (cause) {
      signal.throwIfAborted();
      throw new StoreError("transient", `the store's reply is cut off: ${this.#clean(messageOf(cause))}`, { cause });
    }
  }

  #lost(cause: unknown, signal: AbortSignal): never {
    signal.throwIfAborted();
    const failure = /CERT|SELF_SIGNED|UNABLE_TO_VERIFY/.test(codeOf(cause) ?? "") ? "fatal" : "transient";
    const route = this.#proxy ? ` through the proxy in ${this.#proxy.variable}` : "";
    const message = `no reply from ${this.endpoint.base}${route}: ${this.#clean(messageOf(cause))}`;
    throw new NoReply(failure, message, { cause, isTimeout: codeOf(cause) === "UND_ERR_HEADERS_TIMEOUT" });
  }

  #errorOf(reply: Dispatcher.ResponseData, body: string): StoreError {
    const status = reply.statusCode;
    const json = tryParseJson(body);
    const said = isRecord(json) && typeof json.message === "string" ? json.message : body.replace(/<[^<>]*>/g, " ");
    const requestId = header(reply, "x-request-id");
    const message = [
      `the store answered ${status}`,
      said.trim() && `: ${this.#clean(said)}`,
      requestId && ` (request ${this.#clean(requestId)})`,
      adviceFor(status),
    ];
    const mayPass = status !== 401 && status !== 403;
    const isTimeout = status === 408 || status === 504;
    return new StoreError(failureOf(status), message.join(""), {
      retryAfterMs: retryAfterOf(reply),
      isTimeout,
      mayPass,
    });
  }

  /** Somebody else's words, made fit to print: one short line, without the key. */
  #clean(text: string): string {
    return printable(text.replaceAll(this.endpoint.key, "[key]").replace(/\s+/g, " ").trim().slice(0, 500));
  }
}

export async function textOf(body: AsyncIterable<Buffer>, limit: number): Promise<string> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of body) {
    chunks.push(chunk);
    size += chunk.length;
    if (size > limit) break;
  }
  return Buffer.concat(chunks).toString();
}

function header(reply: Dispatcher.ResponseData, name: string): string | undefined {
  return [reply.headers[name]].flat()[0];
}

function failureOf(status: number): StoreFailure {
  if (status === 413) return "too-large";
  if (status === 429 || status === 419) return "throttled";
  if (status === 400 || status === 422) return "refused";
  return status >= 500 || status === 408 || status < 300 ? "transient" : "fatal";
}

function adviceFor(status: number): string {
  if (status === 401 || status === 403) return ". Check the key in OSO_AUTH, and that it may do this.";
  if (status === 404) return ". Check OSO_URL.";
  return status >= 300 && status < 400 ? ". The key is not sent on to another address: correct OSO_URL." : "";
}

/** `Retry-After` is a number of seconds, or a date by the store's clock, which ours may be far from. */
function retryAfterOf(reply: Dispatcher.ResponseData): number | undefined {
  const text = header(reply, "retry-after")?.trim() ?? "";
  if (/^\d+(\.\d+)?$/.test(text)) return Number(text) * 1000;
  const until = httpDate(text);
  return until === undefined ? undefined : Math.max(0, until - (httpDate(header(reply, "date") ?? "") ?? Date.now()));
}

/** `Date.parse` alone makes a date of nearly anything, and takes the form that names no zone for local time. */
function httpDate(text: string): number | undefined {
  if (!/\d:\d\d:\d\d/.test(text)) return undefined;
  const ms = Date.parse(/:\d\d \d{4}$/.test(text) ? `${text} GMT` : text);
  return Number.isNaN(ms) ? undefined : ms;
}
