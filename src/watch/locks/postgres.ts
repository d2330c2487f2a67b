import { stoppable } from "../../sources/driver.js";
import { connect } from "../../sources/postgres/connect.js";
import { isUnsupported } from "../../sources/postgres/errors.js";
import { ABANDONED_AFTER_SECONDS, allOrNone, type OpenLocker } from "./locker.js";

/** Before version 14 there is no `idle_session_timeout`, and a frozen watcher keeps its lock. */
const PREPARE = `
  select set_config(name, '${ABANDONED_AFTER_SECONDS}s', false) from pg_settings where name = 'idle_session_timeout';
  select pg_advisory_unlock_all()`;

export const openLocker: OpenLocker = async (db, signal) => {
  const { client, destroy } = await connect(db, () => {}, signal);
  const lost = new AbortController();
  client.on("error", (error) => lost.abort(error));
  const ask = async (sql: string): Promise<unknown> =>
    (await stoppable(signal, destroy, () => client.query({ text: sql, rowMode: "array" }))).rows?.[0]?.[0];

  try {
    // A pooler makes up a process id, and would leave the lock on a connection that it lends to others.
    if ((await ask("select pg_backend_pid()")) !== Reflect.get(client, "processID")) {
      destroy();
      return "the connection goes through a pooler or proxy";
    }
    await ask(PREPARE);
  } catch (error) {
    destroy();
    if (isUnsupported(error)) return error.message;
    throw error;
  }
  const call = (name: string, action: string): Promise<unknown> =>
    ask(`select ${action}(x'${name.slice(0, 16)}'::bigint)`);
  return {
    tryLock: (names) =>
      allOrNone(
        names,
        async (name) => (await call(name, "pg_try_advisory_lock")) === true,
        (name) => call(name, "pg_advisory_unlock"),
      ),
    ping: async () => void (await ask("select 1")),
    lost: lost.signal,
    close: destroy,
  };
};
