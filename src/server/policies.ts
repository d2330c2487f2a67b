import { FactsyncError } from "../facts/errors.js";
import { matches } from "../facts/fact.js";
import { printFact } from "../facts/print.js";
import { loadPolicy, type Policy, PolicyError } from "../polar/index.js";
import { unbundle } from "../policy/bundle.js";
import { requirePassingTests } from "../policy/tests.js";
import type { StoredPolicy } from "../stores/store.js";
import type { Step } from "./net-effect.js";

export interface SaveOptions {
  /** Do not run the tests. */
  readonly force: boolean;
  readonly timeoutSeconds: number;
}

/** A policy that was not saved, with Oso's word for why. */
export class PolicyRefusal extends FactsyncError {
  constructor(
    readonly kind: "Validation" | "TestsFailed",
    cause: FactsyncError,
  ) {
    super(cause.message, { cause });
  }
}

export function checkedPolicy(stored: StoredPolicy, { force, timeoutSeconds }: SaveOptions): Policy {
  let policy: Policy | undefined;
  try {
    policy = loadPolicy(unbundle(stored));
    if (!force) requirePassingTests(policy, { timeoutSeconds });
    return policy;
  } catch (error) {
    throw error instanceof FactsyncError ? new PolicyRefusal(policy ? "TestsFailed" : "Validation", error) : error;
  }
}

/** Another version may have saved a policy that this one refuses. The server must still start, to take a new one. */
export function compileSaved(stored: StoredPolicy | null): Policy | FactsyncError {
  try {
    return loadPolicy(stored === null ? "" : unbundle(stored));
  } catch (cause) {
    if (!(cause instanceof PolicyError)) throw cause;
    return new FactsyncError(`the store's policy does not load; save a corrected one.\n${cause.message}`, { cause });
  }
}

/** Oso's SDKs look for these words in the message. */
export function requireUsed({ schema }: Policy, steps: readonly Step[]): void {
  for (const step of steps) {
    if ("delete" in step || schema.shapes.some((shape) => matches(shape, step.insert))) continue;
    throw new FactsyncError(
      `${printFact(step.insert)} is not used in policy; write a rule that reads it, or declare it`,
    );
  }
}
