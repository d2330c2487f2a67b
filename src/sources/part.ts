import { toError, type Warn } from "./driver.js";
import type { ReadRequest, RowChunks } from "./source.js";

/** What came of one file or database. `blame` tells the source's failure from one of the request's own `keep`. */
export type Part<Kept> = (
  | {
      readonly kept: Kept;
      readonly warnings: readonly string[];
      readonly lagMs?: number;
      readonly isSnapshot?: boolean;
    }
  | { readonly error: Error; readonly blame: "source" | "keep" }
) & { readonly notes?: readonly string[] };

/**
 * Hands one file's or database's rows to `keep`, and watches them go by. What `keep` returns counts only if the rows came
 * to their end, so not even a `keep` that swallows an error or stops early can pass a part off as the whole.
 */
export async function readPart<Kept>(
  request: ReadRequest<Kept>,
  origin: string,
  read: (warn: Warn) => RowChunks,
  signal: AbortSignal,
): Promise<Part<Kept>> {
  const warnings: string[] = [];
  let whole = false;
  let failure: Error | undefined;

  async function* watched(): AsyncGenerator<Uint8Array | string> {
    try {
      for await (const chunk of read((message) => warnings.push(message))) {
        signal.throwIfAborted();
        yield chunk;
      }
      // A driver may take being closed for the end of its rows.
      signal.throwIfAborted();
      whole = true;
    } catch (error) {
      failure = toError(error);
      throw error;
    }
  }

  const rows = watched();
  // Without `throw`, which a stream pipeline would use to send its own failure upstream, to be taken for the source's.
  const iterator = { next: () => rows.next(), return: () => rows.return(undefined) };
  try {
    const kept = await request.keep({ [Symbol.asyncIterator]: () => iterator }, origin);
    if (whole) return { kept, warnings };
    throw new Error(`${origin} was not read to its end`);
  } catch (error) {
    return failure ? { error: failure, blame: "source" } : { error: toError(error), blame: "keep" };
  } finally {
    await rows.return(undefined);
  }
}
