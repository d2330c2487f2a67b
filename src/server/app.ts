import type { MiddlewareHandler } from "hono";
import { HTTPException } from "hono/http-exception";
import { requestId } from "hono/request-id";
import { FactsyncError } from "../facts/errors.js";
import { printable } from "../facts/print.js";
import { StoreError } from "../stores/store.js";
import { sizeLimit } from "./body.js";
import type { Environments } from "./environments.js";
import { type Api, isSet, type Routes, routes, type Settings } from "./routes/context.js";
import { factRoutes } from "./routes/facts.js";
import { healthRoutes } from "./routes/health.js";
import { policyRoutes } from "./routes/policy.js";
import { questionRoutes } from "./routes/questions.js";
import { sqlRoutes } from "./routes/sql.js";
import { writeRoutes } from "./routes/writes.js";
import { Scheduler } from "./scheduler.js";
import { LIMITS } from "./wire.js";

/** Oso Cloud's HTTP API. */
export function osoApi(environments: Environments, settings: Settings): Routes {
  const scheduler = new Scheduler(settings.timeoutSeconds);
  const app = routes()
    .use(requestId({ headerName: "X-Request-ID" }))
    .route("/api", healthRoutes(environments.main, settings));
  if (settings.isDevServer) {
    app.post("/test_environment", (c) => c.json({ token: environments.add({ copy: isSet(c, "copy") }) }));
  }
  return app
    .use(requireKey(environments), sizeLimit(LIMITS.requestBytes))
    .route("/api", questionRoutes(scheduler, settings))
    .route("/api", sqlRoutes(scheduler, settings))
    .route("/api", factRoutes())
    .route("/api", writeRoutes(settings))
    .route("/api", policyRoutes(settings))
    .notFound((c) => c.json({ message: `there is no endpoint ${c.req.method} ${c.req.path}` }, 404))
    .onError((error, c) => {
      if (error instanceof HTTPException) return c.json({ message: error.message }, error.status);
      const isStores = error instanceof StoreError;
      if (error instanceof FactsyncError && !isStores) return c.json({ message: error.message }, 400);
      // A client that hangs up halfway through its request breaks the read of the body.
      if (isStores || !c.req.raw.signal.aborted) {
        const cause = isStores ? error.message : `this is a bug in factsync: ${error.stack}`;
        settings.onFailure(`${c.req.method} ${printable(c.req.path)} (request ${c.get("requestId")}): ${cause}`);
      }
      return c.json({ message: isStores ? error.message : "factsync failed; see the server's log" }, 500);
    });
}

/** The key says which environment a request is for. */
function requireKey(environments: Environments): MiddlewareHandler<Api> {
  return async (c, next) => {
    const [, given = ""] = /^Bearer +(.*)$/i.exec(c.req.header("Authorization") ?? "") ?? [];
    const environment = environments.find(given);
    if (environment !== undefined) {
      c.set("environment", environment);
      return next();
    }
    const message = "the key is missing or wrong; send the server's OSO_AUTH as a Bearer token";
    return c.json({ message }, 401, { "WWW-Authenticate": "Bearer" });
  };
}
