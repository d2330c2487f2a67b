import { Command } from "commander";
import { printIds } from "../answers.js";
import { action, EXIT } from "../exit.js";
import { VALUES_HELP, valueFrom } from "../operands.js";
import { addQuestionOptions, type QuestionFlags } from "../question-options.js";

export function actionsCommand(): Command {
  const command = new Command("actions")
    .description("what an actor may do to a resource; * for anything")
    .argument("<actor>", "such as User:ida")
    .argument("<resource>", "such as Repository:anvil");
  return addQuestionOptions(command).addHelpText("after", VALUES_HELP).action(action(run));
}

async function run(who: string, where: string, flags: QuestionFlags): Promise<number> {
  const [actor, resource] = [valueFrom(who), valueFrom(where)];
  const { ask } = await import("../question.js");
  const call = { predicate: "allow", args: [actor, resource] };
  await printIds(ask(flags, call, (questions) => questions.authorizedActions(actor, resource)));
  return EXIT.ok;
}
