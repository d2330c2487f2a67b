import type { Context } from "../context.js";
import type { Family } from "../state/family.js";
import { durationOf, type Outage } from "../state/outage.js";
import { countOf } from "../support/changes.js";
import type { Level } from "../support/log.js";
import type { ChangeSet } from "./queued-change.js";

/** How long grants wait for a fact type that cannot be read. */
const OUTAGE_PATIENCE_MS = 30_000;
/** A read that takes this many times as long as the last, and the time above, counts as one that has failed. */
const OVERDUE_FACTOR = 3;
/** How long revocations wait for the grants that were found with them, if those wait only for reads in progress. */
const ROLE_CHANGE_WAIT_MS = 250;
/** How long revocations wait for a sibling that may hold the other halves of their role changes. */
const SIBLING_WAIT_MS = 3000;

export interface Relations {
  /** The families that a grant must not overtake: its own, those that share a database with it, and its siblings. */
  readonly peers: readonly Family[];
  /** Its siblings whose grants the guard may hold. */
  readonly guardedSiblings: readonly Family[];
}

/**
 * Decides when the sources have been read far enough for a change to be sent.
 *
 * A grant waits until each of its family's peers has been read at the grant's moment or later, and has been compared
 * with the store since its last gap. All revocations that came before the grant, or with it, are then queued, and the
 * batch picker sends those first. This is the "new enemy" problem of https://research.google/pubs/pub48190/, section 2.2.
 */
export class GrantOrder {
  /** What has been logged about each family that holds grants up, and which of its episodes that was in. */
  readonly #reported = new Map<Family, Map<string, number>>();

  constructor(
    private readonly context: Context,
    private readonly relations: ReadonlyMap<Family, Relations>,
  ) {}

  peersOf(family: Family): readonly Family[] {
    return this.relations.get(family)?.peers ?? [family];
  }

  /** Whether the change set's grants may go. If not, it asks for the reads that they wait for. */
  mayGrant(family: Family, changeSet: ChangeSet): boolean {
    // Every peer is asked, so that the reads run side by side.
    const waits = this.peersOf(family).map((peer) => this.#mustWaitFor(peer, family, changeSet));
    return !waits.includes(true);
  }

  /** Whether the change set's revocations may go. They wait only for a moment, and only to keep a role change whole. */
  mayRevoke(family: Family, changeSet: ChangeSet): boolean {
    const { position, queuedAt, grants } = changeSet;
    const waitedMs = this.context.run.clock.now() - queuedAt;
    const siblings = this.relations.get(family)?.guardedSiblings ?? [];
    if (waitedMs < SIBLING_WAIT_MS) {
      const unread = siblings.filter((sibling) => sibling.error === undefined && !isCaughtUp(sibling, changeSet));
      for (const sibling of unread) requestRead(sibling, changeSet);
      if (unread.length > 0) return false;
    }
    if (waitedMs >= ROLE_CHANGE_WAIT_MS || grants.size === 0) return true;
    const behind = this.peersOf(family).filter((peer) => !isCaughtUp(peer, changeSet));
    const isAboutToCatchUp = ({ phase, reads }: Family): boolean =>
      phase.name === "following" && reads.isAboutToReach(position);
    return behind.length === 0 || !behind.every(isAboutToCatchUp);
  }

  /** Whether this family's grants wait for trouble to pass, and not just for a read. */
  waitsForTrouble(family: Family): boolean {
    return this.peersOf(family).some(
      (peer) => peer.error !== undefined || peer.phase.name === "standby" || hasUnwrittenBans(peer),
    );
  }

  /** Says that the db's grants wait for this family's bans. */
  reportUnwrittenBans(family: Family): void {
    this.#reportOnce(
      family,
      "error",
      "the grants of its db wait, since its new facts are held, or the store does not take them",
    );
  }

  #mustWaitFor(peer: Family, own: Family, changeSet: ChangeSet): boolean {
    if (hasUnwrittenBans(peer)) {
      this.reportUnwrittenBans(peer);
      return true;
    }
    if (isCaughtUp(peer, changeSet)) return false;
    requestRead(peer, changeSet);

    const now = this.context.run.clock.now();
    const outage = outageThatDelays(peer, changeSet, now);
    if (outage === undefined) {
      const notice = "the grants of its db wait until it has been read, and compared with the store";
      if (now - changeSet.queuedAt >= OUTAGE_PATIENCE_MS && peer !== own) this.#reportOnce(peer, "notice", notice);
      return true;
    }
    const isLeftToAnother = outage.cause === "standby";
    // A sibling on another db may be left to another watcher for good. Fact types that share a db are soon together again.
    if (peer.denies && (!isLeftToAnother || peer.sharesDatabaseWith(own))) {
      const until = isLeftToAnother ? "this watcher has its lock too" : "it can be read";
      const error = `the grants of its db wait until ${until}, since it takes access away`;
      this.#reportOnce(peer, "error", error, outage.since);
      return true;
    }
    // A family that cannot be read does not know whether its own grants still stand.
    if (durationOf(outage, now) < OUTAGE_PATIENCE_MS || peer === own) return true;
    const cause = isLeftToAnother
      ? "another watcher writes it"
      : `it has not been read for ${OUTAGE_PATIENCE_MS / 1000} s`;
    const warning = `${cause}, so the grants of its db go on without it, and may overtake its revocations`;
    this.#reportOnce(peer, "warning", warning, outage.since);
    return false;
  }

  /** `episode` tells one trouble from the next. The in-sync time does, as it stands still throughout each. */
  #reportOnce(peer: Family, level: Level, text: string, episode = peer.trust.syncedUnixMs): void {
    const reported = this.#reported.get(peer) ?? new Map<string, number>();
    this.#reported.set(peer, reported);
    if (reported.get(text) === episode) return;
    reported.set(text, episode);
    this.context.log.about(level, peer.name, `: ${text}.`);
  }
}

function isCaughtUp({ phase, reads }: Family, { position }: ChangeSet): boolean {
  return phase.name === "following" && reads.hasReached(position);
}

/** The outage that keeps a family from catching up with a change set. Undefined if it only needs time. */
function outageThatDelays({ outage, reads }: Family, { position }: ChangeSet, now: number): Outage | undefined {
  // While only its passes fail, its reads still find revocations, so grants wait for those reads.
  const isWorthReading = outage === undefined || (outage.cause === "passes" && !reads.hasReached(position));
  if (!isWorthReading) return outage;
  const since = reads.busySince ?? now;
  const isOverdue = now - since >= OUTAGE_PATIENCE_MS + OVERDUE_FACTOR * reads.wholeReadMs;
  return isOverdue ? { cause: "sources", since, lastFailureAt: now } : undefined;
}

function requestRead({ reads }: Family, { position }: ChangeSet): void {
  if (!reads.hasReached(position) && !reads.isAboutToReach(position)) reads.request(position.ended);
}

function hasUnwrittenBans({ denies, phase, obstacles, trust }: Family): boolean {
  return denies && phase.name !== "standby" && (countOf(obstacles.held, "add") > 0 || trust.hasRejectedRevocation);
}
