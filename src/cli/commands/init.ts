import { Command, Option } from "commander";
import type { SourceKind } from "../../policy/starter-config.js";
import { action, EXIT } from "../exit.js";
import { print } from "../terminal.js";
import { each } from "../values.js";

const KINDS: readonly SourceKind[] = ["postgres", "mysql", "mongodb", "csv"];

export function initCommand(): Command {
  return new Command("init")
    .description("print a starter config with the fact types that a policy reads")
    .requiredOption("--policy <file>", "a Polar file; repeatable", each)
    .addOption(new Option("--source <kind>", "the kind of source").choices(KINDS).default("postgres"))
    .action(action(run));
}

async function run(flags: { readonly policy: string[]; readonly source: SourceKind }): Promise<number> {
  const [{ loadPolicy }, { readPolarFiles }, { starterConfig }] = await Promise.all([
    import("../../polar/index.js"),
    import("../../policy/sources.js"),
    import("../../policy/starter-config.js"),
  ]);
  await print(starterConfig(loadPolicy(await readPolarFiles(flags.policy)).schema, flags.source));
  return EXIT.ok;
}
