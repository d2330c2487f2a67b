import assert from "node:assert/strict";
import { join } from "node:path";
import { csvConfig, exportCsv, QUERY, roleType, seedRoles, sqlConfig } from "./data.js";
import { countsIn, FACTSYNC, measure, report, whole } from "./measure.js";
import { mariadbd, startMariadb } from "./servers.js";

const times = (a, b) => `${(a.seconds / b.seconds).toFixed(1)}×`;
const reconcile = (servers, args, runs) => measure(servers, [FACTSYNC, "reconcile", ...args], runs);

/** The floor, a diff with 0.1% changed, and a first load. Returns the diff's measurement. */
export async function largeRuns(servers, count) {
  const [label, runs] = [`${count / 1e6}M`, count > 1e7 ? 1 : count > 1e6 ? 3 : 5];
  await seedRoles(servers, count);
  servers.write("pg.yaml", sqlConfig({ [roleType("has_role")]: QUERY }));
  servers.write("first.yaml", sqlConfig({ [roleType("unstored")]: QUERY }));

  const floor = await measure(servers, [join(import.meta.dirname, "floor.js"), QUERY], runs);
  report(`${label}: the floor`, floor);
  const ours = await reconcile(servers, ["pg.yaml"], runs);
  assert.deepEqual(countsIn(ours), [count / 2000, count / 2000]);
  report(`${label}: factsync, PostgreSQL`, ours, `${times(ours, floor)} the floor`);

  const first = await reconcile(servers, ["first.yaml"], 1);
  assert.deepEqual(countsIn(first), [count, 0]);
  report(`${label}: first load, planned`, first);
  if (count > 1e7) return ours;

  const applied = await reconcile(servers, ["first.yaml", "--perform-updates", "--journal", "journal"], 1);
  const { changes, seconds } = await servers.writes();
  assert.equal(changes, count);
  const rates = `${whole(changes / applied.seconds)} changes a second; ${whole(changes / seconds)} while writing`;
  report(`${label}: first load, applied with a journal`, applied, rates);

  const local = ["pg.yaml", "--store", "facts.db"];
  const loaded = await reconcile(servers, [...local, "--perform-updates", "--journal", "local-journal"], 1);
  assert.deepEqual(countsIn(loaded), [count, 0]);
  report(`${label}: first load into a local store, with a journal`, loaded, `${times(loaded, ours)} a plain run`);
  report(`${label}: against that store`, await reconcile(servers, [...local, "--exit-code"], runs), "In sync");
  return ours;
}

/** The same at a million facts, where the script still runs, and every other source and store. */
export async function millionRuns(servers) {
  const ours = await largeRuns(servers, 1e6);
  const agreeing = async (args, runs = 3) => {
    const measured = await reconcile(servers, args, runs);
    assert.deepEqual(JSON.parse(measured.out).fact_types, JSON.parse(ours.out).fact_types);
    return measured;
  };

  const script = await measure(servers, [join(import.meta.dirname, "script.js"), QUERY], 3);
  for (const [op, keys] of Object.entries(JSON.parse(script.out))) {
    const facts = JSON.parse(ours.out).fact_types[0][op];
    assert.deepEqual(
      keys.sort(),
      facts.map(({ args }) => args.map(({ id }) => id).join(" ")),
    );
  }
  report("1M: the script", script, `${times(script, ours)} factsync's time; the same diff`);
  report("1M: factsync, `--memory-limit 64MB`", await agreeing(["pg.yaml", "--memory-limit", "64MB"]));

  await exportCsv(servers, QUERY, "roles.csv");
  servers.write("csv.yaml", csvConfig("roles.csv"));
  report("1M: factsync, CSV", await agreeing(["csv.yaml"]));
  if (mariadbd === undefined) console.log("| 1M: factsync, MariaDB | | | | skipped: install mariadb-server |");
  else report("1M: factsync, MariaDB", await onMariadb(servers, () => agreeing(["mysql.yaml"])));
}

async function onMariadb(servers, use) {
  const mariadb = await startMariadb();
  try {
    const uuid = (seed) =>
      `insert(insert(insert(insert(md5(${seed}), 21, 0, '-'), 17, 0, '-'), 13, 0, '-'), 9, 0, '-')`;
    await mariadb.sql(`create table roles as select ${uuid("concat('u', seq)")} as user_id,
      if(seq % 10 = 0, 'admin', 'member') as role, ${uuid("concat('o', seq % 10000)")} as org_id from seq_1_to_1000000`);
    servers.write("mysql.yaml", sqlConfig({ [roleType("has_role")]: QUERY }, mariadb.url));
    return await use();
  } finally {
    await mariadb.stop();
  }
}
