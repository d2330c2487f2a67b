import { z } from "zod";
import type { Fact, FactPattern } from "../../facts/fact.js";
import { bodyOf, checkCount, lengthOf, membersOf, sizeLimit } from "../body.js";
import type { Step } from "../net-effect.js";
import { fact, factPattern, LIMITS, list } from "../wire.js";
import { acknowledge, type Call, type Routes, routes, type Settings } from "./context.js";

const [facts, patterns] = [list(fact), list(factPattern)];

/** Strict, because a misspelt `deletes` that is taken for an empty batch leaves access in place. */
const changeset = z
  .strictObject({ inserts: facts.nullish(), deletes: patterns.nullish() })
  .refine(({ inserts, deletes }) => !(inserts?.length && deletes?.length), "give inserts or deletes, not both");
const batch = list(changeset);
const bulk = z.strictObject({ delete: patterns.nullish(), tell: facts.nullish() });

/** Everything that changes facts: `/batch`, and the endpoints that it replaced. */
export function writeRoutes({ isDevServer }: Settings): Routes {
  const limit = sizeLimit(LIMITS.writeBytes);
  const write = async (
    c: Call,
    steps: Step[],
    reply: object = { message: "The facts were updated." },
  ): Promise<Response> => {
    await c.var.environment.write(steps, { refuseUnused: isDevServer });
    return acknowledge(c, reply);
  };

  return routes()
    .post("/batch", limit, async (c) => {
      const body = await bodyOf(c, batch, (json) => checkEntries(lengthOf(membersOf(json), "inserts", "deletes")));
      return write(
        c,
        body.flatMap(({ deletes, inserts }) => stepsOf(deletes, inserts)),
      );
    })
    .post("/clear_data", async (c) => {
      await c.var.environment.clear();
      return acknowledge(c, { message: "Every fact was removed." });
    })
    .post("/facts", limit, async (c) => {
      const insert = await bodyOf(c, fact);
      return write(c, [{ insert }], insert);
    })
    .delete("/facts", limit, async (c) => write(c, [{ delete: await bodyOf(c, factPattern) }]))
    .post("/bulk", limit, async (c) => {
      const body = await bodyOf(c, bulk, (json) => checkEntries(lengthOf([json], "delete", "tell")));
      return write(c, stepsOf(body.delete, body.tell));
    })
    .post("/bulk_load", limit, async (c) => write(c, stepsOf([], await bodyOf(c, facts, countItems))))
    .post("/bulk_delete", limit, async (c) => write(c, stepsOf(await bodyOf(c, patterns, countItems), [])));
}

function checkEntries(found: number): void {
  checkCount(found, LIMITS.entries, "entries");
}

function countItems(json: unknown): void {
  checkEntries(membersOf(json).length);
}

function stepsOf(deletes: FactPattern[] | null | undefined, inserts: Fact[] | null | undefined): Step[] {
  return [...(deletes ?? []).map((pattern) => ({ delete: pattern })), ...(inserts ?? []).map((insert) => ({ insert }))];
}
