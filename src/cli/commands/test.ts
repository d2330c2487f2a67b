import { Command } from "commander";
import { FactsyncError } from "../../facts/errors.js";
import { printable } from "../../facts/print.js";
import { count, number } from "../../support/words.js";
import { action, EXIT } from "../exit.js";
import { paintFor, printLines, say } from "../terminal.js";

export function testCommand(): Command {
  return new Command("test")
    .description("run a policy's tests; connects to nothing")
    .argument("<file...>", "the .polar files that together make the policy and its tests")
    .action(action(run));
}

async function run(files: string[]): Promise<number> {
  const [{ loadPolicy, printDiagnostic, runTests }, { readPolarFiles }, { failuresOf }] = await Promise.all([
    import("../../polar/index.js"),
    import("../../policy/sources.js"),
    import("../../policy/tests.js"),
  ]);
  const policy = loadPolicy(await readPolarFiles(files));
  for (const warning of policy.warnings) say(printDiagnostic(warning));
  // A CI job that has lost its test file must not stay green.
  if (policy.tests.length === 0) {
    throw new FactsyncError("the policy has no tests. To check only that it loads, use factsync validate.");
  }

  const results = runTests(policy);
  const paint = paintFor(process.stdout);
  const [pass, fail] = [paint("green", "PASS"), paint("red", "FAIL")];
  await printLines(
    results.flatMap((test) => [`${test.passed ? pass : fail} ${printable(test.name)}`, ...failuresOf(test)]),
  );

  const failed = results.filter(({ passed }) => !passed).length;
  const tests = count(results.length, "test");
  const assertions = count(results.flatMap((test) => test.assertions).length, "assertion");
  say(failed > 0 ? `${number(failed)} of ${tests} failed.` : `${tests} passed, with ${assertions}.`);
  return failed > 0 ? EXIT.error : EXIT.ok;
}
