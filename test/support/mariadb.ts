import { join } from "node:path";
import mysql from "mysql2/promise";
import { Daemon, findProgram } from "./daemon.js";
import type { Certificates } from "./tls.js";

export const mariadbd = findProgram("mariadbd", "mariadb-server");

export interface TestMariadb {
  /** For root, who needs no password, and the database "app". */
  readonly url: string;
  readonly port: number;
  readonly socket: string;
  /** Runs one or more statements on one lasting connection. */
  sql(text: string, values?: unknown[]): Promise<mysql.RowDataPacket[]>;
  stop(): Promise<void>;
}

/** A fresh MariaDB on loopback, with TLS if it is given certificates, and with any other options. */
export async function startMariadb(certificates?: Certificates, ...options: string[]): Promise<TestMariadb> {
  const daemon = new Daemon("mariadb");
  const socket = join(daemon.folder, "socket");
  const common = ["--no-defaults", `--datadir=${daemon.folder}/data`, "--innodb-log-file-size=16M"];
  await daemon.run("mariadb-install-db", [...common, "--auth-root-authentication-method=normal", "--skip-test-db"]);
  const files = [
    ["ca", "ca.crt"],
    ["cert", "server.crt"],
    ["key", "server.key"],
  ] as const;
  const tls = certificates
    ? files.map(([option, file]) => `--ssl-${option}=${daemon.write(file, certificates.text(file))}`)
    : ["--skip-ssl"];
  const port = await daemon.start({
    program: mariadbd ?? "mariadbd",
    args: (port) => [...common, ...tls, ...options, `--port=${port}`, "--bind-address=127.0.0.1", `--socket=${socket}`],
    ready: /ready for connections/,
    stopSignal: "SIGKILL",
  });

  return withDatabase(daemon, port, socket);
}

/** Makes the database "app" on a server that has just started. */
export async function withDatabase(daemon: Daemon, port: number, socket: string): Promise<TestMariadb> {
  const client = await mysql.createConnection({ socketPath: socket, user: "root", multipleStatements: true });
  await client.query("create database app character set utf8mb4; use app");
  return {
    url: `mysql://root@127.0.0.1:${port}/app`,
    port,
    socket,
    sql: async (text, values) => (await client.query<mysql.RowDataPacket[]>(text, values))[0],
    async stop() {
      await client.end();
      await daemon.stop();
    },
  };
}
