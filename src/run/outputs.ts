import { open, readlink, realpath, stat } from "node:fs/promises";
import { basename, dirname, join, resolve } from "node:path";
import type { Config } from "../config/config.js";
import { FactsyncError } from "../facts/errors.js";
import type { StoreLocation } from "../stores/open.js";

/** A file that a run reads or writes, and what to call it. */
export type Used = readonly [what: string, path: string | undefined];

/** Files that are plainly somebody's records or inputs, whichever run they belong to. */
const KINDS: readonly { readonly kind: string; readonly head?: RegExp; readonly name?: RegExp }[] = [
  { kind: "a store", head: /^.{8}DUCK/s, name: /\.wal$/ },
  { kind: "a journal", head: /^[^\n]*"kind": ?"journal"/ },
  { kind: "a plan", head: /^[^\n]*"kind": ?"plan"/ },
  { kind: "a config", head: /^["']?facts["']? *:|"facts" *: *\{/m, name: /\.ya?ml$/i },
  { kind: "a source", name: /\.[ct]sv$/i },
  { kind: "a policy", name: /\.polar$/i },
];
const HEAD_BYTES = 1 << 16;
const MOST_LINKS = 40;

export function filesOfStore(store: StoreLocation | undefined): Used[] {
  return store !== undefined && "file" in store
    ? [store.file, `${store.file}.wal`].map((path) => ["the store", path])
    : [];
}

export function filesOfConfig({ file, entries }: Config): Used[] {
  const sources = entries.flatMap(({ source }): Used[] => (source.kind === "csv" ? [["a source", source.path]] : []));
  return [["the config", file], ...sources];
}

/**
 * Throws unless `flag` may write its file: it must be none of the run's other files, by any name and whether or not
 * they exist yet, and no record or input of another run. `replaces` is the kind of file that the flag itself writes.
 */
export async function checkOutput(
  flag: string,
  path: string | undefined,
  others: readonly Used[],
  replaces?: string,
): Promise<void> {
  if (path === undefined) return;
  const own = await identityOf(path);
  if (own === undefined) return;
  const refuse = (what: string): never => {
    throw new FactsyncError(`${flag} ${path} names ${what}, which is never overwritten. Name another file.`);
  };
  for (const [what, other] of others) if (other !== undefined && (await identityOf(other)) === own) refuse(what);
  const kind = await kindOf(path);
  if (kind !== undefined && kind !== replaces) refuse(kind);
}

/** Whatever it is called, an empty file holds nothing, and a file of our metrics holds nothing lasting. */
export function isDisposable(text: string): boolean {
  return text === "" || text.startsWith("# HELP factsync_");
}

/** The same for every name of a file. A pipe or a device has none: writing to it replaces nothing. */
async function identityOf(path: string, links = 0): Promise<string | undefined> {
  const found = await stat(path, { bigint: true }).catch(() => undefined);
  if (found !== undefined) return found.isFile() ? `${found.dev}:${found.ino}` : undefined;
  // A link to a file that the run has yet to make is a name of that file too.
  const folder = await realpath(dirname(path)).catch(() => resolve(dirname(path)));
  const target = links < MOST_LINKS ? await readlink(path).catch(() => undefined) : undefined;
  return target === undefined ? join(folder, basename(path)) : identityOf(resolve(folder, target), links + 1);
}

async function kindOf(path: string): Promise<string | undefined> {
  const file = await open(path).catch(() => undefined);
  if (file === undefined) return undefined;
  const { buffer, bytesRead } = await file.read(Buffer.alloc(HEAD_BYTES)).finally(() => file.close());
  const text = buffer.toString("latin1", 0, bytesRead);
  if (isDisposable(text)) return undefined;
  const name = await realpath(path);
  return (KINDS.find(({ head }) => head?.test(text)) ?? KINDS.find((kind) => kind.name?.test(name)))?.kind;
}
