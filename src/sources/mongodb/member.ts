import { type Document, type MongoClient, MongoError, MongoServerError, Timestamp } from "mongodb";

const COMMAND_NOT_FOUND = 59;
/** The primary is only asked for comparison, so one that cannot be reached is not waited for long. */
const PRIMARY_TIMEOUT_MS = 2000;

/** A write in the oplog. Servers that only speak MongoDB's protocol may leave out either part. */
export interface Write {
  readonly time: Timestamp | undefined;
  /** In whole seconds, rounded down. */
  readonly date: Date | undefined;
}

/** What a member that may serve the reads says of itself. See https://www.mongodb.com/docs/manual/reference/command/hello/ */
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

/** What the primary says of itself, if the member that gave `reply` knows of one, and the client can reach it. */
export async function helloOfPrimary(client: MongoClient, reply: Document): Promise<Document | undefined> {
  if (client.options.directConnection || reply.primary === undefined) return undefined;
  try {
    return await client.db().command({ hello: 1 }, { readPreference: "primary", timeoutMS: PRIMARY_TIMEOUT_MS });
  } catch (error) {
    if (error instanceof MongoError) return undefined;
    throw error;
  }
}

/** The last write that a member has applied, or the last that it knows a majority of the members to have. */
export function lastWriteOf({ lastWrite = {} }: Document, level: "local" | "majority"): Write {
  const time = level === "local" ? lastWrite.opTime?.ts : lastWrite.majorityOpTime?.ts;
  const date = level === "local" ? lastWrite.lastWriteDate : lastWrite.majorityWriteDate;
  return { time: time instanceof Timestamp ? time : undefined, date: date instanceof Date ? date : undefined };
}
