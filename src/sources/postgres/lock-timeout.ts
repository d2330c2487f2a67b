import type pg from "pg";
import { isRefusal } from "./errors.js";

const LONGEST_WAIT_MS = 100;
const UNIT_MS: Readonly<Record<string, number>> = { ms: 1, s: 1000, min: 60_000, h: 3_600_000, d: 86_400_000 };

const SETTINGS =
  "select current_setting('lock_timeout') as lock, current_setting('deadlock_timeout', true) as deadlock";

interface Settings {
  readonly lock?: string;
  readonly deadlock?: string | null;
}

export interface LockTimeouts {
  /** The `lock_timeout` to read with. */
  readonly waitMs: number;
  /** The `lock_timeout` that the session came with, from the URL, the role or the server. Infinite if it has none. */
  readonly usersMs: number;
}

/**
 * A migration that waits for one of our locks looks for a deadlock once, after `deadlock_timeout`, and is cancelled if
 * we are waiting for one of its locks just then. So our wait must be over well before that. Call this outside a
 * transaction. See https://www.postgresql.org/docs/current/runtime-config-locks.html
 */
export async function lockTimeoutsOf(client: pg.Client): Promise<LockTimeouts> {
  const { lock, deadlock } = await settingsOf(client);
  const usersMs = durationMs(lock);
  const beforeDeadlockMs = Math.ceil(durationMs(deadlock) / 4);
  return { waitMs: Math.min(LONGEST_WAIT_MS, beforeDeadlockMs, usersMs), usersMs };
}

/** A server that only speaks PostgreSQL's protocol may refuse the question, with an error of its own choosing. */
async function settingsOf(client: pg.Client): Promise<Settings> {
  try {
    const { rows } = await client.query<Settings>(SETTINGS);
    return rows[0] ?? {};
  } catch (error) {
    if (!isRefusal(error)) throw error;
    return {};
  }
}

/** Reads a setting such as `250ms` or `1min`. One that is off, absent or in another form sets no limit. */
function durationMs(setting: string | null | undefined): number {
  const [, amount, unit] = /^(\d+)(ms|s|min|h|d)?$/.exec(setting ?? "") ?? [];
  const ms = Number(amount) * (UNIT_MS[unit ?? "ms"] ?? 1);
  return ms > 0 ? ms : Number.POSITIVE_INFINITY;
}
