import { constants } from "node:os";
import { FactsyncError } from "../facts/errors.js";
import { exitNow, exitSoon } from "./exit.js";

const SIGNALS = ["SIGINT", "SIGTERM"] as const;
/** A terminal and a wrapper such as npm may each deliver the same Ctrl-C. */
const ECHO_MS = 1000;

/** The reason that the signal of `untilSignalled` aborts with. */
export class Stopped extends FactsyncError {
  readonly exitCode: number;

  constructor(signal: (typeof SIGNALS)[number]) {
    super(`stopped by ${signal}`);
    this.exitCode = 128 + constants.signals[signal];
  }
}

/** Which signal, if any, has aborted the signal of `untilSignalled`. */
export function stopOf({ reason }: AbortSignal): Stopped | undefined {
  return reason instanceof Stopped ? reason : undefined;
}

/** Runs `use` with a signal that the first SIGINT or SIGTERM aborts. A second one ends the process on the spot. */
export async function untilSignalled<T>(use: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const controller = new AbortController();
  let firstAt: number | undefined;
  const listener = (name: (typeof SIGNALS)[number]): void => {
    const stopped = new Stopped(name);
    firstAt ??= performance.now();
    if (performance.now() - firstAt > ECHO_MS) exitNow(stopped.exitCode);
    controller.abort(stopped);
  };
  for (const name of SIGNALS) process.on(name, listener);
  try {
    return await use(controller.signal);
  } finally {
    for (const name of SIGNALS) process.off(name, listener);
    if (controller.signal.aborted) exitSoon();
  }
}
