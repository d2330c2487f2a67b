import type { Setting, Settings } from "../settings.js";

/** libpq's settings, and those that JDBC, Prisma, pgx, asyncpg and Rails put in the same URLs. */
export const TABLE = {
  host: { variable: "PGHOST", aliases: ["hostname", "server", "serverName", "socket"] },
  hostaddr: { variable: "PGHOSTADDR" },
  port: { variable: "PGPORT", aliases: ["portNumber"] },
  target_session_attrs: { variable: "PGTARGETSESSIONATTRS", aliases: ["targetServerType"] },
  dbname: { variable: "PGDATABASE", aliases: ["database", "databaseName", "db"] },
  user: { variable: "PGUSER", aliases: ["username"] },
  password: { variable: "PGPASSWORD" },
  passfile: { variable: "PGPASSFILE" },

  schema: { needsValue: true },
  search_path: { needsValue: true, aliases: ["currentSchema", "schema_search_path"] },
  timezone: { variable: "PGTZ", aliases: ["tz", "session_timezone"] },
  datestyle: { variable: "PGDATESTYLE" },
  options: { variable: "PGOPTIONS" },
  application_name: { variable: "PGAPPNAME" },
  connect_timeout: { variable: "PGCONNECT_TIMEOUT" },

  sslmode: { variable: "PGSSLMODE", needsValue: true },
  ssl: { needsValue: true },
  requiressl: { variable: "PGREQUIRESSL" },
  sslaccept: {},
  sslrootcert: { variable: "PGSSLROOTCERT", aliases: ["sslca"] },
  sslcrl: { variable: "PGSSLCRL" },
  sslcert: { variable: "PGSSLCERT" },
  sslkey: { variable: "PGSSLKEY" },
  sslpassword: {},
  sslnegotiation: { variable: "PGSSLNEGOTIATION" },
  ssl_min_protocol_version: { variable: "PGSSLMINPROTOCOLVERSION" },
  ssl_max_protocol_version: { variable: "PGSSLMAXPROTOCOLVERSION" },
  channel_binding: { variable: "PGCHANNELBINDING", needsValue: true },

  service: { variable: "PGSERVICE", refused: "name the host and the database instead" },
  unix_sock: { refused: "name the socket's folder in host" },
  role: { aliases: ["session_authorization"], refused: "write it as options=-c%20role=NAME" },
  replication: { refused: "remove it", unless: ["false", "off", "no", "0"] },
  sslcrldir: { variable: "PGSSLCRLDIR", refused: "join the lists in one file, and name it in sslcrl" },
  sslcertmode: { variable: "PGSSLCERTMODE", refused: "remove it", unless: ["allow"] },
  sslidentity: { refused: "give the certificate and its key as PEM files, in sslcert and sslkey" },
  sslfactory: { refused: "use sslmode and sslrootcert", unless: ["org.postgresql.ssl.nonvalidatingfactory"] },
  sslsni: { variable: "PGSSLSNI", refused: "the host's name is always sent", unless: ["1"] },
  gssencmode: { variable: "PGGSSENCMODE", refused: "use sslmode to encrypt", unless: ["disable", "prefer"] },
  require_auth: { variable: "PGREQUIREAUTH", refused: "use channel_binding=require or sslmode=verify-full" },
  requirepeer: { variable: "PGREQUIREPEER", refused: "remove it" },

  // Any order of the hosts is one that a random choice might have made.
  load_balance_hosts: { ignored: true },
  sslcompression: { ignored: true },
  sslkeylogfile: { ignored: true },
  gsslib: { ignored: true },
  pool: { ignored: true },
} as const satisfies Record<string, Setting>;

export type PostgresSettings = Settings<keyof typeof TABLE>;
