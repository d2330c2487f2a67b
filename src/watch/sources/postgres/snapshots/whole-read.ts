import { copy, describe } from "../../../../sources/postgres/copy.js";
import { checkForRewrites } from "../../../../sources/postgres/rewrites.js";
import type { RowChunks } from "../../../../sources/source.js";
import type { Session } from "../connection/session.js";

/** Wraps what `keep` threw of its own accord. That is no fault of the database's, so it goes back unchanged. */
export class CallerError extends Error {}

/** Hands `keep` every row of a query, as a plain read gets them. The session can be used again however it ends. */
export function readWhole<T>(session: Session, text: string, keep: (rows: RowChunks) => Promise<T>): Promise<T> {
  return session.use(async (client) => {
    // This takes most of the locks, so a locked table seldom costs a call of `keep`.
    const fields = await describe(client, text);
    let readError: unknown;

    async function* chunks(): AsyncGenerator<Uint8Array> {
      try {
        for await (const chunk of copy(session.connection, text, fields)) {
          session.silentBeats = 0;
          yield chunk;
        }
        await checkForRewrites(client);
      } catch (error) {
        readError = error;
        throw error;
      }
    }

    const rows = chunks();
    try {
      return await keep(rows);
    } catch (cause) {
      throw readError ?? new CallerError("the rows could not be kept", { cause });
    } finally {
      await rows.return(undefined);
    }
  });
}
