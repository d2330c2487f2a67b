import { existsSync } from "node:fs";
import { isIP } from "node:net";
import type pg from "pg";
import type { Database } from "../../config/config.js";
import { FactsyncError } from "../../facts/errors.js";
import { count } from "../../support/words.js";
import { toPort } from "../connection-string.js";
import { CONNECT_TIMEOUT_MS, KEEPALIVE_MS, type Warn } from "../driver.js";
import { oneOf, Settings, systemUser } from "../settings.js";
import { homeFile, passwordFrom } from "./home.js";
import { type Parameters, parametersOf } from "./parameters.js";
import { TARGETS, type Target } from "./session-attrs.js";
import { encryptionOf, negotiationOf, sslOptions } from "./ssl.js";
import { type PostgresSettings, TABLE } from "./table.js";

/** Where distributions build libpq to look when no host is named. Not /tmp, where anyone can listen. */
const SOCKET_FOLDER = "/var/run/postgresql";

/** libpq's words, and then JDBC's. */
const TARGET_WORDS: Record<string, Target> = {
  ...oneOf(Object.keys(TARGETS) as Target[]),
  master: "read-write",
  secondary: "read-only",
  preferSecondary: "prefer-standby",
};

export interface Way extends pg.ClientConfig {
  readonly requireChannelBinding: boolean;
}

/** The ways to connect to one server, in the order to try them. */
export type Server = readonly Way[];

export interface Destination {
  readonly servers: readonly Server[];
  readonly target: Target;
  readonly parameters: Parameters;
}

interface Address {
  /** A name, an IP address, or the folder of a Unix socket. */
  readonly host: string;
  readonly hostaddr?: string;
  readonly port: number;
}

/** Resolves the connection string as libpq would. `pg` is never shown it: it gives `sslmode` other meanings. */
export function destinationOf(db: Database, warn: Warn): Destination {
  const settings: PostgresSettings = new Settings(db.connectionString, TABLE, warn);
  const choices = encryptionOf(settings, db.ssl);
  const binding = settings.choice("channel_binding", oneOf(["disable", "prefer", "require"]));
  const user = settings.get("user") ?? systemUser();
  const database = settings.get("dbname") ?? user;

  function passwordFor({ host, port }: Address): string {
    const file = settings.get("passfile") ?? homeFile(".pgpass");
    const hosts = host === SOCKET_FOLDER ? [host, "localhost"] : [host];
    const password = file && passwordFrom(file, [hosts, [String(port)], [database], [user]], warn);
    if (password) return password;
    throw new FactsyncError("the server wants a password, and none was given");
  }

  const servers = addressesOf(settings).map((address) => {
    const host = address.hostaddr ?? address.host;
    return (host.startsWith("/") ? [undefined] : choices).map(
      (tls): Way => ({
        host,
        port: address.port,
        database,
        user,
        password: settings.get("password") ?? (() => passwordFor(address)),
        options: settings.get("options"),
        application_name: settings.get("application_name") ?? "factsync",
        ssl: tls ? sslOptions(tls, address.host) : false,
        sslnegotiation: tls ? negotiationOf(settings) : "postgres",
        enableChannelBinding: binding !== "disable",
        requireChannelBinding: binding === "require",
        connectionTimeoutMillis: Math.max(0, Number(settings.get("connect_timeout")) * 1000) || CONNECT_TIMEOUT_MS,
        keepAlive: true,
        keepAliveInitialDelayMillis: KEEPALIVE_MS,
      }),
    );
  });
  const parameters = parametersOf(settings, db.timeZone);
  return { servers, parameters, target: settings.choice("target_session_attrs", TARGET_WORDS) ?? "any" };
}

function addressesOf(settings: PostgresSettings): Address[] {
  const [hosts, addresses, ports] = (["host", "hostaddr", "port"] as const).map((name) =>
    settings.get(name)?.split(","),
  );
  const all = hosts ?? addresses ?? [""];
  const refuse = (list: readonly string[], noun: string): never => {
    throw new FactsyncError(`cannot match ${count(list.length, noun)} to ${count(all.length, "host")}`);
  };
  if (addresses && addresses.length !== all.length) refuse(addresses, "hostaddr value");
  if (ports && ports.length > 1 && ports.length !== all.length) refuse(ports, "port");
  return all.flatMap((name, i) => {
    const port = toPort((ports?.[i] ?? ports?.[0]) || "5432");
    const hostaddr = addresses?.[i] || undefined;
    if (hostaddr && isIP(hostaddr) === 0) throw new FactsyncError("hostaddr must be an IP address; put a name in host");
    const host = name || hostaddr;
    if (host) return [{ host, hostaddr, port }];
    const local = existsSync(`${SOCKET_FOLDER}/.s.PGSQL.${port}`) ? [SOCKET_FOLDER, "localhost"] : ["localhost"];
    return local.map((host) => ({ host, port }));
  });
}
