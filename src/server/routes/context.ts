import { type Context, Hono } from "hono";
import type { Environment } from "../environment.js";

export interface Settings {
  /** Behave as Oso's Dev Server does, where that would break a client of ours or hand out a key. */
  readonly isDevServer: boolean;
  /** For one question. 0 for no limit. */
  readonly timeoutSeconds: number;
  onWarning(message: string): void;
  /** A request failed through no fault of the client's. The server goes on. */
  onFailure(message: string): void;
}

/** What a route knows of a request: its id, and the environment that its key is for. */
export interface Api {
  Variables: { environment: Environment; requestId: string };
}

export type Routes = Hono<Api>;
export type Call = Context<Api>;

export function routes(): Routes {
  return new Hono<Api>();
}

/** A flag in the query string. Python's `True` counts too. */
export function isSet(c: Call, flag: string): boolean {
  return c.req.query(flag)?.toLowerCase() === "true";
}

/** The reply to a write, once it is on disk. Clients send the offset back, but every read sees the last write anyway. */
export function acknowledge(c: Call, body: object, status: 200 | 202 = 200): Response {
  return c.json(body, status, { OsoOffset: c.var.environment.offset });
}
