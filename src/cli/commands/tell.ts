import { Command } from "commander";
import { printFact } from "../../facts/print.js";
import { action } from "../exit.js";
import { factFrom, VALUES_HELP } from "../operands.js";
import { storeOption } from "../store-option.js";

export function tellCommand(): Command {
  return new Command("tell")
    .description("add a fact to the store")
    .argument("<predicate>", "such as has_role")
    .argument("[value...]", "one for each argument, such as User:ida admin Org:acme")
    .addOption(storeOption())
    .addHelpText("after", VALUES_HELP)
    .action(action(run));
}

async function run(predicate: string, words: string[], flags: { store?: string }): Promise<number> {
  const fact = factFrom(predicate, words);
  const [{ addFact }, { presentEdit }] = await Promise.all([
    import("../../write/by-hand.js"),
    import("../present-edit.js"),
  ]);
  return presentEdit(
    flags.store,
    (run) => addFact(run, fact),
    ({ writes }) => `${writes.applied > 0 ? "Stored" : "Could not store"} ${printFact(fact)}`,
  );
}
