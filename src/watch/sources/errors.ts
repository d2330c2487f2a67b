import type { Database } from "../../config/config.js";
import { FactsyncError, messageOf } from "../../facts/errors.js";
import { OutdatedSnapshot } from "../../sources/driver.js";
import { Secrets } from "../../sources/secrets.js";

/** An error that names the db and shows no password. An `OutdatedSnapshot` stays one, since a newer snapshot mends it. */
export function errorOfDb(db: Database, cause: unknown): Error {
  const secrets = new Secrets(db.connectionString, db.secrets);
  const Failure = cause instanceof OutdatedSnapshot ? OutdatedSnapshot : FactsyncError;
  return new Failure(`db ${db.name}: ${secrets.hide(messageOf(cause))}`, secrets.appearIn(cause) ? {} : { cause });
}

export function hideSecrets(db: Database, text: string): string {
  return new Secrets(db.connectionString, db.secrets).hide(text);
}
