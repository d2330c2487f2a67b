import { FactsyncError } from "../../facts/errors.js";
import { type Fact, MAX_ARITY, type ValuePattern } from "../../facts/fact.js";
import { quote } from "../../facts/print.js";
import { type Routes, routes } from "./context.js";

const ARGUMENT = new RegExp(String.raw`^args\.[0-${MAX_ARITY - 1}]\.(?:type|id)$`);
const CHUNK_LENGTH = 1 << 16;

/** `GET /facts`: one bare array without paging, sent as fast as the client takes it. A slow one holds up no write. */
export function factRoutes(): Routes {
  return routes().get("/facts", (c) => {
    const query = new URL(c.req.url).searchParams;
    const chunks = jsonArray(c.var.environment.matching(query.get("predicate") || null, argumentsIn(query)));
    const body = new ReadableStream<Uint8Array>({
      pull(controller) {
        const chunk = chunks.next();
        if (chunk.done) controller.close();
        else controller.enqueue(Buffer.from(chunk.value));
      },
    });
    return c.body(body, 200, { "Content-Type": "application/json" });
  });
}

/** The arguments up to the last that the query mentions. Oso ignores arity, so a fact may have more. */
function argumentsIn(query: URLSearchParams): ValuePattern[] {
  for (const key of query.keys()) {
    if (!key.startsWith("args") || ARGUMENT.test(key)) continue;
    throw new FactsyncError(`${quote(key)} is not args.N.type or args.N.id, with N from 0 to ${MAX_ARITY - 1}`);
  }
  const part = (i: number, name: string): string | null => query.get(`args.${i}.${name}`) || null;
  const args = Array.from({ length: MAX_ARITY }, (_, i) => ({ type: part(i, "type"), id: part(i, "id") }));
  return args.slice(0, args.findLastIndex(({ type, id }) => type !== null || id !== null) + 1);
}

function* jsonArray(facts: Iterable<Fact>): Generator<string> {
  let [text, separator] = ["[", ""];
  for (const fact of facts) {
    text += separator + JSON.stringify(fact);
    separator = ",";
    if (text.length < CHUNK_LENGTH) continue;
    yield text;
    text = "";
  }
  yield `${text}]`;
}
