import { Command, InvalidArgumentError } from "commander";
import { action, EXIT } from "../exit.js";
import { logFormatOption } from "../log-format.js";
import type { WatchFlags } from "../present-watch.js";
import { addResourceOptions, addWriteOptions } from "../run-options.js";
import { untilSignalled } from "../signals.js";
import { addSyncOptions } from "../sync-options.js";
import { print, say } from "../terminal.js";
import { seconds } from "../values.js";

export function watchCommand(): Command {
  const command = new Command("watch")
    .description("keep the store in line with the sources, until stopped")
    .argument("<config>", "the same file as for reconcile");
  addWriteOptions(command)
    .option("--interval <seconds>", "how often a polled fact type is looked at (default: 5)", seconds)
    .option("--full-every <seconds>", "how often the store is read whole again, 0 for never (default: 3600)", seconds)
    .option("--setup", "print the SQL that makes streaming possible, and exit; needs no store")
    .optionsGroup("Output:")
    .option(
      "--listen <[host:]port>",
      "serve /healthz, /readyz and /metrics, on loopback unless a host is given",
      address,
    )
    .addOption(logFormatOption());
  return addResourceOptions(addSyncOptions(command)).action(action(run));
}

function address(text: string): WatchFlags["listen"] {
  const [, ipv6, host = ipv6, port] = /^(?:(?:\[([^\]]+)\]|([^:]+)):)?(\d+)$/.exec(text) ?? [];
  if (Number(port) <= 65_535) return { host, port: Number(port) };
  throw new InvalidArgumentError("Give a port, or a host and a port such as 0.0.0.0:9464.");
}

async function run(file: string, flags: WatchFlags & { readonly setup?: boolean }): Promise<number> {
  const { loadConfig } = await import("../../config/load.js");
  const config = await loadConfig(file);
  for (const warning of config.warnings) say(warning, "warning");
  if (!flags.setup) return (await import("../present-watch.js")).presentWatch(config, flags);

  const { setupScript } = await import("../../watch/setup.js");
  await print(
    await untilSignalled((signal) => setupScript(config, flags, (message) => say(message, "warning"), signal)),
  );
  return EXIT.ok;
}
