import { Command, InvalidArgumentError } from "commander";
import { FactsyncError } from "../../facts/errors.js";
import { count } from "../../support/words.js";
import { action, EXIT } from "../exit.js";
import { logFormatOption } from "../log-format.js";
import { stopOf, untilSignalled } from "../signals.js";
import { say } from "../terminal.js";
import { seconds } from "../values.js";

interface Flags {
  readonly store: string;
  readonly port: number;
  readonly host: string;
  readonly devServer?: boolean;
  readonly questionTimeout: number;
}

export function serveCommand(): Command {
  return new Command("serve")
    .description("serve Oso Cloud's API over a local store, for development and CI")
    .requiredOption("--store <file>", "the local file, made on first use")
    .option("--port <n>", "0 for any free port", portNumber, 8080)
    .option("--host <host>", "the address to listen on", "127.0.0.1")
    .option("--dev-server", "behave as Oso's Dev Server: hand out test environments, and refuse unused facts")
    .option("--question-timeout <seconds>", "give up on a question after this long; 0 for never", seconds, 10)
    .addOption(logFormatOption())
    .addHelpText("after", "\nOSO_AUTH holds the key that clients must send. Any word will do.")
    .action(action(run));
}

function portNumber(text: string): number {
  if (/^\d+$/.test(text) && Number(text) <= 65_535) return Number(text);
  throw new InvalidArgumentError("Give a number from 0 to 65535.");
}

async function run({ store: file, port, host, devServer = false, questionTimeout }: Flags): Promise<number> {
  if (file === "") throw new FactsyncError("--store needs a file name");
  // Node takes an empty host, as an unset variable leaves it, for every address.
  if (host === "") throw new FactsyncError("--host needs an address");
  const { serve } = await import("../../server/serve.js");
  return untilSignalled(async (signal) => {
    await serve({
      ...{ file, port, host, signal, key: process.env.OSO_AUTH ?? "" },
      isDevServer: devServer,
      timeoutSeconds: questionTimeout,
      onReady: ({ url, facts, hasPolicy }) =>
        say(`Serving ${file} (${count(facts, "fact")}${hasPolicy ? "" : ", no policy yet"}) at ${url}`),
      onWarning: (message) => say(message, "warning"),
      onFailure: (message) => say(message, "error"),
    });
    say("Stopped.");
    return stopOf(signal)?.exitCode ?? EXIT.ok;
  });
}
