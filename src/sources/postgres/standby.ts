import type pg from "pg";
import { count } from "../../support/words.js";
import { FRESH, type Freshness } from "../freshness.js";
import type { EarlierReads } from "../read-history.js";
import { isUnsupported } from "./errors.js";

const WAL_PAGE = 8192n;

/**
 * A receiver that the primary turns away, for a lost slot or lost WAL, lives for a few round trips and is then started
 * anew. So one is believed only once it has lasted, and it must last longer on a standby that was just seen without.
 */
const PROBATION_MS = { usual: 300, afterGap: 3000 };
/** By server, the receiver that has lasted, so that later reads do not wait for it again. */
const lasting = new Map<string, number>();

/**
 * Any role may ask this, but the receiver's `status`, and `latest_end_lsn`, how far the sender says it has got, are
 * null without pg_read_all_stats.
 */
const PROGRESS = `
  select (select pid from pg_stat_wal_receiver) as receiver, (select status from pg_stat_wal_receiver) as status,
    greatest(pg_last_wal_receive_lsn(), (select latest_end_lsn from pg_stat_wal_receiver), '0/0') - '0/0' as received,
    pg_last_wal_replay_lsn() - '0/0' as replayed,
    (extract(epoch from now() - pg_last_xact_replay_timestamp()) * 1000)::float8 as "lastCommitAgeMs",
    pg_is_wal_replay_paused() as paused,
    coalesce(current_setting('recovery_min_apply_delay', true), '0') as delay
  where pg_is_in_recovery()`;

/** Without the status, a receiver that waits for ever looks just like a new one whose primary is idle. */
const NOTHING_RECEIVED = {
  unknown:
    "the standby has received nothing since its WAL receiver started, and tells only a role with pg_read_all_stats " +
    "whether it is streaming",
};

interface Progress {
  /** Its process id. */
  readonly receiver: number | null;
  readonly status: string | null;
  readonly received: string;
  readonly replayed: string;
  readonly lastCommitAgeMs: number | null;
  readonly paused: boolean;
  readonly delay: string;
}

export async function isStandby(client: pg.Client): Promise<boolean> {
  const { rows } = await client.query<{ standby: boolean }>("select pg_is_in_recovery() as standby");
  return rows[0]?.standby === true;
}

/**
 * Asks whether a standby has replayed what it had received when first asked. Positions are compared, not times: the
 * last replayed commit of an idle primary grows old though nothing is missing. So that age is given as the lag only
 * when the standby is stale.
 */
export function standbyFreshness(client: pg.Client, earlierReads: EarlierReads<bigint>): () => Promise<Freshness> {
  const hasLasted = probation(`${client.host}:${client.port}`);
  let goal: bigint | undefined;
  let replayedBefore: bigint | undefined;

  function judge({ receiver, status, paused, delay, ...positions }: Progress): Freshness {
    const received = BigInt(positions.received);
    const replayed = BigInt(positions.replayed);
    // After a failover that left the standby on another timeline, its receiver stays, and waits for ever.
    const working = status === null || status === "streaming" ? receiver : null;
    const isSteady = hasLasted(working);
    if (working === null) {
      goal = undefined;
      return notStreaming(receiver === null ? "it has no WAL receiver" : `its WAL receiver is ${status}`);
    }
    // It can fall, after a failover.
    if (goal === undefined || received < goal) goal = received;
    const behind = goal - replayed;
    const held = paused ? "replay is paused" : delay !== "0" ? `recovery_min_apply_delay is ${delay}` : undefined;
    // Between commits a primary sends whole pages, and a record that is cut at the end of one cannot be replayed yet.
    const atCutRecord = !held && received % WAL_PAGE === 0n && received - replayed < 2n * WAL_PAGE;
    if (behind <= 0n || (atCutRecord && replayed === replayedBefore)) {
      if (!isSteady) return notStreaming("its WAL receiver has only just started");
      if (!earlierReads.areIncludedIn(goal > replayed ? goal : replayed)) {
        goal = undefined;
        return { stale: "the standby has yet to reach what an earlier read saw" };
      }
      return status === null && received < replayed ? NOTHING_RECEIVED : FRESH;
    }
    replayedBefore = replayed;
    return { stale: `the standby has ${count(Number(behind), "byte")} of WAL to replay${held ? ` (${held})` : ""}` };
  }

  return async () => {
    let standby = false;
    try {
      standby = await isStandby(client);
      const [progress] = standby ? (await client.query<Progress>(PROGRESS)).rows : [];
      if (progress === undefined) return FRESH;
      const freshness = judge(progress);
      if (freshness.stale === undefined) return freshness;
      return { ...freshness, lagMs: Math.max(0, Math.round(progress.lastCommitAgeMs ?? 0)) };
    } catch (error) {
      if (!isUnsupported(error)) throw error;
      const subject = standby
        ? "the standby will not say how far behind it is"
        : "the server will not say if it is a standby";
      return { unknown: `${subject} (${error.message})` };
    }
  };
}

/** Takes each sighting of a server's working receiver, or of none, and says whether that one has lasted. */
function probation(server: string): (receiver: number | null) => boolean {
  let seen: { readonly receiver: number | null; readonly until: number } | undefined;
  return (receiver) => {
    const now = performance.now();
    if (seen?.receiver !== receiver) seen = { receiver, until: now + PROBATION_MS[seen ? "afterGap" : "usual"] };
    if (receiver === null) lasting.delete(server);
    else if (now >= seen.until) lasting.set(server, receiver);
    return lasting.get(server) === receiver;
  };
}

function notStreaming(why: string): Freshness {
  return { stale: `the standby is not streaming from its primary (${why})` };
}
