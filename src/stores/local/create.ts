import { randomUUID } from "node:crypto";
import { existsSync, linkSync, renameSync, rmSync, statSync } from "node:fs";
import { rm } from "node:fs/promises";
import { logOf, openDuckDb, SCHEMA } from "./database.js";

/** Makes an empty store under another name, so that a full disk or a crash leaves nothing under this one. */
export async function create(path: string): Promise<void> {
  const draft = `${path}.${randomUUID().slice(0, 8)}.tmp`;
  try {
    const db = await openDuckDb(draft, false);
    try {
      // Closing would move the log into the file too, but would not tell of a failure.
      await db.connection.run(`${SCHEMA}; CHECKPOINT`);
    } finally {
      db.close();
    }
    putInPlace(draft, path);
  } finally {
    await Promise.all([draft, logOf(draft)].map((each) => rm(each, { force: true })));
  }
}

/** Gives way to a store that another process has made meanwhile. It never yields between a look and the act on it. */
function putInPlace(draft: string, path: string): void {
  const size = statSync(path, { throwIfNoEntry: false })?.size;
  if (size) return;
  if (size === 0) rmSync(path, { force: true });
  // The log of a deleted store would be replayed into this one.
  if (existsSync(logOf(path)) && !existsSync(path)) rmSync(logOf(path), { force: true });
  try {
    linkSync(draft, path);
  } catch {
    // Some file systems have no hard links.
    if (!existsSync(path)) renameSync(draft, path);
  }
}
