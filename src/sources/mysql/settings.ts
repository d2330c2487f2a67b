import type { ConnectionOptions } from "mysql2";
import type { Database } from "../../config/config.js";
import { FactsyncError } from "../../facts/errors.js";
import { toPort } from "../connection-string.js";
import { CONNECT_TIMEOUT_MS, type Warn } from "../driver.js";
import { either, oneOf, Settings, systemUser, urlZone } from "../settings.js";
import type { Tls } from "../tls.js";
import { encryptionOf } from "./ssl.js";
import { type MysqlSettings, TABLE } from "./table.js";

export interface Way extends ConnectionOptions {
  readonly host: string;
  readonly port: number;
}

export interface Destination {
  /** In the order to try them. */
  readonly ways: readonly Way[];
  /** For the session, if it is not to keep the server's. */
  readonly timeZone: string | undefined;
}

/** mysql2 is not shown the URL: any option of its own could ride in. */
export function destinationOf(db: Database, warn: Warn): Destination {
  const settings: MysqlSettings = new Settings(db.connectionString, TABLE, warn);
  const common: Way = {
    ...addressOf(settings),
    user: settings.get("user") ?? systemUser(),
    password: settings.get("password"),
    database: databaseOf(settings, warn),
    charset: "utf8mb4",
    connectTimeout: timeoutOf(settings),
    allowPublicKeyRetrieval: settings.choice("allowPublicKeyRetrieval", either(true, false)) ?? false,
    enableCleartextPlugin: settings.choice("enableCleartextPlugin", either(true, false)) ?? false,
    // The server may not ask for files of ours.
    flags: ["-LOCAL_FILES"],
  };
  const ways = encryptionOf(settings, db.ssl).map((tls) => ({ ...common, ssl: tls && sslOptions(tls) }));
  return { ways, timeZone: toZone(db.timeZone ?? settings.get("time_zone")) };
}

/** To MySQL a schema is a database. But `schema=public` is left over from Prisma's template for PostgreSQL. */
function databaseOf(settings: MysqlSettings, warn: Warn): string | undefined {
  const [database, schema] = [settings.get("dbname"), settings.get("schema")];
  if (database === undefined || schema === undefined || schema === database) return database ?? schema;
  if (schema !== "public") throw new FactsyncError("the connection string's database and schema disagree; remove one");
  warn("ignored in the connection string: schema");
  return database;
}

function addressOf(settings: MysqlSettings): Pick<Way, "host" | "port" | "socketPath"> {
  const host = settings.get("host") ?? "localhost";
  if (host.includes(",")) throw new FactsyncError("a list of hosts is not supported for MySQL; name one");
  const port = toPort(settings.get("port") ?? "3306");
  if (host.startsWith("/")) return { host: "localhost", port, socketPath: host };
  // As in the clients, the environment's socket stands only for a bare "localhost".
  const usesSocket = settings.isGiven("socket") || (host === "localhost" && !settings.isGiven("port"));
  const protocol = settings.choice("protocol", oneOf(["tcp", "socket"]));
  // Prisma's manual puts the path in brackets.
  const socketPath = settings.get("socket")?.replace(/^\((.*)\)$/, "$1");
  if (protocol === "socket" && !socketPath) throw new FactsyncError("protocol=socket needs the path, in socket");
  return (protocol ? protocol === "socket" : usesSocket) ? { host, port, socketPath } : { host, port };
}

/** `connect_timeout` is in seconds wherever it is known, and `connectTimeout` in milliseconds. */
function timeoutOf(settings: MysqlSettings): number {
  const unit = settings.spelling("connect_timeout") === "connectTimeout" ? 1 : 1000;
  const ms = Number(settings.get("connect_timeout")) * unit;
  return ms > 0 ? ms : CONNECT_TIMEOUT_MS;
}

/** A server knows "UTC" only if zones were loaded. */
function toZone(written: string | undefined): string | undefined {
  return urlZone(written)?.replace(/^(?:Etc\/)?(?:UTC|GMT)$/i, "+00:00");
}

function sslOptions({ verify, ...rest }: Tls): ConnectionOptions["ssl"] {
  return { ...rest, rejectUnauthorized: verify !== "nothing", verifyIdentity: verify === "host" };
}
