// A three-table join over 1M rows, a store in this process that notes when each write arrives, and a watcher to weigh.
import { spawn } from "node:child_process";
import { createHash } from "node:crypto";
import { once } from "node:events";
import { createReadStream, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { pipeline } from "node:stream";
import { json } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { prepareReply, roleType, sqlConfig } from "../sync/data.js";
import { FACTSYNC, sizeOf } from "../sync/measure.js";

const [USERS, ORGS] = [100_000, 10_000];
export const TENANT_MEMBERS = 51_000;
/** Changes a column of the large tenant's row that the query does not read. */
export const TOUCH_TENANT = `update orgs set touched_at = now() where id = ${ORGS}`;
const PUBLISH = "create publication factsync for table users, orgs, grants";
export const QUERY =
  "select u.uid, g.role, o.uid from grants g join users u on u.id = g.user_id join orgs o on o.id = g.org_id";
const rowsOf = (grants) =>
  `select i, i % ${USERS}, (i + i / ${USERS}) % ${ORGS}, 'member' from generate_series(0, ${grants - 1}) i`;

const md5 = (text) => createHash("md5").update(text).digest("hex");
/** The user and the organization of a grant, as the store is told them but for the dashes. */
export const keyOf = (id) => md5(`u${id % USERS}`) + md5(`o${(id + Math.floor(id / USERS)) % ORGS}`);

export async function seed({ postgres, folder, grants }) {
  await postgres.sql(`
    create table users as select i as id, md5('u' || i)::uuid as uid from generate_series(0, ${USERS - 1}) i;
    create table orgs as select i as id, md5('o' || i)::uuid as uid from generate_series(0, ${ORGS - 1}) i;
    create table grants (id, user_id, org_id, role) as ${rowsOf(grants)};
    alter table users add primary key (id), add unique (uid);
    alter table orgs add primary key (id), add unique (uid);
    alter table grants add primary key (id), add unique (user_id, org_id);
    create index on grants (org_id);
    ${PUBLISH}`);
  await postgres.sql("vacuum (freeze, analyze)");
  await prepareReply({ postgres, folder }, "has_role", ["User", "String", "Org"], QUERY);
  writeFileSync(join(folder, "watch.yaml"), JSON.stringify(sqlConfig({ [roleType("has_role")]: QUERY })));
}

/** Adds one organization with many members, to the source and to the store. */
export async function addLargeTenant({ postgres, folder, grants }) {
  await postgres.sql(`
    alter table orgs add touched_at timestamptz;
    insert into orgs values (${ORGS}, md5('o${ORGS}')::uuid);
    insert into grants select ${grants} + i, i, ${ORGS}, 'member' from generate_series(0, ${TENANT_MEMBERS - 1}) i`);
  await postgres.sql("vacuum (freeze, analyze)");
  await prepareReply({ postgres, folder }, "has_role", ["User", "String", "Org"], QUERY);
}

/** Runs `use` with no publication, so that a watcher polls. */
export async function withoutStream({ postgres }, use) {
  await postgres.sql("drop publication factsync");
  try {
    return await use();
  } finally {
    await postgres.sql(PUBLISH);
  }
}

/** Puts the table back as the store, which forgets its writes, has it. */
export async function restore({ postgres, store, grants }) {
  store.removed.clear();
  await postgres.sql(`update grants set role = 'member' where role <> 'member';
    insert into grants select * from (${rowsOf(grants)}) r (id) where not exists (select from grants where id = r.id)`);
  await postgres.sql("vacuum grants");
}

export async function startStore(folder) {
  const store = { changes: 0, removed: new Set(), onRemove: () => {} };
  const server = createServer(async (request, response) => {
    if (request.method === "GET") return pipeline(createReadStream(join(folder, "has_role.json")), response, () => {});
    for (const { inserts = [], deletes = [] } of await json(request)) {
      store.changes += inserts.length + deletes.length;
      for (const { args } of deletes) store.onRemove((args[0].id + args[2].id).replaceAll("-", ""));
    }
    return response.end("{}");
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const env = { OSO_URL: `http://127.0.0.1:${server.address().port}`, OSO_AUTH: "e_bench_key" };
  return Object.assign(store, { env, close: () => server.close().closeAllConnections() });
}

/** Runs `use` beside a watcher whose first pass is over. Its figures come from Linux's /proc. */
export async function withWatcher({ folder, env, program = FACTSYNC }, flags, use) {
  const temp = join(folder, "tmp");
  mkdirSync(temp, { recursive: true });
  const args = [program, "watch", "--perform-updates", "--temp-dir", temp, ...flags, "watch.yaml"];
  const child = spawn(process.execPath, args, { cwd: folder, env, stdio: ["ignore", "ignore", "pipe"] });
  const ended = once(child, "close");
  let log = "";
  child.stderr.on("data", (text) => {
    log += text;
  });
  const proc = (name) => readFileSync(`/proc/${child.pid}/${name}`, "utf8");
  const kilobytes = (field) => Number(new RegExp(`${field}:\\s*(\\d+)`).exec(proc("status"))[1]) * 1024;
  const watcher = {
    log: () => log,
    memory: () => kilobytes("VmRSS"),
    peak: () => kilobytes("VmHWM"),
    cpuSeconds: () =>
      proc("stat")
        .split(" ")
        .slice(13, 15)
        .reduce((sum, ticks) => sum + ticks / 100, 0),
    disk: () => sizeOf(temp),
    files: () => readdirSync(join(temp, readdirSync(temp)[0])).length,
    async until(holds, seconds = 300) {
      for (const end = Date.now() + seconds * 1000; !holds(); await sleep(10)) {
        if (child.exitCode !== null || Date.now() > end) throw new Error(`the watcher did not get there:\n${log}`);
      }
    },
  };
  try {
    await watcher.until(() => /^Watching /m.test(log));
    return await use(watcher);
  } finally {
    child.kill();
    await ended;
  }
}
