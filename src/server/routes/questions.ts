import { z } from "zod";
import type { Fact } from "../../facts/fact.js";
import { MAX_ID_BYTES } from "../../facts/ids.js";
import { evaluateQuery, Questions, UnlistableError, type Work, withFacts } from "../../polar/index.js";
import { bodyOf, checkCount, membersOf } from "../body.js";
import { pageOf } from "../paging.js";
import { Parity } from "../parity.js";
import {
  actions,
  actorOf,
  authorize,
  conjunction,
  countQuestion,
  ofActor,
  question,
  resourceOf,
  resources,
} from "../questions.js";
import type { Scheduler } from "../scheduler.js";
import { LIMITS, list, name, text, value, valuePattern } from "../wire.js";
import { type Call, type Routes, routes, type Settings } from "./context.js";

const authorizeResources = ofActor.extend({ action: text, resources: list(value) });
const page = resources.extend({ page_size: z.int().positive().nullish(), page_token: text.nullish() });
const bulkActions = list(actions);
/** A rule, unlike a fact, may have any number of arguments. */
const query = question.extend({ fact: z.object({ predicate: name, args: list(valuePattern) }) });
const expectation = z.object({ request_id: text, expected: z.boolean() });

export function questionRoutes(scheduler: Scheduler, { onWarning }: Settings): Routes {
  const parity = new Parity();
  /** The answer to each item, all from the same facts and within one deadline. */
  const askEach = <Item, T>(
    c: Call,
    items: readonly Item[],
    contextOf: (item: Item) => readonly Fact[],
    work: (questions: Questions, item: Item) => Work<T>,
  ): Promise<T[]> =>
    scheduler.answer(c.var.environment, c.req.raw, function* (policy, { index }) {
      const answers: T[] = [];
      for (const item of items) {
        answers.push(yield* work(new Questions(policy, withFacts(index, contextOf(item))), item));
        yield "time";
      }
      return answers;
    });
  const ask = <T>(c: Call, body: z.infer<typeof question>, work: (questions: Questions) => Work<T>): Promise<T> =>
    scheduler.answer(c.var.environment, c.req.raw, (policy, { index }) =>
      work(new Questions(policy, withFacts(index, body.context_facts))),
    );

  return routes()
    .post("/authorize", async (c) => {
      const body = await bodyOf(c, authorize, countQuestion);
      const [actor, resource] = [actorOf(body), resourceOf(body)];
      const allowed = await ask(c, body, (questions) => questions.isAllowed(actor, body.action, resource));
      const action = { type: "String", id: body.action.slice(0, MAX_ID_BYTES) };
      parity.remember(c.var.requestId, { predicate: "allow", args: [actor, action, resource] }, allowed);
      return c.json({ allowed });
    })
    .post("/expect", async (c) => {
      const body = await bodyOf(c, expectation);
      const mismatch = parity.mismatch(body.request_id, body.expected);
      if (mismatch !== undefined) onWarning(mismatch);
      return c.json({ message: "The expected result was noted." });
    })
    .post("/authorize_resources", async (c) => {
      const body = await bodyOf(c, authorizeResources, countQuestion);
      const actor = actorOf(body);
      const allowed = await askEach(
        c,
        body.resources,
        () => body.context_facts,
        (questions, each) => questions.isAllowed(actor, body.action, each),
      );
      return c.json({ results: body.resources.filter((_, i) => allowed[i]) });
    })
    .post("/list", async (c) => {
      const body = await bodyOf(c, page, countQuestion);
      const actor = actorOf(body);
      const ids = await ask(c, body, (questions) =>
        questions.authorizedResources(actor, body.action, body.resource_type),
      );
      return c.json(pageOf(ids, body.page_size, body.page_token));
    })
    .post("/actions", async (c) => {
      const body = await bodyOf(c, actions, countQuestion);
      const results = await ask(c, body, (questions) => questions.authorizedActions(actorOf(body), resourceOf(body)));
      return c.json({ results });
    })
    .post("/bulk_actions", async (c) => {
      const bodies = await bodyOf(c, bulkActions, (json) => {
        checkCount(membersOf(json).length, LIMITS.questions, "questions");
        membersOf(json).forEach(countQuestion);
      });
      const shared = bodies[0]?.context_facts ?? [];
      const answers = await askEach(
        c,
        bodies,
        (body) => [...shared, ...body.context_facts],
        (questions, body) => questions.authorizedActions(actorOf(body), resourceOf(body)),
      );
      return c.json(answers.map((results) => ({ results })));
    })
    .post("/evaluate_query", async (c) => {
      const body = await bodyOf(c, conjunction, countQuestion);
      const results = await scheduler.answer(c.var.environment, c.req.raw, (policy, { index }) =>
        evaluateQuery(policy, index, body),
      );
      return c.json({ results });
    })
    .post("/query", async (c) => {
      const body = await bodyOf(c, query, countQuestion);
      const results = await ask(c, body, (questions) => questions.query(body.fact));
      // On the wire, two nulls would read as "any pair".
      if (results.some(({ args }) => args.some(({ sameAs }) => sameAs !== undefined))) {
        throw new UnlistableError("the query holds whenever two of its arguments are equal; give one of them an id");
      }
      return c.json({ results });
    });
}
