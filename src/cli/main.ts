import { Command, CommanderError } from "commander";
import { FactsyncError } from "../facts/errors.js";
import { VERSION } from "../support/version.js";
import { actionsCommand } from "./commands/actions.js";
import { authorizeCommand } from "./commands/authorize.js";
import { deleteCommand } from "./commands/delete.js";
import { getCommand } from "./commands/get.js";
import { initCommand } from "./commands/init.js";
import { listCommand } from "./commands/list.js";
import { policyCommand } from "./commands/policy.js";
import { queryCommand } from "./commands/query.js";
import { reconcileCommand } from "./commands/reconcile.js";
import { replCommand } from "./commands/repl.js";
import { serveCommand } from "./commands/serve.js";
import { tellCommand } from "./commands/tell.js";
import { testCommand } from "./commands/test.js";
import { undoCommand } from "./commands/undo.js";
import { validateCommand } from "./commands/validate.js";
import { watchCommand } from "./commands/watch.js";
import { EXIT } from "./exit.js";
import { Stopped } from "./signals.js";
import { ignoreStreamErrorEvents, say, sayVerbatim } from "./terminal.js";

/** A command's file holds its flags, and imports the rest only when it runs: `--help` stays instant. */
function program(): Command {
  return new Command("factsync")
    .description("Keeps an authorization fact store in line with the databases that own the data.")
    .version(VERSION)
    .commandsGroup("Syncing:")
    .addCommand(reconcileCommand())
    .addCommand(watchCommand())
    .addCommand(undoCommand())
    .addCommand(validateCommand())
    .addCommand(initCommand())
    .addCommand(new Command("experimental").addCommand(reconcileCommand()), { hidden: true })
    .commandsGroup("Asking the policy:")
    .addCommand(authorizeCommand())
    .addCommand(listCommand())
    .addCommand(actionsCommand())
    .addCommand(queryCommand())
    .addCommand(replCommand())
    .addCommand(testCommand())
    .commandsGroup("Working with the store:")
    .addCommand(getCommand())
    .addCommand(tellCommand())
    .addCommand(deleteCommand())
    .addCommand(policyCommand())
    .addCommand(serveCommand())
    .addHelpText(
      "after",
      "\nThe store is Oso Cloud (OSO_AUTH, and OSO_URL if not the default) or, with --store, a local file.",
    );
}

export async function main(args: readonly string[]): Promise<void> {
  ignoreStreamErrorEvents();
  try {
    await neverExiting(program()).parseAsync(args, { from: "user" });
  } catch (error) {
    process.exitCode = report(error);
  }
}

/** Commander would call `process.exit` after help or a usage error. */
function neverExiting(command: Command): Command {
  for (const child of command.commands) neverExiting(child);
  return command.exitOverride();
}

function report(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode;
  if (error instanceof Stopped) {
    say(`Nothing was written: ${error.message}.`);
    return error.exitCode;
  }
  // By name: importing these two would load the config reader and the evaluator for every command.
  if (error instanceof Error && ["ConfigError", "PolicyError"].includes(error.name))
    sayVerbatim(error.message, "error");
  else if (error instanceof FactsyncError) say(error.message, "error");
  else say(`this is a bug in factsync: ${error instanceof Error ? error.stack : error}`, "error");
  return EXIT.error;
}
