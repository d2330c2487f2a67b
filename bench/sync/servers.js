// Real PostgreSQL and MariaDB, started as the tests start them, and the replaying store in a process of its own.
import { fork } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { startPostgres, withMariadb } from "../../scripts/servers.js";

export const { mariadbd, startMariadb } = await withMariadb();

export async function withServers(folder, use) {
  const postgres = await startPostgres();
  const store = fork(join(import.meta.dirname, "store.js"), [folder]);
  try {
    const [port] = await once(store, "message");
    await use({
      postgres,
      folder,
      env: { OSO_URL: `http://127.0.0.1:${port}`, OSO_AUTH: "e_bench_key", DATABASE_URL: postgres.url },
      write: (name, content) =>
        writeFileSync(join(folder, name), typeof content === "string" ? content : JSON.stringify(content)),
      /** The changes that the store has taken since the last call, and the seconds from the first to the last. */
      async writes() {
        store.send("writes");
        return (await once(store, "message"))[0];
      },
    });
  } finally {
    store.kill();
    await postgres.stop();
  }
}
