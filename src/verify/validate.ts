import type { Config } from "../config/config.js";
import { checkConfig } from "../config/load.js";
import { FactsyncError } from "../facts/errors.js";
import { loadPolicy, printUnlabelled } from "../polar/index.js";
import { readPolarFiles } from "../policy/sources.js";
import { count } from "../support/words.js";
import { coverageWarnings } from "./coverage.js";
import { deniesWarnings } from "./denies.js";

export interface Validation {
  /** A line for each config, and for the policy, that is valid. */
  readonly valid: string[];
  readonly warnings: string[];
  readonly errors: string[];
}

/** Checks each config, the .polar files as one policy, and the configs together against it. Connects to nothing. */
export async function validate(files: readonly string[]): Promise<Validation> {
  const result: Validation = { valid: [], warnings: [], errors: [] };
  const attempt = <T>(load: Promise<T>): Promise<T | undefined> =>
    load.catch((error) => {
      if (!(error instanceof FactsyncError)) throw error;
      result.errors.push(error.message);
      return undefined;
    });

  const polarFiles = files.filter((file) => /\.polar$/i.test(file));
  const configs: Config[] = [];
  for (const file of files.filter((name) => !polarFiles.includes(name))) {
    const config = await attempt(checkConfig(file));
    if (config === undefined) continue;
    configs.push(config);
    result.warnings.push(...config.warnings);
    result.valid.push(`${file}: a valid config with ${count(config.entries.length, "fact type")}`);
  }

  const policy = polarFiles.length > 0 ? await attempt(readPolarFiles(polarFiles).then(loadPolicy)) : undefined;
  if (policy === undefined) return result;
  result.warnings.push(...policy.warnings.map(printUnlabelled));
  result.valid.push(`${polarFiles.join(", ")}: a valid policy with ${count(policy.tests.length, "test")}`);
  // A config that did not load may be the one that supplies a fact type.
  if (configs.length > 0 && result.errors.length === 0)
    result.warnings.push(...coverageWarnings(configs, policy.schema));
  result.warnings.push(...configs.flatMap((config) => deniesWarnings(config, policy.schema)));
  return result;
}
