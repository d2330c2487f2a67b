import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Daemon } from "./daemon.js";
import { mariadbd, startMariadb, type TestMariadb, withDatabase } from "./mariadb.js";

/** Not looked for on PATH, where `mysqld` is often MariaDB's, and MySQL's takes long to set up. */
const mysqld = process.env.FACTSYNC_MYSQLD;
export const hasMysql = Boolean(mysqld || mariadbd);

/** For tests that both servers pass: MySQL 8 if FACTSYNC_MYSQLD is the path of its mysqld, and otherwise MariaDB. */
export async function startMysql(...options: string[]): Promise<TestMariadb> {
  if (!mysqld) return startMariadb(undefined, ...options);
  const daemon = new Daemon("mysql");
  const socket = join(daemon.folder, "socket");
  const common = ["--no-defaults", `--datadir=${daemon.folder}/data`, "--innodb-redo-log-capacity=16M"];
  await daemon.run(mysqld, [...common, "--initialize-insecure"]);
  const port = await daemon.start({
    program: mysqld,
    args: (port) => [
      ...common,
      ...options,
      "--mysqlx=OFF",
      `--port=${port}`,
      "--bind-address=127.0.0.1",
      `--socket=${socket}`,
    ],
    ready: /ready for connections/,
    stopSignal: "SIGKILL",
  });
  return withDatabase(daemon, port, socket);
}

export interface TestReplica extends TestMariadb {
  /** Waits until the replica has applied what the primary has now. */
  caughtUp(): Promise<void>;
  /** Starts replicating afresh: with a delay, from another port, or by file and offset in place of GTIDs. */
  follow(options?: {
    readonly delaySeconds?: number;
    readonly port?: number;
    readonly byGtid?: boolean;
  }): Promise<void>;
}

export interface TestReplication {
  readonly primary: TestMariadb;
  readonly replicas: readonly TestReplica[];
  /** Empties the primary's binary log, so that its GTIDs start again. The replicas forget theirs, and follow it. */
  reset(): Promise<void>;
  stop(): Promise<void>;
}

/** A fresh primary, and replicas that follow it by GTID. They are of the same kind as `startMysql`'s. */
export async function startReplication(replicaCount = 1): Promise<TestReplication> {
  const gtids = mysqld ? ["--gtid-mode=ON", "--enforce-gtid-consistency=ON"] : [];
  const start = (id: number): Promise<TestMariadb> =>
    startMysql("--log-bin=log", "--binlog-format=row", `--server-id=${id}`, ...gtids);
  const startingReplicas = Array.from({ length: replicaCount }, (_, i) => start(i + 2));
  const [primary, others] = await Promise.all([start(1), Promise.all(startingReplicas)]);
  const replicas = others.map((server) => asReplica(server, primary));
  const servers = [...replicas, primary];

  async function reset(): Promise<void> {
    const forget = mysqld ? "reset binary logs and gtids" : "reset master; set global gtid_slave_pos = ''";
    for (const server of servers) await server.sql(`stop replica; reset replica all; ${forget}`);
    await Promise.all(replicas.map((replica) => replica.follow()));
  }

  // Each server has made its own database "app", which must not be replicated.
  await reset();
  return { primary, replicas, reset, stop: async () => void (await Promise.all(servers.map((one) => one.stop()))) };
}

function asReplica(server: TestMariadb, primary: TestMariadb): TestReplica {
  async function isReceiving(): Promise<boolean> {
    const [status] = await server.sql("show replica status");
    return (status?.Replica_IO_Running ?? status?.Slave_IO_Running) === "Yes";
  }
  return {
    ...server,
    async caughtUp() {
      const [written] = await primary.sql(`select @@global.${mysqld ? "gtid_executed" : "gtid_binlog_pos"} as gtids`);
      await server.sql(`select ${mysqld ? "wait_for_executed_gtid_set" : "master_gtid_wait"}(?)`, [written?.gtids]);
    },
    async follow({ delaySeconds = 0, port = primary.port, byGtid = true } = {}) {
      const [status] = await server.sql("show replica status");
      const isNewPort = Number(status?.Source_Port ?? status?.Master_Port) !== port;
      // Naming the source, even the same one, makes the replica forget its file and offset.
      const source = isNewPort ? ["host = '127.0.0.1'", `port = ${port}`, "user = 'root'"] : [];
      const gtid = mysqld ? `auto_position = ${Number(byGtid)}` : `use_gtid = ${byGtid ? "slave_pos" : "no"}`;
      const settings = [...source, gtid, `delay = ${delaySeconds}`];
      const change = mysqld
        ? `change replication source to ${settings.map((setting) => `source_${setting}`)}`
        : `change master to ${settings.map((setting) => `master_${setting}`)}`;
      await server.sql(`stop replica; ${change}; start replica`);
      while (!(await isReceiving())) await sleep(10);
    },
  };
}
