import { z } from "zod";
import { bindingsOf } from "../../bindings/config.js";
import { readDataBindings } from "../../bindings/data-bindings.js";
import type { Work } from "../../polar/index.js";
import { allowQuery, checking, filtering, listing, type SqlWorld, selecting } from "../../polar/sql/index.js";
import { bodyOf, checkCount, member, membersOf } from "../body.js";
import {
  actions,
  actorOf,
  authorize,
  checkTerms,
  conjunction,
  countQuestion,
  resourceOf,
  resources,
} from "../questions.js";
import type { Scheduler } from "../scheduler.js";
import { dictionary, LIMITS, name, text } from "../wire.js";
import { type Call, type Routes, routes, type Settings } from "./context.js";

const local = z.object({ data_bindings: text });
const authorizeQuery = local.extend({ query: authorize });
const actionsQuery = local.extend({ query: actions });
const listQuery = local.extend({ query: resources, column: text });
const localQuery = local.extend({
  query: conjunction,
  mode: z.discriminatedUnion("mode", [
    z.object({ mode: z.literal("select"), query_vars_to_output_column_names: dictionary(text) }),
    z.object({ mode: z.literal("filter"), query_var: name, output_column_name: text }),
  ]),
});

/** Oso's Local Authorization: each answer is SQL, which the application runs on its own database. */
export function sqlRoutes(scheduler: Scheduler, { timeoutSeconds }: Settings): Routes {
  // An application sends the same text with every request.
  let last: { readonly text: string; readonly config: ReturnType<typeof readDataBindings> } | undefined;
  const reply = async (c: Call, text: string, write: (world: SqlWorld) => Work<string>): Promise<Response> => {
    if (last?.text !== text) last = { text, config: readDataBindings(text) };
    const data = bindingsOf(last.config);
    const sql = await scheduler.answer(c.var.environment, c.req.raw, (policy, facts) =>
      write({ policy, facts, timeoutSeconds, ...data }),
    );
    return c.json({ sql });
  };

  return routes()
    .post("/authorize_query", async (c) => {
      const { query, data_bindings } = await bodyOf(c, authorizeQuery, count);
      const asked = { ...query, ...allowQuery(actorOf(query), query.action, resourceOf(query)) };
      return reply(c, data_bindings, (world) => checking(world, asked, "allowed"));
    })
    .post("/actions_query", async (c) => {
      const { query, data_bindings } = await bodyOf(c, actionsQuery, count);
      const asked = { ...query, ...allowQuery(actorOf(query), null, resourceOf(query)) };
      return reply(c, data_bindings, (world) => listing(world, asked, "action", "actions"));
    })
    .post("/list_query", async (c) => {
      const { query, column, data_bindings } = await bodyOf(c, listQuery, count);
      const asked = { ...query, ...allowQuery(actorOf(query), query.action, { type: query.resource_type, id: null }) };
      return reply(c, data_bindings, (world) => filtering(world, asked, "resource", column));
    })
    .post("/evaluate_query_local", async (c) => {
      const { query, mode, data_bindings } = await bodyOf(c, localQuery, count);
      return reply(c, data_bindings, (world) => {
        if (mode.mode === "filter") return filtering(world, query, mode.query_var, mode.output_column_name);
        const outputs = new Map(Object.entries(mode.query_vars_to_output_column_names));
        return outputs.size === 0 ? checking(world, query, "result") : selecting(world, query, outputs);
      });
    });
}

function count(json: unknown): void {
  countQuestion(member(json, "query"));
  checkTerms(membersOf(member(member(json, "mode"), "query_vars_to_output_column_names")).length);
  const bindings = member(json, "data_bindings");
  if (typeof bindings === "string") checkCount(bindings.length, LIMITS.bindingsLength, "characters of data bindings");
}
