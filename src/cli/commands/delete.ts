import { Command } from "commander";
import { printFact } from "../../facts/print.js";
import { count, number } from "../../support/words.js";
import { action } from "../exit.js";
import { PATTERNS_HELP, patternFrom } from "../operands.js";
import { storeOption } from "../store-option.js";

export function deleteCommand(): Command {
  return new Command("delete")
    .description("remove the stored facts that match a pattern")
    .argument("<predicate>", "such as has_role")
    .argument("[pattern...]", "one for each argument, such as User:ida _ Org:acme")
    .addOption(storeOption())
    .addHelpText("after", `${PATTERNS_HELP}\nTo see what would go, give the same arguments to factsync get.`)
    .action(action(run));
}

async function run(predicate: string, words: string[], flags: { store?: string }): Promise<number> {
  const pattern = patternFrom(predicate, words);
  const [{ deleteMatching }, { presentEdit }] = await Promise.all([
    import("../../write/by-hand.js"),
    import("../present-edit.js"),
  ]);
  return presentEdit(
    flags.store,
    (run) => deleteMatching(run, pattern),
    ({ found, writes: { applied } }) => {
      if (found === 0) return `No stored fact matches ${printFact(pattern)}`;
      return `Deleted ${applied < found ? `${number(applied)} of ` : ""}${count(found, "fact")}`;
    },
  );
}
