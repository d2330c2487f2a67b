import { readFile } from "node:fs/promises";
import { codeOf, FactsyncError, messageOf } from "../facts/errors.js";
import type { PolicySource } from "../polar/index.js";
import type { Store } from "../stores/store.js";
import { decode, detectEncoding } from "../support/encoding.js";
import { unbundle } from "./bundle.js";

/** The text of .polar files, however an editor saved them. A file named twice is read once. */
export function readPolarFiles(files: readonly string[]): Promise<PolicySource[]> {
  return Promise.all(
    [...new Set(files)].map(async (name) => {
      const bytes = await readFile(name).catch((cause) => {
        const why = codeOf(cause) === "ENOENT" ? "there is no such file" : messageOf(cause);
        throw new FactsyncError(`cannot read ${name}: ${why}`, { cause });
      });
      const encoding = detectEncoding(bytes);
      if (encoding === "utf-32") throw new FactsyncError(`${name} is UTF-32; save it as UTF-8`);
      return { name, text: decode(bytes, encoding) };
    }),
  );
}

/** The policy in these files or, if there are none, the store's. */
export async function policySources(
  files: readonly string[] | undefined,
  store: Store,
  signal: AbortSignal,
): Promise<PolicySource[]> {
  if (files !== undefined && files.length > 0) return readPolarFiles(files);
  const stored = await store.policy(signal);
  if (stored === null) {
    throw new FactsyncError("the store has no policy: pass --policy FILE, or save one with factsync policy FILE");
  }
  return unbundle(stored);
}
