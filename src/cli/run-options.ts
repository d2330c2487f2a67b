import { type Command, Option } from "commander";
import { logFormatOption } from "./log-format.js";
import { storeOption } from "./store-option.js";
import { seconds, size, wholeNumber } from "./values.js";

export const FORMATS = ["json", "text", "markdown"] as const;

/** The flags of every command that applies changes, as commander parses them. */
export interface WriteFlags {
  readonly store?: string;
  readonly performUpdates?: boolean;
  readonly journal?: string;
  readonly maxRate?: number;
  readonly memoryLimit?: number;
  readonly tempDir?: string;
}

/** What `reconcile` and `undo` add. */
export interface RunFlags extends WriteFlags {
  readonly format?: (typeof FORMATS)[number];
  readonly json?: boolean;
  readonly summarizedOutput?: boolean;
  readonly exitCode?: boolean;
  readonly timeout?: number;
}

export function addWriteOptions(command: Command): Command {
  return command
    .option("--perform-updates", "apply the changes; without it nothing is written to the store")
    .addOption(storeOption())
    .option("--journal <file>", "record each write in this new file, for undo")
    .option(
      "--max-rate <n>",
      "fact updates a minute, 0 for no limit (default: 24000 for osohq.com, else 0)",
      wholeNumber,
    );
}

export function addResourceOptions(command: Command): Command {
  return command
    .optionsGroup("Resources:")
    .option("--memory-limit <size>", "for the diff (default: 256MB, less in a small container)", size)
    .option("--temp-dir <dir>", "where both sides are spooled (default: the system's)");
}

export function addRunOptions(command: Command): Command {
  addWriteOptions(command)
    .optionsGroup("Output:")
    .addOption(new Option("--format <format>", "default: text on a terminal, else json").choices(FORMATS))
    .option("--json", "the same as --format json")
    .option("--summarized-output", "print counts, however small the plan")
    .option("--exit-code", "exit 2 if the plan is not empty")
    .addOption(logFormatOption());
  return addResourceOptions(command).option("--timeout <seconds>", "a deadline for the whole run", seconds);
}
