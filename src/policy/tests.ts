import { FactsyncError } from "../facts/errors.js";
import { quote } from "../facts/print.js";
import { type Policy, printPlace, runTests, type TestOptions, type TestResult } from "../polar/index.js";
import { count, number } from "../support/words.js";

/** For each assertion that failed, its place and text, then the reason. */
export function failuresOf({ assertions }: TestResult): string[] {
  return assertions.flatMap(({ place, text, failure }) =>
    failure ? [`  ${printPlace(place)}: ${text}`, `    ${failure.reason}`] : [],
  );
}

/** The gate before a policy is saved, as at Oso Cloud. */
export function requirePassingTests(policy: Policy, options: Pick<TestOptions, "timeoutSeconds"> = {}): void {
  const failed = runTests(policy, options).filter(({ passed }) => !passed);
  if (failed.length === 0) return;
  const summary = `the policy was not saved: ${number(failed.length)} of ${count(policy.tests.length, "test")} failed`;
  const details = failed.flatMap((test) => [`test ${quote(test.name)}`, ...failuresOf(test)]);
  throw new FactsyncError([summary, ...details].join("\n"));
}
