import { z } from "zod";
import { FactsyncError } from "../../facts/errors.js";
import { StoreError } from "../../stores/store.js";
import { bodyOf } from "../body.js";
import { PolicyRefusal } from "../policies.js";
import { text } from "../wire.js";
import { acknowledge, isSet, type Routes, routes, type Settings } from "./context.js";

const policy = z.object({ src: text, filename: text.nullable().default(null) });

export function policyRoutes({ isDevServer, timeoutSeconds }: Settings): Routes {
  return routes()
    .get("/policy", (c) => c.json({ policy: c.var.environment.storedPolicy }))
    .get("/policy_metadata", (c) => c.json({ metadata: c.var.environment.policy.metadata }))
    .post("/policy", async (c) => {
      try {
        const options = { force: isSet(c, "force"), timeoutSeconds };
        const isNew = await c.var.environment.savePolicy(await bodyOf(c, policy), options);
        if (!isNew && isDevServer) return acknowledge(c, { message: "The policy is unchanged." }, 202);
        return acknowledge(c, { message: "The policy was saved." });
      } catch (error) {
        if (!(error instanceof FactsyncError) || error instanceof StoreError) throw error;
        const kind = error instanceof PolicyRefusal ? error.kind : "Validation";
        return c.json({ message: error.message, error_type: kind }, 400);
      }
    });
}
