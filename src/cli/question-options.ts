import { type Command, Option } from "commander";
import { storeOption } from "./store-option.js";
import { each, seconds } from "./values.js";

/** The flags that `authorize`, `list`, `actions`, `query` and `repl` share. */
export interface QuestionFlags {
  readonly context?: string[];
  readonly policy?: string[];
  readonly store?: string;
  readonly config?: string;
  readonly timeout?: number;
}

export function addQuestionOptions(command: Command): Command {
  return command
    .option("-c, --context <fact>", "a fact for this question only, such as 'is_public(Repo:anvil)'; repeatable", each)
    .option("--policy <file>", "use this .polar file in place of the store's policy; repeatable", each)
    .addOption(storeOption())
    .addOption(new Option("--config <file>", "use the facts of this config's sources, and no store").conflicts("store"))
    .option("--timeout <seconds>", "a deadline for the answer", seconds);
}
