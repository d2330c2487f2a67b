import { writeFileSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { homedir } from "node:os";
import { join } from "node:path";
import { createInterface, type Interface } from "node:readline";
import { FactsyncError, messageOf } from "../../facts/errors.js";
import { say } from "../terminal.js";

const HISTORY_SIZE = 1000;

/** The lines of stdin. On a terminal it has a prompt, completion, and a history that outlasts the session. */
export class Prompt {
  /** What Tab offers. */
  names: readonly string[] = [];
  readonly #readline: Interface;
  /** Set while a line is being answered. */
  #running: AbortController | undefined;
  #closed = false;

  private constructor(
    readonly isInteractive: boolean,
    history: string[],
    private readonly stop: AbortSignal,
  ) {
    // The prompt goes to stderr, so that stdout holds answers alone.
    this.#readline = createInterface({
      input: process.stdin,
      ...(isInteractive && { output: process.stderr, completer: (line: string) => completions(line, this.names) }),
      terminal: isInteractive,
      prompt: "query> ",
      history,
      historySize: HISTORY_SIZE,
      removeHistoryDuplicates: true,
      crlfDelay: Number.POSITIVE_INFINITY,
      signal: stop,
    });
    this.#readline
      .on("SIGINT", () => this.#interrupt())
      .on("close", () => {
        this.#closed = true;
      });
  }

  static async open(stop: AbortSignal): Promise<Prompt> {
    const isInteractive = process.stdin.isTTY && process.stderr.isTTY;
    const file = isInteractive ? (process.env.FACTSYNC_HISTORY ?? join(homedir(), ".factsync_history")) : "";
    const saved = file === "" ? "" : await readFile(file, "utf8").catch(() => "");
    const prompt = new Prompt(
      Boolean(isInteractive),
      saved.split("\n").filter(Boolean).slice(-HISTORY_SIZE).reverse(),
      stop,
    );
    if (file !== "") prompt.#saveHistoryTo(file);
    return prompt;
  }

  /** Each line, with a signal that aborts if Ctrl-C comes before the next is asked for. */
  async *lines(): AsyncGenerator<{ line: string; signal: AbortSignal }> {
    try {
      this.#show();
      for await (const line of this.#readline) {
        this.#running = new AbortController();
        yield { line: line.replace(/^\uFEFF/, ""), signal: AbortSignal.any([this.stop, this.#running.signal]) };
        this.#running = undefined;
        this.#show();
      }
      if (this.isInteractive) process.stderr.write("\n");
    } finally {
      this.#readline.close();
    }
  }

  #show(): void {
    if (this.isInteractive && !this.#closed) this.#readline.prompt(true);
  }

  #interrupt(): void {
    if (this.#running) this.#running.abort(new FactsyncError("stopped"));
    else if (this.#readline.line === "") this.#readline.close();
    else for (const name of ["e", "u"]) this.#readline.write(null, { ctrl: true, name });
  }

  #saveHistoryTo(file: string): void {
    const save = (history: readonly string[]): void => {
      try {
        writeFileSync(file, `${history.toReversed().join("\n")}\n`, { mode: 0o600 });
      } catch (error) {
        this.#readline.off("history", save);
        say(`the history is not saved: ${messageOf(error)}`, "warning");
      }
    };
    this.#readline.on("history", save);
  }
}

/** The names that the last word of a line may be the start of, and that word. Nothing completes inside a string. */
export function completions(line: string, names: readonly string[]): [string[], string] {
  const inString = line.replace(/"(?:[^"\\]|\\.)*"/g, "").includes('"');
  const word = /[\p{L}\p{N}_:?]*$/u.exec(line)?.[0] ?? "";
  return [inString ? [] : names.filter((name) => name.startsWith(word)), word];
}
