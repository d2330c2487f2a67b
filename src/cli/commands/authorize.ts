import { Command } from "commander";
import { action, EXIT } from "../exit.js";
import { actionFrom, VALUES_HELP, valueFrom } from "../operands.js";
import { addQuestionOptions, type QuestionFlags } from "../question-options.js";
import { printLines } from "../terminal.js";

const EXIT_DENIED = 2;

interface Flags extends QuestionFlags {
  readonly explain?: boolean;
  readonly failOnDeny?: boolean;
}

export function authorizeCommand(): Command {
  const command = new Command("authorize")
    .description("may this actor do this to this resource? Prints Allowed or Denied")
    .argument("<actor>", "such as User:ida")
    .argument("<action>", "such as read")
    .argument("<resource>", "such as Repository:anvil")
    .option("--explain", "show the rules and facts that allow it, or the nearest conditions that do not hold")
    .option("--fail-on-deny", `exit ${EXIT_DENIED} if denied`);
  return addQuestionOptions(command).addHelpText("after", VALUES_HELP).action(action(run));
}

async function run(who: string, what: string, where: string, flags: Flags): Promise<number> {
  const [actor, name, resource] = [valueFrom(who), actionFrom(what), valueFrom(where)];
  const { ask } = await import("../question.js");
  const call = { predicate: "allow", args: [actor, resource] };
  const explanation = flags.explain
    ? await ask(flags, call, (questions) => questions.explain(actor, name, resource))
    : undefined;
  const allowed =
    explanation?.allowed ?? (await ask(flags, call, (questions) => questions.isAllowed(actor, name, resource)));
  await printLines([allowed ? "Allowed" : "Denied", ...(explanation ? [explanation.text] : [])]);
  return !allowed && flags.failOnDeny ? EXIT_DENIED : EXIT.ok;
}
