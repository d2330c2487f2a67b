import { type SqlFilterOptions, sqlFilter } from "../bindings/sql-filter.js";
import { checkConfig } from "../config/load.js";
import { FactsyncError } from "../facts/errors.js";
import { quote } from "../facts/print.js";
import { loadPolicy } from "../polar/index.js";
import { readPolarFiles } from "../policy/sources.js";
import { contextFactFrom } from "./operands.js";
import type { QuestionFlags } from "./question-options.js";
import { warnOfSlips, warnOfUnsupplied } from "./slips.js";
import { printLines, say } from "./terminal.js";

/** `list --sql`. It connects to nothing, so the config's secrets need not be set. */
export async function printFilter(flags: QuestionFlags, question: SqlFilterOptions): Promise<void> {
  if (flags.config === undefined || flags.policy === undefined) {
    throw new FactsyncError(
      "--sql makes its filter from a config's queries, so it needs --config FILE and --policy FILE",
    );
  }
  const facts = (flags.context ?? []).map(contextFactFrom);
  const policy = loadPolicy(await readPolarFiles(flags.policy));
  const config = await checkConfig(flags.config);
  for (const warning of config.warnings) say(warning, "warning");
  const { actor, action, type } = question;
  warnOfSlips(
    policy,
    [{ predicate: "allow", args: [actor, { type: "String", id: action }, { type, id: null }] }],
    facts,
  );
  warnOfUnsupplied(policy, config, facts);
  const dbs = new Set(config.entries.flatMap(({ source }) => (source.kind === "postgres" ? source.dbs : [])));
  for (const { name } of [...dbs].filter(({ timeZone }) => timeZone !== undefined)) {
    say(`the SQL runs in its session's time zone, not in the time_zone of db ${quote(name)}`, "warning");
  }
  await printLines([sqlFilter(policy, config, { ...question, facts, timeoutSeconds: flags.timeout })]);
}
