import { Command } from "commander";
import { action } from "../exit.js";
import { addRunOptions, type RunFlags } from "../run-options.js";

export function undoCommand(): Command {
  const command = new Command("undo")
    .description("show, or apply, the reverse of a journal")
    .argument("<journal>", "a file written by --journal");
  return addRunOptions(command).action(action(run));
}

async function run(file: string, flags: RunFlags): Promise<number> {
  const [{ undo }, { presentRun }, { withDeadline }] = await Promise.all([
    import("../../reconcile/undo.js"),
    import("../present-run.js"),
    import("../deadline.js"),
  ]);
  return withDeadline(flags.timeout, () => presentRun(flags, (options) => undo({ ...options, file })));
}
