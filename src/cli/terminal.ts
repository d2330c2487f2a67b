import { codeOf, FactsyncError } from "../facts/errors.js";
import { printable } from "../facts/print.js";
import { coloured, type Paint, plain } from "../report/paint.js";

/** Colour is for terminals, unless NO_COLOR is set or the terminal is dumb. */
export function paintFor(stream: NodeJS.WriteStream): Paint {
  return stream.isTTY && !process.env.NO_COLOR && process.env.TERM !== "dumb" ? coloured : plain;
}

/** A failed write is dealt with where it was made. Without a listener it would also crash the process. */
export function ignoreStreamErrorEvents(): void {
  for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});
}

/** Writes a result to stdout, and waits until it has gone. A reader that has left, such as `head`, is no error. */
export function print(text: string): Promise<void> {
  return new Promise((resolve, reject) => {
    process.stdout.write(text, (error) => {
      if (!error || ["EPIPE", "ERR_STREAM_DESTROYED"].includes(codeOf(error) ?? "")) resolve();
      else reject(new FactsyncError(`cannot write the output: ${error.message}`, { cause: error }));
    });
  });
}

export function printLines(lines: readonly string[]): Promise<void> {
  return print(lines.map((line) => `${line}\n`).join(""));
}

export type Label = "warning" | "error" | "refused";

let logFormat: "text" | "json" = "text";
let warnings = 0;

export function warningsSaid(): number {
  return warnings;
}

export function setLogFormat(format: typeof logFormat): void {
  logFormat = format;
}

/** Whether stderr is a screen on which a line can redraw itself. */
export function isLive(): boolean {
  return logFormat === "text" && process.stderr.isTTY && process.env.TERM !== "dumb";
}

/**
 * Writes a message to stderr. It may quote a server or a file, so control characters are made harmless, and only its
 * first line starts at the margin: nothing in it can pass for a message of its own.
 */
export function say(message: string, label?: Label): void {
  sayVerbatim(logFormat === "json" ? message : message.replace(/\n(?=\S)/g, "\n  "), label);
}

/** As `say`, for a list of `file:line:column` problems, which editors expect at the margin. */
export function sayVerbatim(message: string, label?: Label): void {
  if (label === "warning") warnings++;
  const safe = message.replace(/[^\t\n]+/g, printable);
  if (logFormat === "json") {
    const level = label === "refused" ? "error" : (label ?? "info");
    process.stderr.write(`${JSON.stringify({ time: new Date().toISOString(), level, message: safe })}\n`);
    return;
  }
  const prefix =
    label === undefined ? "" : `${paintFor(process.stderr)(label === "warning" ? "yellow" : "red", `${label}:`)} `;
  process.stderr.write(`${prefix}${safe}\n`);
}
