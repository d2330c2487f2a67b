import { existsSync, readFileSync, statSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import type { Warn } from "../driver.js";

const ENTRY = /^((?:[^:\\]|\\.)*):((?:[^:\\]|\\.)*):((?:[^:\\]|\\.)*):((?:[^:\\]|\\.)*):((?:[^:\\]|\\.?)*)/;
const GROUP_AND_OTHERS = 0o077;

/** The path of one of libpq's files in the home folder, if it is there. */
export function homeFile(name: string): string | undefined {
  try {
    const path = join(homedir(), name);
    return existsSync(path) ? path : undefined;
  } catch {
    // A container's user may have no home.
    return undefined;
  }
}

/**
 * Looks a password up in a file of `host:port:database:user:password` lines. `login` has, for each of the first four,
 * the values that match. pg can do this too, but prints to stderr, and cannot be told which file.
 */
export function passwordFrom(file: string, login: readonly (readonly string[])[], warn: Warn): string | undefined {
  const stats = statSync(file, { throwIfNoEntry: false });
  if (!stats?.isFile()) return undefined;
  if (process.platform !== "win32" && stats.mode & GROUP_AND_OTHERS) {
    warn(`the password file ${file} is not used, since others have access to it; chmod it to 600`);
    return undefined;
  }
  const unescaped = (field: string): string => field.replace(/\\(.)/g, "$1");
  for (const line of readFileSync(file, "utf8").split(/\r?\n/)) {
    const fields = ENTRY.exec(line)?.slice(1) ?? [];
    const password = fields.pop();
    const matches = fields.every((field, i) => field === "*" || login[i]?.includes(unescaped(field)));
    if (password !== undefined && matches) return unescaped(password);
  }
  return undefined;
}
