import { type AbstractCursor, BSON, type ClientSession, type Document, type MongoClient } from "mongodb";
import type { MongoSource } from "../../config/config.js";
import { quote } from "../../facts/print.js";
import type { OnBadRow } from "../bad-rows.js";
import { bestEffort, CHUNK_SIZE, type OpenSnapshot, type Snapshot, stoppable, type Warn } from "../driver.js";
import { awaitFresh } from "../freshness.js";
import type { RowChunks } from "../source.js";
import { type Catalog, checkUnchanged, readCatalog, usedBy } from "./catalog.js";
import { connect, createClient, createMemberClient, startSession } from "./connect.js";
import { translate } from "./errors.js";
import { toBson } from "./extended-json.js";
import { MemberCheck } from "./freshness.js";
import { documentEncoder, projectionOf } from "./rows.js";

/** A batch is decoded a slice at a time: whole, its 16 MB would be many times that as objects. */
const DOCUMENTS_AT_ONCE = 1000;
const NOT_UTF8 = /^Invalid UTF-8/;
/** Fixed here, where the URL cannot change them: a 64-bit integer stays one, and bad UTF-8 is an error. */
const EXACT_VALUES = {
  promoteLongs: false,
  promoteValues: true,
  useBigInt64: false,
  bsonRegExp: true,
  enableUtf8Validation: true,
} as const;

export const openSnapshot: OpenSnapshot<MongoSource> = async (db, reading) => {
  let client = createClient(db, reading.warn);
  const close = (): Promise<void> => bestEffort(client.close());
  try {
    return await stoppable(reading.signal, close, async () => {
      await connect(client, reading);
      const check = new MemberCheck(client, db, reading.notBefore);
      const lagMs = await awaitFresh(db, reading, (maxLag) => check.ask(maxLag));
      if (check.chosenMember !== undefined) {
        await close();
        reading.signal.throwIfAborted();
        client = createMemberClient(db, client, check.chosenMember);
        await connect(client, reading);
      }
      const session = await startSession(client);
      const catalog = await readCatalog(client.db());
      return new MongoSnapshot(client, session, catalog, check, lagMs);
    });
  } catch (error) {
    await close();
    throw translate(error, "cannot connect: ");
  }
};

class MongoSnapshot implements Snapshot<MongoSource> {
  readonly lagMs: number;
  readonly #check: MemberCheck;
  readonly #client: MongoClient;
  readonly #session: ClientSession | undefined;
  readonly #catalog: Catalog;

  constructor(
    client: MongoClient,
    session: ClientSession | undefined,
    catalog: Catalog,
    check: MemberCheck,
    lagMs: number,
  ) {
    this.lagMs = lagMs;
    this.#check = check;
    this.#client = client;
    this.#session = session;
    this.#catalog = catalog;
  }

  get isSnapshot(): boolean {
    return this.#session !== undefined;
  }

  async *read(source: MongoSource, _columns: number, warn: Warn, onBadRow: OnBadRow): RowChunks {
    const db = this.#client.db();
    const used = usedBy(source, this.#catalog, db.databaseName);
    const encode = documentEncoder(source.fields, onBadRow);
    const cursor = this.#cursorOf(source);
    try {
      let text = "";
      if (!(await cursor.hasNext())) warnOfHiddenViews(used, warn);
      while (await cursor.hasNext()) {
        text += encodeBuffered(cursor, encode, onBadRow);
        if (text.length < CHUNK_SIZE) continue;
        yield text;
        text = "";
      }
      checkUnchanged(used, await readCatalog(db));
      await this.#check.recordRead(this.#client);
      yield text;
    } catch (error) {
      throw translate(error);
    } finally {
      await bestEffort(cursor.close());
    }
  }

  close(): Promise<void> {
    return bestEffort(this.#client.close());
  }

  #cursorOf({ collection, fields, query }: MongoSource): AbstractCursor<Document> {
    const documents = this.#client.db().collection(collection);
    const projection = projectionOf(fields);
    const options = { ...EXACT_VALUES, session: this.#session };
    if ("find" in query) return documents.find(toBson(query.find), { ...options, projection });
    const pipeline = [...query.aggregate.map(toBson), { $project: projection }];
    return documents.aggregate(pipeline, { ...options, allowDiskUse: true });
  }
}

/** Row text for a slice of the cursor's batch. Documents are decoded singly, so that a bad one takes no other with it. */
function encodeBuffered(
  cursor: AbstractCursor<Document>,
  encode: (document: Document) => string,
  onBadRow: OnBadRow,
): string {
  let text = "";
  for (let left = Math.min(cursor.bufferedCount(), DOCUMENTS_AT_ONCE); left > 0; left--) {
    try {
      for (const document of cursor.readBufferedDocuments(1)) text += encode(document);
    } catch (error) {
      if (!BSON.BSONError.isBSONError(error) || !NOT_UTF8.test(error.message)) throw error;
      // The cursor has already moved past the document.
      text += onBadRow(error.message);
    }
  }
  return text;
}

function warnOfHiddenViews(used: Catalog, warn: Warn): void {
  const [name] = [...used].find(([, entry]) => entry === "hidden view") ?? [];
  if (name === undefined) return;
  warn(
    `there are no documents, as there would be if the collection behind the view ${quote(name)} were gone; ` +
      "to have that checked, allow this user listCollections on the database",
  );
}
