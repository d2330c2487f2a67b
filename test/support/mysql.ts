import { join } from "node:path";
import { Daemon } from "./daemon.js";
import { mariadbd, startMariadb, type TestMariadb, withDatabase } from "./mariadb.js";

/** Not looked for on PATH, where `mysqld` is often MariaDB's, and MySQL's takes long to set up. */
const mysqld = process.env.FACTSYNC_MYSQLD;
export const hasMysql = Boolean(mysqld || mariadbd);

/** For tests that both servers pass: MySQL 8 if FACTSYNC_MYSQLD is the path of its mysqld, and otherwise MariaDB. */
export async function startMysql(): Promise<TestMariadb> {
  if (!mysqld) return startMariadb();
  const daemon = new Daemon("mysql");
  const socket = join(daemon.folder, "socket");
  const common = ["--no-defaults", `--datadir=${daemon.folder}/data`, "--innodb-redo-log-capacity=16M"];
  await daemon.run(mysqld, [...common, "--initialize-insecure"]);
  const port = await daemon.start({
    program: mysqld,
    args: (port) => [...common, "--mysqlx=OFF", `--port=${port}`, "--bind-address=127.0.0.1", `--socket=${socket}`],
    ready: /ready for connections/,
    stopSignal: "SIGKILL",
  });
  return withDatabase(daemon, port, socket);
}
