import { Command } from "commander";
import type { SyncOptions } from "../../run/options.js";
import type { Labels } from "../../support/prometheus.js";
import { action } from "../exit.js";
import { addRunOptions, type RunFlags } from "../run-options.js";
import { addSyncOptions, syncOptionsIn } from "../sync-options.js";
import { say } from "../terminal.js";
import { each, label, seconds } from "../values.js";

interface Flags extends RunFlags, SyncOptions {
  readonly recheck?: number;
  readonly out?: string;
  readonly plan?: string;
  /** False with `--no-remove`. */
  readonly remove: boolean;
  readonly keepGoing?: boolean;
  readonly policy?: string[];
  readonly impact?: boolean;
  readonly assert?: string[];
  readonly metricsFile?: string;
  readonly metricsLabel?: Labels;
}

export function reconcileCommand(): Command {
  const command = new Command("reconcile")
    .description("compare the sources with the store; apply the difference on request")
    .argument("<config>", "a YAML file that maps fact types to sources");
  return addSyncOptions(addRunOptions(command))
    .optionsGroup("Output:")
    .option("--out <file>", "write the whole plan as a change file")
    .option("--metrics-file <file>", "write Prometheus metrics of the run")
    .option(
      "--metrics-label <name=value>",
      "a label for every series, to tell this job's from another's; repeatable",
      label,
    )
    .optionsGroup("Scope:")
    .option("--plan <file>", "just the changes that are in this reviewed file and still hold")
    .option("--recheck <seconds>", "just the changes that a second look, after this wait, agrees on", seconds)
    .option("--no-remove", "just the adds")
    .optionsGroup("Checks:")
    .option("--keep-going", "hold back only what the guard objects to, apply the rest, and exit 1")
    .option("--policy <file>", "a Polar file; repeatable (default, where one is needed: the store's policy)", each)
    .option("--impact", "report who gains and loses which permission")
    .option("--assert <file>", "Polar tests that must hold on the store as the plan would leave it; repeatable", each)
    .action(action(run));
}

async function run(file: string, flags: Flags): Promise<number> {
  const [
    { loadConfig },
    { inputsOf, reconcile },
    { filesOfConfig, filesOfStore },
    { presentRun },
    { withMetrics },
    { withDeadline },
  ] = await Promise.all([
    import("../../config/load.js"),
    import("../../reconcile/reconcile.js"),
    import("../../run/outputs.js"),
    import("../present-run.js"),
    import("../metrics-file.js"),
    import("../deadline.js"),
  ]);
  const { store, journal, out, plan, keepGoing, policy, impact, assert, recheck: recheckSeconds } = flags;
  const own = { ...syncOptionsIn(flags), out, plan, keepGoing, policy, impact, assert, recheckSeconds };
  const others = [
    ...(store ? filesOfStore({ file: store }) : []),
    ...inputsOf(flags),
    ...Object.entries({ "the config": file, "the journal": journal, "the plan": out }),
  ];
  const metrics = { path: flags.metricsFile, shard: flags.shard, labels: flags.metricsLabel ?? {}, others };
  return withMetrics(metrics, (recorder) =>
    withDeadline(flags.timeout, () =>
      presentRun(flags, async (shared) => {
        const config = await loadConfig(file);
        for (const warning of config.warnings) say(warning, "warning");
        await recorder.avoid(filesOfConfig(config));
        return recorder.result(await reconcile({ ...shared, ...own, noRemove: !flags.remove, config }));
      }),
    ),
  );
}
