import { access, constants, type FileHandle, lstat, open } from "node:fs/promises";
import { dirname } from "node:path";
import { readRows } from "../diff/row-set.js";
import { codeOf, FactsyncError, messageOf } from "../facts/errors.js";
import type { Change, FactType } from "../facts/fact.js";
import { checkOutput, type Used } from "../run/outputs.js";
import { createFile } from "../support/atomic-file.js";
import { changeLines, changeLinesOf, headerLine } from "./change-file.js";
import type { Lane } from "./lane.js";

/** The record of a run's writes. Each is on disk before it is sent. */
export class Journal {
  private constructor(
    private readonly path: string,
    private readonly file: FileHandle,
  ) {}

  /** Fails as `create` would, or if the name is one of the `others`, and leaves no file: worth knowing before a long read. */
  static async check(path: string | undefined, others: readonly Used[]): Promise<void> {
    if (path === undefined) return;
    if (await lstat(path).catch(() => undefined)) throw alreadyThere(path);
    await checkOutput("--journal", path, others);
    await access(dirname(path), constants.W_OK).catch((cause) => fail(path, cause));
  }

  /** `denies` lists the fact types whose facts take access away. */
  static async create(path: string, store: string, denies: readonly FactType[] = []): Promise<Journal> {
    try {
      await createFile(path, headerLine({ kind: "journal", store, denies }));
      return new Journal(path, await open(path, "a"));
    } catch (cause) {
      fail(path, cause);
    }
  }

  async record(changes: readonly Change[]): Promise<void> {
    if (changes.length > 0) await this.#append([changeLines(changes)]);
  }

  recordLanes(lanes: readonly Lane[]): Promise<void> {
    async function* lines(): AsyncGenerator<string> {
      for (const { factType, op, rows } of lanes) {
        const linesOf = changeLinesOf(factType, op);
        for await (const batch of readRows(rows)) yield linesOf(batch);
      }
    }
    return this.#append(lines());
  }

  close(): Promise<void> {
    return this.file.close();
  }

  async #append(texts: Iterable<string> | AsyncIterable<string>): Promise<void> {
    try {
      for await (const text of texts) await this.file.appendFile(text);
      await this.file.datasync();
    } catch (cause) {
      fail(this.path, cause);
    }
  }
}

function fail(path: string, cause: unknown): never {
  if (codeOf(cause) === "EEXIST") throw alreadyThere(path);
  throw new FactsyncError(`cannot write the journal ${path}: ${messageOf(cause)}`, { cause });
}

function alreadyThere(path: string): FactsyncError {
  return new FactsyncError(`the journal ${path} exists already, and a journal is never overwritten. Name a new file.`);
}
