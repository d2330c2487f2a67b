import { finished } from "node:stream/promises";
import type pg from "pg";
import { to as copyTo } from "pg-copy-streams";
import { CHUNK_SIZE } from "../driver.js";
import type { Connection } from "./connect.js";
import { classify, type Field, spell } from "./spelling.js";

/**
 * The columns of a statement, without running it. The server parses the text alone and allows one statement, so a text
 * that passes has no open bracket, quote or comment with which to break out of the COPY around it.
 */
export async function describe(client: pg.Client, text: string): Promise<readonly Field[]> {
  const described = await new Promise<readonly pg.FieldDef[]>((resolve, reject) => {
    let fields: readonly pg.FieldDef[] = [];
    client.query({
      submit(connection: pg.Connection): void {
        connection.stream.cork();
        connection.parse({ name: "", text, types: [] }, false);
        connection.describe({ type: "S", name: "" }, false);
        connection.sync();
        connection.stream.uncork();
      },
      handleRowDescription(description: { fields: pg.FieldDef[] }): void {
        fields = description.fields;
      },
      handleReadyForQuery: () => resolve(fields),
      handleError: reject,
    });
  });
  return classify(client, described);
}

/** The rows of a statement that `describe` has passed, as the server wrote them. */
export async function* copy(
  connection: Connection,
  text: string,
  fields: readonly Field[],
): AsyncGenerator<Uint8Array> {
  const names = fields.map((_, i) => `c${i}`);
  const values = fields.map((field, i) => spell(field, `c${i}`));
  const sql = `copy (select ${values.join(", ")} from (\n${text}\n) as source (${names.join(", ")})) to stdout`;
  const stream = connection.client.query(copyTo(sql, { highWaterMark: CHUNK_SIZE }));
  // The stream emits its error but stays readable, and another read would take bytes that are now pg's.
  stream.on("error", (error) => stream.destroy(error));
  try {
    yield* stream.iterator({ destroyOnReturn: false });
  } finally {
    if (!stream.readableEnded && !stream.destroyed) {
      // Left early. The snapshot can serve the next query only once this one's bytes are out of the way.
      await Promise.allSettled([finished(stream.resume()), connection.cancel()]);
    }
  }
}
