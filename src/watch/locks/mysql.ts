import { stoppable } from "../../sources/driver.js";
import { connect } from "../../sources/mysql/connect.js";
import { destinationOf } from "../../sources/mysql/settings.js";
import { ABANDONED_AFTER_SECONDS, allOrNone, type OpenLocker } from "./locker.js";

export const openLocker: OpenLocker = async (db, signal) => {
  const connection = await connect(destinationOf(db, () => {}).ways, signal);
  const { destroy } = connection;
  const ask = async (sql: string): Promise<unknown> =>
    Object.values((await stoppable(signal, destroy, () => connection.run(sql)))[0] ?? {})[0];

  for (const sql of [`set session wait_timeout = ${ABANDONED_AFTER_SECONDS}`, "select release_lock('factsync')"]) {
    const answer = await stoppable(signal, destroy, () => connection.attempt(sql));
    if (!(answer instanceof Error)) continue;
    destroy();
    return answer.message;
  }
  return {
    tryLock: (names) =>
      allOrNone(
        names,
        async (name) => Number(await ask(`select get_lock('factsync-${name}', 0)`)) === 1,
        (name) => ask(`select release_lock('factsync-${name}')`),
      ),
    ping: async () => void (await ask("select 1")),
    lost: connection.broken,
    close: destroy,
  };
};
