import { type Document, type MongoClient, Timestamp } from "mongodb";
import type { Database } from "../../config/config.js";
import { systemClock } from "../../support/clock.js";
import { FRESH, type Freshness } from "../freshness.js";
import { type EarlierReads, ReadHistory } from "../read-history.js";
import { readsAtMajority } from "./connect.js";
import { hello, helloOfPrimary, lastWriteOf, type Write } from "./member.js";

/** An idle primary writes a no-op only every 10 to 20 s, so a last write of this age shows no lag. */
const IDLE_SECONDS = 20;

const history = new ReadHistory<Timestamp>((later, earlier) => later.greaterThanOrEqual(earlier));

/** What the primary was known to have when the first secondary was asked. */
interface Goal {
  readonly time: Timestamp | undefined;
  /** Added to our clock, it gives the date by the server's. */
  readonly clockOffsetMs: number;
}

/**
 * Judges the members of a replica set for one snapshot.
 *
 * The driver picks a member for each question, so a secondary that is behind is passed over if another is fresh. The
 * member that answered last is the one to read. Its position only moves forward, so what it said stays true.
 *
 * `afterClusterTime` is not used. The driver does not send it in a snapshot session, and in other sessions the server
 * would wait for it without a limit, on whichever member the driver picked.
 */
export class MemberCheck {
  readonly #client: MongoClient;
  readonly #earlierReads: EarlierReads<Timestamp>;
  readonly #notBefore: number | undefined;
  #lastReply: Document = {};
  #primarysFirstWrite: Timestamp | undefined;
  #goal: Goal | undefined;

  constructor(client: MongoClient, db: Database, notBefore: number | undefined) {
    this.#client = client;
    this.#earlierReads = history.before(db);
    this.#notBefore = notBefore;
  }

  /** The address of the member that answered last, if the driver could send the next command to another. */
  get chosenMember(): string | undefined {
    const { me, setName } = this.#lastReply;
    const { directConnection, loadBalanced } = this.#client.options;
    const hasChoice = !directConnection && !loadBalanced && this.#client.readPreference.mode !== "primary";
    return hasChoice && setName !== undefined && typeof me === "string" ? me : undefined;
  }

  async ask(maxLag: number): Promise<Freshness> {
    const reply = await hello(this.#client);
    this.#lastReply = reply;
    const isSecondary = reply.secondary === true;
    if (lastWriteOf(reply, "local").date !== undefined) {
      return isSecondary ? this.#judgeSecondary(reply, maxLag) : this.#judgePrimary(reply, maxLag);
    }
    const viaRouter = reply.msg === "isdbgrid" && this.#client.readPreference.mode !== "primary";
    if (!isSecondary && !viaRouter) return FRESH;
    return { unknown: "reads may go to a secondary that does not say how far behind it is" };
  }

  /** Call it after each query, with the client that ran it. */
  async recordRead(reader: MongoClient): Promise<void> {
    const mayReadSecondaries = this.#client.options.directConnection || this.chosenMember !== undefined;
    if (!mayReadSecondaries || this.#visibleWrite(this.#lastReply).time === undefined) return;
    const reply = await hello(reader);
    const { time } = this.#visibleWrite(reply);
    if (time) this.#earlierReads.record(time, reply.secondary === true ? "replica" : "primary");
  }

  /** The application may have acted on a write that the primary has, and a read at the majority would not yet see. */
  #judgePrimary(reply: Document, maxLag: number): Freshness {
    const written = lastWriteOf(reply, "local");
    const visible = this.#visibleWrite(reply);
    this.#primarysFirstWrite ??= written.time;
    const gapMs = msBetween(visible.date, written.date);
    // The first write that a read would miss may have come at any time after the last that it would see.
    const lagMs = msBetween(visible.date, reply.localTime ?? new Date());
    if (gapMs > maxLag * 1000) return { stale: behind("the majority commit point", gapMs), lagMs };
    if (!lacks(visible, this.#primarysFirstWrite)) return FRESH;
    return { stale: "the majority commit point has yet to reach the primary's last write", lagMs };
  }

  async #judgeSecondary(reply: Document, maxLag: number): Promise<Freshness> {
    const visible = this.#visibleWrite(reply);
    const now: Date = reply.localTime ?? new Date();
    const limitMs = Math.max(maxLag, IDLE_SECONDS) * 1000;
    const appliedAgeMs = msBetween(lastWriteOf(reply, "local").date, now);
    const ageMs = msBetween(visible.date, now);
    if (appliedAgeMs > limitMs) return { stale: behind("the secondary", appliedAgeMs), lagMs: ageMs };
    if (ageMs > limitMs) return { stale: behind("the majority commit point", ageMs), lagMs: ageMs };

    this.#goal ??= await this.#findGoal(reply);
    const isBehind = lacks(visible, this.#goal.time);
    const lagMs = isBehind ? ageMs : 0;
    if (visible.time && !this.#earlierReads.areIncludedIn(visible.time)) {
      return { stale: "the secondary has yet to reach what an earlier read saw", lagMs };
    }
    const wantedDate = (this.#notBefore ?? Number.NEGATIVE_INFINITY) + this.#goal.clockOffsetMs;
    if (isBehind && Number(visible.date) < wantedDate) {
      return { stale: "the secondary has yet to reach the primary's last write", lagMs };
    }
    return { lagMs };
  }

  /** Without a primary to ask, the goal is the cluster time that the secondary has heard of from the other members. */
  async #findGoal(secondary: Document): Promise<Goal> {
    const secondaryAnsweredAt = systemClock.now();
    const primary = await helloOfPrimary(this.#client, secondary);
    const answeredAt = primary ? systemClock.now() : secondaryAnsweredAt;
    const time = primary ? lastWriteOf(primary, "local").time : secondary.$clusterTime?.clusterTime;
    const date = (primary ?? secondary).localTime ?? new Date();
    return { time: time instanceof Timestamp ? time : undefined, clockOffsetMs: Number(date) - answeredAt };
  }

  /** The last write that a query on this member would see. */
  #visibleWrite(reply: Document): Write {
    return lastWriteOf(reply, readsAtMajority(this.#client, reply) ? "majority" : "local");
  }
}

function lacks(visible: Write, time: Timestamp | undefined): boolean {
  return time !== undefined && visible.time?.lessThan(time) === true;
}

function msBetween(earlier: Date | undefined, later: Date | undefined): number {
  return earlier && later ? Math.max(0, later.getTime() - earlier.getTime()) : 0;
}

function behind(what: string, lagMs: number): string {
  return `${what} is ${Math.round(lagMs / 1000)} s behind`;
}
