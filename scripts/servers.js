// Throwaway PostgreSQL and MariaDB servers for the benchmarks and the demo, started as the tests start them.
import { execSync } from "node:child_process";
import { join } from "node:path";

const sources = "test/support/postgres.ts test/support/mariadb.ts";
const options = "--ignoreConfig --noCheck --module nodenext --target es2023 --outDir bench/servers";
execSync(`npx tsc ${options} ${sources}`, { cwd: join(import.meta.dirname, ".."), stdio: "inherit" });

export const { startPostgres } = await import("../bench/servers/postgres.js");
export const withMariadb = () => import("../bench/servers/mariadb.js");
