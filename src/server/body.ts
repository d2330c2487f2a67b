import type { Context, MiddlewareHandler } from "hono";
import { bodyLimit } from "hono/body-limit";
import { HTTPException } from "hono/http-exception";
import { z } from "zod";
import { FactsyncError, messageOf } from "../facts/errors.js";
import { number } from "../support/words.js";
import { LIMITS } from "./wire.js";

const [QUOTE, BACKSLASH, BRACE, BRACKET] = Buffer.from('"\\{[');
/** A message may quote the body's keys. */
const MAX_MESSAGE_LENGTH = 2000;

/** The request's JSON, checked. `count` sees it first, to refuse too many items before any is looked at. */
export async function bodyOf<T>(c: Context, schema: z.ZodType<T>, count?: (json: unknown) => void): Promise<T> {
  const bytes = new Uint8Array(await c.req.arrayBuffer());
  checkCount(containersIn(bytes), LIMITS.containers, "objects and arrays");
  let json: unknown;
  try {
    json = JSON.parse(new TextDecoder("utf-8", { fatal: true }).decode(bytes));
  } catch (cause) {
    throw new FactsyncError(`the request's body is not JSON: ${messageOf(cause)}`, { cause });
  }
  count?.(json);
  const result = schema.safeParse(json);
  if (result.success) return result.data;
  const [{ path, message } = { path: [], message: "is not valid" }] = result.error.issues;
  throw new FactsyncError(`${z.core.toDotPath(["body", ...path])}: ${message}`.slice(0, MAX_MESSAGE_LENGTH));
}

/** The members of what has yet to be checked, or none if it is neither an array nor an object. */
export function membersOf(json: unknown): unknown[] {
  if (Array.isArray(json)) return json;
  return typeof json === "object" && json !== null ? Object.values(json) : [];
}

/** The total length of the arrays that these unchecked objects have under these keys. */
export function lengthOf(objects: readonly unknown[], ...keys: string[]): number {
  const lengthAt = (object: unknown, key: string): number => {
    const found = member(object, key);
    return Array.isArray(found) ? found.length : 0;
  };
  return keys.reduce((sum, key) => objects.reduce<number>((more, object) => more + lengthAt(object, key), sum), 0);
}

export function member(json: unknown, key: string): unknown {
  return typeof json === "object" && json !== null ? Reflect.get(json, key) : undefined;
}

function containersIn(json: Uint8Array): number {
  let [found, isQuoted] = [0, false];
  for (let i = 0; i < json.length; i++) {
    const byte = json[i];
    if (byte === QUOTE) isQuoted = !isQuoted;
    else if (byte === BACKSLASH) i++;
    else if (!isQuoted && (byte === BRACE || byte === BRACKET)) found++;
  }
  return found;
}

/** Counts the bytes as they come, so a body without a declared length is capped too. */
export function sizeLimit(maxSize: number): MiddlewareHandler {
  return bodyLimit({
    maxSize,
    onError() {
      throw new HTTPException(413, { message: `the request is over the limit of ${number(maxSize)} bytes` });
    },
  });
}

export function checkCount(found: number, limit: number, what: string): void {
  if (found <= limit) return;
  throw new HTTPException(413, { message: `the request has ${number(found)} ${what}; the limit is ${number(limit)}` });
}
