import { randomUUID } from "node:crypto";
import { constants, copyFile, link, open, realpath, rename, rm, stat, writeFile } from "node:fs/promises";
import { dirname } from "node:path";

type Content = string | AsyncIterable<string>;

const DESCRIPTOR = /^\/(dev\/std(out|err)|(dev|proc\/self)\/fd\/\d+)$/;

/** Replaces a file so that a reader, or a crash, finds either the old content or all of the new. */
export async function replaceFile(path: string, content: Content): Promise<void> {
  const existing = await stat(path).catch(() => undefined);
  // A pipe or a device cannot be renamed over.
  if (existing !== undefined && !existing.isFile()) return writeFile(path, content);
  // What a descriptor such as /dev/stderr has been writing to is a log, and not ours to replace.
  if (existing?.size && DESCRIPTOR.test(path)) return writeFile(path, content, { flag: "a" });

  // Renaming over a link would replace the link, and leave the file that others read as it was.
  const target = existing === undefined ? path : await realpath(path);
  await viaDraft(target, content, existing?.mode, (draft) => rename(draft, target));
}

/** Makes a file that appears whole or not at all. Fails with EEXIST if the name is taken. */
export function createFile(path: string, content: Content): Promise<void> {
  // Some file systems have no hard links. A copy that fails removes what it made.
  const place = (draft: string): Promise<void> =>
    link(draft, path).catch(() => copyFile(draft, path, constants.COPYFILE_EXCL));
  return viaDraft(path, content, undefined, place);
}

async function viaDraft(
  target: string,
  content: Content,
  mode: number | undefined,
  place: (draft: string) => Promise<void>,
): Promise<void> {
  const draft = `${target}.${randomUUID().slice(0, 8)}.tmp`;
  try {
    const file = await open(draft, "wx");
    try {
      // Some file systems have no permissions to set.
      if (mode !== undefined) await file.chmod(mode & 0o777).catch(() => {});
      await writeFile(file, content);
      await file.sync();
    } finally {
      await file.close();
    }
    await place(draft);
  } finally {
    await rm(draft, { force: true });
  }
  await syncFolder(dirname(target));
}

/** Makes a new name survive a power cut. Windows and some file systems cannot, and need not. */
async function syncFolder(path: string): Promise<void> {
  const folder = await open(path).catch(() => undefined);
  await folder?.sync().catch(() => {});
  await folder?.close();
}
