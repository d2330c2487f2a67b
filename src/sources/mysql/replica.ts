import type mysql from "mysql2";
import type { Database } from "../../config/config.js";
import { codeOf, messageOf } from "../../facts/errors.js";
import { systemClock } from "../../support/clock.js";
import { FRESH, type Freshness } from "../freshness.js";
import { type EarlierReads, ReadHistory } from "../read-history.js";
import { type Channel, channelOf, hasReached, type LogPosition } from "./channel.js";
import type { Connection } from "./connect.js";
import { type Gtids, includesGtids } from "./gtids.js";
import { type Position, positionReader } from "./position.js";

/** Each gives a row for every source: in MariaDB, in MySQL since 8.0.22, and in MySQL before that. */
const STATUS = ["show all slaves status", "show replica status", "show slave status"];

/** What any user can see of whether a server is a replica. Only MariaDB has the last two. */
const SIGNS = [
  "show global variables where variable_name in ('read_only', 'innodb_read_only', 'gtid_slave_pos')",
  "show global status where variable_name = 'Slaves_running'",
];

const history = new ReadHistory<Gtids>(includesGtids);

/** Judges a server for one snapshot: whether it is a replica, and if so, whether it has got far enough. */
export class ReplicaCheck {
  readonly #connection: Connection;
  readonly #earlierReads: EarlierReads<Gtids>;
  readonly #readPosition: () => Promise<Position | undefined>;
  readonly #notBefore: number | undefined;
  /** By channel, what the replica had received when it was first asked. */
  readonly #goals = new Map<string, LogPosition>();
  #server: "primary" | "replica" = "replica";

  constructor(connection: Connection, db: Database, notBefore: number | undefined) {
    this.#connection = connection;
    this.#earlierReads = history.before(db);
    this.#readPosition = positionReader(connection);
    this.#notBefore = notBefore;
  }

  async ask(maxLag: number): Promise<Freshness> {
    const status = await statusOf(this.#connection);
    const hasChannels = !(status instanceof Error) && status.length > 0;
    const freshness = hasChannels
      ? this.#judgeChannels(status.map(channelOf), maxLag)
      : await judgeSigns(this.#connection, status);
    this.#server = hasChannels || freshness.unknown !== undefined ? "replica" : "primary";
    if (this.#server === "primary" || freshness.stale !== undefined) return freshness;

    const position = await this.#readPosition();
    if (position === undefined || this.#earlierReads.areIncludedIn(position.executed)) return freshness;
    return { stale: "the replica has yet to reach what an earlier read saw", lagMs: freshness.lagMs };
  }

  /** Call it after each query, since the first that reads a table takes the snapshot. */
  async recordRead(): Promise<void> {
    const position = await this.#readPosition();
    if (position === undefined) return;
    this.#earlierReads.record(this.#server === "primary" ? position.executed : position.replicated, this.#server);
  }

  #judgeChannels(channels: readonly Channel[], maxLag: number): Freshness {
    const [stale] = channels.flatMap((channel) => this.#staleness(channel, maxLag) ?? []);
    const lagMs = Math.max(...channels.map(lagMsOf));
    return { stale, lagMs };
  }

  #staleness(channel: Channel, maxLag: number): string | undefined {
    const { name, fault, secondsBehind, delaySeconds } = channel;
    if (fault !== undefined) {
      this.#goals.delete(name);
      return fault;
    }
    if (secondsBehind === undefined) return "the replica has yet to find out how far behind it is";
    const isRecent = this.#isRecentEnough(channel, secondsBehind);
    if (isRecent && secondsBehind <= maxLag) return undefined;
    const state = secondsBehind > 0 ? `is ${secondsBehind} s behind` : "has changes to apply";
    return `the replica ${state}${delaySeconds > 0 ? ` (its delay is set to ${delaySeconds} s)` : ""}`;
  }

  /**
   * Whether the replica has reached `notBefore`. Its lag in seconds is rounded, and 0 proves nothing, so the lag alone
   * decides only where it leaves no doubt. Otherwise the replica must apply what it had received when first asked. An
   * idle replica has done so already, and one with a steady lag does so after that lag.
   */
  #isRecentEnough({ name, received, applied }: Channel, secondsBehind: number): boolean {
    if (this.#notBefore === undefined) return true;
    const earlierGoal = this.#goals.get(name);
    // What has been received falls back when the replica is given another source.
    const goal = earlierGoal && hasReached(received, earlierGoal) ? earlierGoal : received;
    this.#goals.set(name, goal);

    const allowedSeconds = (systemClock.now() - this.#notBefore) / 1000;
    if (secondsBehind > allowedSeconds) return false;
    const isSurelyRecent = secondsBehind > 0 && secondsBehind + 1 <= allowedSeconds;
    return isSurelyRecent || hasReached(applied, goal);
  }
}

/** A channel that has stopped, or does not know its lag, may be any time behind. */
function lagMsOf({ fault, secondsBehind }: Channel): number {
  return fault === undefined && secondsBehind !== undefined ? secondsBehind * 1000 : Number.POSITIVE_INFINITY;
}

/** For a server whose status is empty, or is kept from this user. */
async function judgeSigns(connection: Connection, status: mysql.RowDataPacket[] | Error): Promise<Freshness> {
  const signs = await signsOf(connection);
  if (status instanceof Error) {
    // Most users of a primary may not read the status either, and have nothing to be warned of.
    if (signs.length === 0) return FRESH;
    return { unknown: `the server looks like a replica, and will not say how far behind it is (${messageOf(status)})` };
  }
  if (!signs.some((sign) => sign.endsWith("read_only"))) return FRESH;
  return { unknown: "the server is read-only, like a replica, and does not say how far behind it is" };
}

async function statusOf(connection: Connection): Promise<mysql.RowDataPacket[] | Error> {
  let status: mysql.RowDataPacket[] | Error = [];
  for (const statement of STATUS) {
    status = await connection.attempt(statement);
    if (codeOf(status) !== "ER_PARSE_ERROR") break;
  }
  return status;
}

async function signsOf(connection: Connection): Promise<string[]> {
  const rows: mysql.RowDataPacket[] = [];
  for (const statement of SIGNS) {
    const answer = await connection.attempt(statement);
    if (!(answer instanceof Error)) rows.push(...answer);
  }
  return rows.filter((row) => !["", "0", "OFF"].includes(row.Value)).map((row) => String(row.Variable_name));
}
