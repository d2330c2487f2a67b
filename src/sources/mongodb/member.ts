import { type Document, type MongoClient, MongoServerError, type ServerDescription, Timestamp } from "mongodb";
import type { Freshness } from "../freshness.js";

const COMMAND_NOT_FOUND = 59;
/** An idle primary writes a no-op only every 10 to 20 s, so a last write of this age shows no lag. */
const IDLE_SECONDS = 20;

/** What a member that may serve the reads says of itself. */
export async function hello(client: MongoClient): Promise<Document> {
  const ask = (name: string): Promise<Document> =>
    client.db().command({ [name]: 1 }, { readPreference: client.readPreference });
  return ask("hello").catch((error: unknown) => {
    const isUnknown =
      error instanceof MongoServerError && (error.code === COMMAND_NOT_FOUND || /\bhello\b/.test(error.message));
    if (isUnknown) return ask("isMaster");
    throw error;
  });
}

/** Call it before connecting. `atMajority` says whether reads see only what a majority of the members has. */
export function memberFreshness(
  client: MongoClient,
  atMajority: (hello: Document) => boolean,
): (maxLag: number) => Promise<Freshness> {
  let members: ServerDescription[] = [];
  let firstSeen: unknown;
  client.on("topologyDescriptionChanged", ({ newDescription }) => {
    members = [...newDescription.servers.values()];
  });

  return async (maxLag) => {
    const reply = await hello(client);
    const { lastWriteDate, majorityWriteDate, opTime, majorityOpTime } = reply.lastWrite ?? {};
    const isSecondary = reply.secondary === true;
    if (!(lastWriteDate instanceof Date)) {
      const viaRouter = reply.msg === "isdbgrid" && client.readPreference.mode !== "primary";
      if (!isSecondary && !viaRouter) return "fresh";
      return { unknown: "reads may go to a secondary that does not say how far behind it is" };
    }
    // A primary is up to date by definition. A secondary has only its clock to go by.
    const now = isSecondary ? (reply.localTime ?? new Date()) : lastWriteDate;
    const limit = isSecondary ? Math.max(maxLag, IDLE_SECONDS) : maxLag;
    firstSeen ??= opTime?.ts;
    return (
      behind("the secondary", lastWriteDate, now, limit) ??
      (atMajority(reply) ? behind("the majority commit point", majorityWriteDate, now, limit) : undefined) ??
      (atMajority(reply) && !isSecondary ? uncommitted(firstSeen, majorityOpTime?.ts) : undefined) ??
      otherSecondaries(client, members, Math.max(maxLag, IDLE_SECONDS))[0] ??
      "fresh"
    );
  };
}

/** The driver picks a member for each command, so the one that answered `hello` need not be the one that is read. */
function otherSecondaries(client: MongoClient, members: readonly ServerDescription[], limit: number): Freshness[] {
  const { mode, tags = [] } = client.readPreference;
  const hasPrimary = members.some(({ type }) => type === "RSPrimary");
  if (mode === "primary" || (mode === "primaryPreferred" && hasPrimary)) return [];
  const secondaries = members.filter(({ type }) => type === "RSSecondary");
  const tagged = tags.map((set) =>
    secondaries.filter((member) => Object.entries(set).every(([name, value]) => member.tags[name] === value)),
  );
  const eligible = tags.length === 0 ? secondaries : (tagged.find((found) => found.length > 0) ?? []);
  const newest = Math.max(...members.map((member) => Number(member.lastWriteDate)));
  return eligible.flatMap(
    ({ address, lastWriteDate }) => behind(`the secondary ${address}`, lastWriteDate || newest, newest, limit) ?? [],
  );
}

/** The application may have acted on a write that the primary has, and a read at the majority would not yet see. */
function uncommitted(written: unknown, committed: unknown): Freshness | undefined {
  const isAhead = written instanceof Timestamp && committed instanceof Timestamp && written.greaterThan(committed);
  return isAhead ? { stale: "the majority commit point has yet to reach the primary's last write" } : undefined;
}

function behind(what: string, time: unknown, now: unknown, limit: number): Freshness | undefined {
  const seconds = (Number(now) - Number(time)) / 1000;
  return seconds > limit ? { stale: `${what} is ${Math.round(seconds)} s behind` } : undefined;
}
