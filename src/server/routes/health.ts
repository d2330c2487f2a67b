import { messageOf } from "../../facts/errors.js";
import type { Environment } from "../environment.js";
import { type Routes, routes, type Settings } from "./context.js";

/** `GET /healthcheck`. It takes no key, so its reply names no file, and checks that overlap share one write. */
export function healthRoutes(environment: Environment, { onFailure }: Settings): Routes {
  let probe: Promise<void> | undefined;
  let isHealthy = true;
  const check = async (): Promise<void> => {
    try {
      await environment.probe();
      isHealthy = true;
    } catch (error) {
      if (isHealthy) onFailure(`the health check failed: ${messageOf(error)}`);
      isHealthy = false;
    }
    probe = undefined;
  };

  return routes().get("/healthcheck", async (c) => {
    probe ??= check();
    await probe;
    return isHealthy
      ? c.json({ message: "ok" })
      : c.json({ message: "the store cannot be written; see the server's log" }, 503);
  });
}
