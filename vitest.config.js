import { availableParallelism } from "node:os";
import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/**/*.test.ts"],
    // Vitest would leave a core free, but the tests spend much of their time waiting on servers.
    maxWorkers: availableParallelism(),
    testTimeout: 60_000,
    hookTimeout: 120_000,
    // The default store is Oso's real host; no test may reach it by accident.
    env: { OSO_URL: "http://127.0.0.1:1", OSO_AUTH: "" },
  },
});
