import { FactsyncError } from "../facts/errors.js";
import type { FactType } from "../facts/fact.js";
import { quote } from "../facts/print.js";
import {
  type FactView,
  loadPolicy,
  type Policy,
  type PolicySource,
  type PolicyTest,
  printPlace,
  requireSameMeaning,
  slipsIn,
  testing,
  type Work,
} from "../polar/index.js";

/** Tests to hold against real facts, with the policy that they run under. */
export interface Assertions {
  /** The policy in use, plus any helper rules that came with the tests. */
  readonly policy: Policy;
  readonly tests: readonly PolicyTest[];
  /** Likely slips in the files that came with the tests. A slip can leave an `assert_not` unable to fail. */
  readonly warnings: readonly string[];
}

/**
 * Reads the tests in `files`. They may bring rules of their own, since an assertion has only one variable to say
 * "no contractor" with, but none that would change the policy under test.
 *
 * @param supplied The config's fact types, which tests may ask about though the policy does not.
 */
export function loadAssertions(
  base: Policy,
  baseSources: readonly PolicySource[],
  files: readonly PolicySource[],
  supplied: readonly FactType[],
): Assertions {
  // The tests may stand in one of the policy's own files, under any path. Only the text tells: a stored file that has
  // the same name may be an older one.
  const inPolicy = ({ text }: PolicySource): PolicySource | undefined => baseSources.find((own) => own.text === text);
  const added = files.filter((file) => inPolicy(file) === undefined);
  const addedNames = added.map(({ name }) => name);
  const nameOf = ({ name }: PolicySource): string => (addedNames.includes(name) ? `${name} (stored)` : name);
  const policy = loadPolicy([...baseSources.map((own) => ({ name: nameOf(own), text: own.text })), ...added]);
  requireSameMeaning(base, policy, addedNames);

  const testsIn = (file: PolicySource): PolicyTest[] => {
    const own = inPolicy(file);
    const tests = policy.tests.filter(({ place }) => place.file === (own ? nameOf(own) : file.name));
    if (tests.some(({ assertions }) => assertions.length > 0)) return tests;
    throw new FactsyncError(`${file.name} holds no test with an assertion, so it would let any plan through`);
  };
  const tests = files.flatMap(testsIn);
  const warnings = [
    ...policy.warnings.filter(({ file }) => addedNames.includes(file)),
    ...slipsIn(tests, base, policy, supplied),
  ];
  return { policy, tests, warnings: warnings.map((found) => `${printPlace(found)}: ${found.message}`) };
}

/** One message for each assertion that does not hold on these facts. */
export function* failuresOf({ policy, tests }: Assertions, facts: FactView, now: number): Work<string[]> {
  return (yield* testing(policy, tests, facts, now)).flatMap(({ name, assertions }) =>
    assertions.flatMap(({ place, text, failure }) =>
      failure
        ? `${printPlace(place)}: the test ${quote(name)} would fail after this plan: ${text} (${failure.reason})`
        : [],
    ),
  );
}
