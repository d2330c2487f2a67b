import { Command } from "commander";
import { printIds } from "../answers.js";
import { action, EXIT } from "../exit.js";
import { actionFrom, typeFrom, VALUES_HELP, valueFrom } from "../operands.js";
import { addQuestionOptions, type QuestionFlags } from "../question-options.js";

interface Flags extends QuestionFlags {
  readonly sql?: string;
}

export function listCommand(): Command {
  const command = new Command("list")
    .description("the ids of the resources that an actor may do this to; * for any")
    .argument("<actor>", "such as User:ida")
    .argument("<action>", "such as read")
    .argument("<type>", "such as Repository");
  return addQuestionOptions(command)
    .option("--sql <column>", "print a PostgreSQL filter on this column, made of --config's queries; reads no row")
    .addHelpText("after", VALUES_HELP)
    .action(action(run));
}

async function run(who: string, what: string, kind: string, flags: Flags): Promise<number> {
  const [actor, name, type] = [valueFrom(who), actionFrom(what), typeFrom(kind)];
  if (flags.sql !== undefined) {
    const { printFilter } = await import("../sql-filter.js");
    await printFilter(flags, { actor, action: name, type, column: flags.sql });
    return EXIT.ok;
  }
  const { ask } = await import("../question.js");
  const call = { predicate: "allow", args: [actor, { type, id: null }] };
  await printIds(ask(flags, call, (questions) => questions.authorizedResources(actor, name, type)));
  return EXIT.ok;
}
