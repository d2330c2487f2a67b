import { execFile, spawn } from "node:child_process";
import { chownSync, existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { promisify } from "node:util";
import { freePort } from "./ports.js";

const NOBODY = 65_534;
/** Database servers refuse to run as root. */
const OWNER = process.getuid?.() === 0 ? { uid: NOBODY, gid: NOBODY } : undefined;

export interface Launch {
  readonly program: string;
  readonly args: (port: number) => string[];
  /** What the server logs once it takes connections. */
  readonly ready: RegExp;
  /** The signal that ends it at once, children included. */
  readonly stopSignal: NodeJS.Signals;
}

/** A throwaway server process and its private folder. Both go when it is stopped, or when the tests exit. */
export class Daemon {
  readonly folder: string;
  #kill = (): Promise<unknown> => Promise.resolve();
  readonly #atExit = (): void => {
    void this.#kill();
    rmSync(this.folder, { recursive: true, force: true, maxRetries: 5 });
  };

  constructor(name: string) {
    this.folder = own(mkdtempSync(join(tmpdir(), `factsync-${name}-`)));
    process.once("exit", this.#atExit);
  }

  /** Writes a file that only the server can read, and returns its path. */
  write(name: string, text: string): string {
    const path = join(this.folder, name);
    writeFileSync(path, text, { mode: 0o600 });
    return own(path);
  }

  /** Runs a set-up program to its end, as the server's user. */
  async run(program: string, args: string[]): Promise<void> {
    await promisify(execFile)(program, args, this.#options());
  }

  /** Starts the server and returns its port. Another test file may take a free port first, so it tries a few. */
  async start(launch: Launch, triesLeft = 3): Promise<number> {
    const port = await freePort();
    const child = spawn(launch.program, launch.args(port), { ...this.#options(), stdio: ["ignore", "pipe", "pipe"] });
    const closed = new Promise((resolve) => child.once("close", resolve));
    this.#kill = () => {
      child.kill(launch.stopSignal);
      return closed;
    };
    let log = "";
    const ready = new Promise((resolve, reject) => {
      child.once("error", reject);
      const outputs = [child.stdout, child.stderr];
      function watch(text: Buffer): void {
        log += text;
        if (!launch.ready.test(log)) return;
        for (const output of outputs) output.off("data", watch).resume();
        resolve("ready");
      }
      for (const output of outputs) output.on("data", watch);
    });
    if ((await Promise.race([ready, closed])) === "ready") return port;
    if (triesLeft > 0 && /in use/i.test(log)) return this.start(launch, triesLeft - 1);
    throw new Error(`${launch.program} did not start:\n${log}`);
  }

  async stop(): Promise<void> {
    await this.#kill();
    process.off("exit", this.#atExit);
    this.#atExit();
  }

  #options(): { cwd: string; env: NodeJS.ProcessEnv } {
    return { ...OWNER, cwd: this.folder, env: { PATH: process.env.PATH, LC_ALL: "C", TMPDIR: this.folder } };
  }
}

export function onPath(name: string): string | undefined {
  const folders = [...(process.env.PATH ?? "").split(delimiter), "/usr/sbin"];
  return folders.map((folder) => join(folder, name)).find((candidate) => existsSync(candidate));
}

/** The path of a system program. Without it a suite is skipped, which in CI is a failure. */
export function findProgram(name: string, debianPackage: string): string | undefined {
  const path = onPath(name);
  if (path) return path;
  const advice = `${name} is not installed; get it with: apt-get install ${debianPackage}`;
  if (process.env.CI === "true") throw new Error(advice);
  process.stderr.write(`Skipping some tests. ${advice}\n`);
  return undefined;
}

function own(path: string): string {
  if (OWNER) chownSync(path, OWNER.uid, OWNER.gid);
  return path;
}
