import { StringDecoder } from "node:string_decoder";
import { FactsyncError } from "../facts/errors.js";

const MAX_LINE = 1 << 20;

/**
 * Re-cuts UTF-8 chunks so that each piece of text ends with a line break. Text after the last break comes as a final
 * piece without one.
 */
export async function* wholeLines(chunks: Iterable<Uint8Array> | AsyncIterable<Uint8Array>): AsyncGenerator<string> {
  const decoder = new StringDecoder("utf8");
  let rest = "";
  for await (const chunk of chunks) {
    const text = decoder.write(chunk);
    const end = text.lastIndexOf("\n") + 1;
    if (end > 0) {
      yield rest + text.slice(0, end);
      rest = "";
    }
    rest += text.slice(end);
    if (rest.length > MAX_LINE) throw new FactsyncError("a line is over 1 MB long");
  }
  rest += decoder.end();
  if (rest !== "") yield rest;
}
