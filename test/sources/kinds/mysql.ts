import { hasMysql, startMysql } from "../../support/mysql.js";
import type { Kind } from "./kind.js";

export const mysql: Kind = {
  name: "MySQL",
  available: hasMysql,
  networked: true,
  async start() {
    const server = await startMysql();
    return {
      url: server.url,
      async insert(table, rows) {
        await server.sql(`create table if not exists ${table} (a text, b text)`);
        if (rows.length > 0) await server.sql(`insert into ${table} values ?`, [rows]);
      },
      source: (table, dbs) => ({ kind: "mysql", dbs, query: `select a, b from ${table}` }),
      stop: server.stop,
    };
  },
};
