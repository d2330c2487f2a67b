import type { Setting, Settings } from "../settings.js";

/** The `mysql` and `mariadb` clients' settings, and those of JDBC, Prisma and the Node, Go and Python drivers. */
export const TABLE = {
  host: { variable: "MYSQL_HOST", aliases: ["hostname", "server"] },
  port: { variable: "MYSQL_TCP_PORT" },
  socket: { variable: "MYSQL_UNIX_PORT", aliases: ["socketPath", "unix_socket", "unix_sock", "localSocket"] },
  protocol: {},
  dbname: { aliases: ["database", "db"] },
  schema: {},
  user: { aliases: ["username"] },
  password: { variable: "MYSQL_PWD", aliases: ["passwd"] },
  allowPublicKeyRetrieval: { aliases: ["get-server-public-key"] },
  enableCleartextPlugin: { aliases: ["allowCleartextPasswords"] },

  time_zone: { aliases: ["tz", "sessionTimeZone"] },
  connect_timeout: {},

  "ssl-mode": { needsValue: true },
  ssl: { aliases: ["tls"], needsValue: true },
  useSSL: {},
  requireSSL: {},
  ssl_disabled: {},
  sslaccept: {},
  verifyServerCertificate: { aliases: ["ssl_verify_cert"] },
  "ssl-verify-server-cert": { aliases: ["ssl_verify_identity", "ssl_check_hostname"] },
  "ssl-ca": { aliases: ["sslrootcert", "serverSslCert"] },
  "ssl-crl": {},
  "ssl-cert": {},
  "ssl-key": {},
  sslpassword: {},
  "tls-version": { aliases: ["tlsVersions", "enabledTLSProtocols"] },

  forceConnectionTimeZoneToSession: { refused: "name the zone in time_zone", unless: ["false"] },
  "ssl-capath": { refused: "join the certificates in one file, and name it in ssl-ca" },
  "ssl-crlpath": { refused: "join the lists in one file, and name it in ssl-crl" },
  sslidentity: { refused: "give the certificate and its key as PEM files, in ssl-cert and ssl-key" },
  "defaults-file": {
    aliases: ["defaults-extra-file", "read_default_file", "read_default_group", "option_files", "login-path"],
    refused: "put the file's settings in the URL",
  },
  init_command: {
    aliases: ["initSql", "sessionVariables", "sql_mode"],
    refused: "remove it, and write the query so that it selects the same rows without it",
  },

  // Ids are always read as UTF-8. The zones here are for a driver's own dates, and leave the session's alone.
  charset: { ignored: true },
  serverTimezone: { ignored: true, aliases: ["connectionTimeZone", "loc"] },
  useInformationSchema: { ignored: true },
  trustServerCertificate: { ignored: true },
  pool: { ignored: true },
} as const satisfies Record<string, Setting>;

export type MysqlSettings = Settings<keyof typeof TABLE>;
