import { Command } from "commander";
import { withStore } from "../../stores/open.js";
import { count } from "../../support/words.js";
import { action, EXIT } from "../exit.js";
import { storeLocation, storeOption } from "../store-option.js";
import { say } from "../terminal.js";

export function policyCommand(): Command {
  return new Command("policy")
    .description("check a policy, run its tests, and make it the store's")
    .argument("<file...>", "the .polar files that together make the policy")
    .addOption(storeOption())
    .action(action(run));
}

async function run(files: string[], flags: { store?: string }): Promise<number> {
  const location = storeLocation(flags.store);
  const [{ loadPolicy, printDiagnostic }, { bundle }, { readPolarFiles }, { requirePassingTests }] = await Promise.all([
    import("../../polar/index.js"),
    import("../../policy/bundle.js"),
    import("../../policy/sources.js"),
    import("../../policy/tests.js"),
  ]);
  const sources = await readPolarFiles(files);
  const policy = loadPolicy(sources);
  for (const warning of policy.warnings) say(printDiagnostic(warning));
  requirePassingTests(policy);

  // The save is one atomic write, so a signal may simply end the process.
  await withStore(location, "write", (store) => store.savePolicy(bundle(sources), new AbortController().signal));
  const { length: tests } = policy.tests;
  say(`Saved the policy. ${tests > 0 ? `${count(tests, "test")} passed` : "It has no tests"}.`);
  return EXIT.ok;
}
