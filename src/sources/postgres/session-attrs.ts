import type pg from "pg";
import { isStandby } from "./standby.js";

/** libpq's `target_session_attrs`: what a server must be, on each pass over the hosts. */
export const TARGETS = {
  any: ["any"],
  "read-write": ["read-write"],
  "read-only": ["read-only"],
  primary: ["primary"],
  standby: ["standby"],
  "prefer-standby": ["standby", "any"],
} as const;

export type Target = keyof typeof TARGETS;
export type Wanted = (typeof TARGETS)[Target][number];

/** Why this server is not the one wanted, if it is not. */
export async function mismatch(client: pg.Client, wanted: Wanted): Promise<string | undefined> {
  if (wanted === "any") return undefined;
  if (wanted === "primary" || wanted === "standby") {
    const role = (await isStandby(client)) ? "standby" : "primary";
    return role === wanted ? undefined : `is a ${role}`;
  }
  const { rows } = await client.query<{ transaction_read_only: string }>("show transaction_read_only");
  const access = rows[0]?.transaction_read_only === "on" ? "read-only" : "read-write";
  return access === wanted ? undefined : `is ${access}`;
}
