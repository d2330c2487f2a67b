import { rmSync } from "node:fs";
import { lstat, mkdir, mkdtemp, readdir, rm, unlink, utimes } from "node:fs/promises";
import { join, relative, resolve, sep } from "node:path";
import { FactsyncError, messageOf } from "../facts/errors.js";
import { ownerState, ownerTag } from "./owner.js";

const FOLDER = /^factsync-([0-9a-f]{10}-\d+-\d+)-\w{6}$/;
const HEARTBEAT_MS = 60_000;
/** A folder whose owner cannot be looked up counts as left behind once its heartbeat is this old. */
const SILENCE_MS = 24 * 3600_000;

/** A run's private temporary folder. */
export class Workspace {
  #names = 0;
  readonly #broken = new AbortController();

  constructor(readonly path: string) {}

  /** Aborts when the folder cannot be written. That ends the run, whichever fact type met it first. */
  get broken(): AbortSignal {
    return this.#broken.signal;
  }

  /** A path that nothing has used yet. */
  newPath(): string {
    return join(this.path, String(++this.#names));
  }

  fail(cause: unknown): never {
    this.#broken.abort(unusable(this.path, cause));
    throw this.broken.reason;
  }

  /** The files and folders at its top. DuckDB's own folder is not among them. */
  async contents(): Promise<string[]> {
    const names = await readdir(this.path).catch((error) => this.fail(error));
    return names.filter((name) => /^\d+$/.test(name)).map((name) => join(this.path, name));
  }

  /** The one of its `contents` that is, or holds, this file. */
  topOf(file: string): string {
    return join(this.path, relative(this.path, file).split(sep, 1)[0] ?? "");
  }

  async discard(paths: readonly string[]): Promise<void> {
    // Nearly all are files, which `rm` would look at twice before it deleted them.
    for (const path of paths) await unlink(path).catch(() => rm(path, { recursive: true, force: true }));
  }

  /** Frees the disk of all but these files, and those that share a folder with one. Nothing may be writing meanwhile. */
  async keepOnly(files: readonly string[]): Promise<void> {
    const live = new Set(files.map((file) => this.topOf(file)));
    await this.discard((await this.contents()).filter((path) => !live.has(path)));
  }
}

/** Runs `use` with a folder of mode 0700 under `parent`, after clearing those that killed runs left there. */
export async function withWorkspace<T>(parent: string, use: (workspace: Workspace) => Promise<T>): Promise<T> {
  const path = await create(resolve(parent));
  const remove = (): void => rmSync(path, { recursive: true, force: true, maxRetries: 3 });
  const heartbeat = setInterval(() => utimes(path, new Date(), new Date()).catch(() => {}), HEARTBEAT_MS).unref();
  process.once("exit", remove);
  try {
    return await use(new Workspace(path));
  } finally {
    clearInterval(heartbeat);
    process.off("exit", remove);
    remove();
  }
}

async function create(parent: string): Promise<string> {
  try {
    await mkdir(parent, { recursive: true });
    await clearAbandoned(parent);
    return await mkdtemp(join(parent, `factsync-${ownerTag()}-`));
  } catch (cause) {
    throw unusable(parent, cause);
  }
}

async function clearAbandoned(parent: string): Promise<void> {
  for (const name of await readdir(parent).catch(() => [])) {
    const tag = FOLDER.exec(name)?.[1];
    const path = join(parent, name);
    const stat = tag === undefined ? undefined : await lstat(path).catch(() => undefined);
    if (tag === undefined || !stat?.isDirectory() || stat.uid !== (process.getuid?.() ?? stat.uid)) continue;
    const state = ownerState(tag);
    if (state === "dead" || (state === "unknown" && Date.now() - stat.mtimeMs > SILENCE_MS)) {
      // Another run may be clearing it too, and tidying up is no reason to fail this one.
      await rm(path, { recursive: true, force: true }).catch(() => {});
    }
  }
}

function unusable(path: string, cause: unknown): FactsyncError {
  const message = `cannot write to the temporary folder ${path}: ${messageOf(cause)}`;
  return new FactsyncError(`${message}. Free some space, or pass --temp-dir.`, { cause });
}
