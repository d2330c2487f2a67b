import pg from "pg";
import type { Database } from "../../../../config/config.js";
import { explain } from "../../../../sources/postgres/errors.js";
import { errorOfDb } from "../../errors.js";

/** An error that names the db and shows no password, with the server's detail and hint where it gave them. */
export function labelError(db: Database, cause: unknown): Error {
  return errorOfDb(db, cause instanceof pg.DatabaseError ? explain(cause) : cause);
}
