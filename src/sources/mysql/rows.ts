import { Readable } from "node:stream";
import type mysql from "mysql2";
import type { OnBadRow } from "../bad-rows.js";
import { toError } from "../driver.js";
import type { Connection } from "./connect.js";
import { type RawRow, RowWriter } from "./values.js";

/**
 * The rows of a query. Not mysql2's `stream()`, which ends alike whether the rows ran out or the connection closed:
 * here only the server's own end-of-rows packet is the end.
 */
export async function* streamRows(connection: Connection, sql: string, onBadRow: OnBadRow): AsyncGenerator<Buffer> {
  const { client } = connection;
  const chunks = new Readable({ objectMode: true, highWaterMark: 2, read: () => client.resume() });
  let writer = new RowWriter([], onBadRow);
  let running = true;

  function add(row: RawRow): void {
    writer.add(row);
    if (writer.isFull && !chunks.push(writer.take())) client.pause();
  }

  const ended = connection
    .call<void>((done) => {
      client
        .query({ sql, rowsAsArray: true, typeCast: false })
        .on("fields", (fields: mysql.FieldPacket[] = []) => {
          writer = new RowWriter(fields, onBadRow);
        })
        .on("result", (row: RawRow) => {
          try {
            if (!chunks.destroyed) add(row);
          } catch (error) {
            chunks.destroy(toError(error));
          }
        })
        .on("error", (error) => done(error))
        .on("end", () => done(null));
    })
    .finally(() => {
      running = false;
    })
    .then(
      () => {
        chunks.push(writer.take());
        chunks.push(null);
      },
      (error) => chunks.destroy(error),
    );

  try {
    yield* chunks;
  } finally {
    if (running) {
      // Left early. The snapshot can serve the next query only once this one's rows are out of the way.
      client.resume();
      await Promise.all([ended, connection.cancel()]);
    }
  }
}
