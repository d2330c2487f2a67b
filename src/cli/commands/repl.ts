import { Command } from "commander";
import { action } from "../exit.js";
import { addQuestionOptions, type QuestionFlags } from "../question-options.js";

const HELP = `
A query is what may follow "if" in a rule, such as
  allow(User{"ida"}, action, Org{"acme"})
  has_role(user: User, "admin", org) and not is_banned(user)`;

export function replCommand(): Command {
  const command = new Command("repl").description("answer Polar queries, one a line, until the input ends");
  return addQuestionOptions(command).addHelpText("after", HELP).action(action(run));
}

async function run(flags: QuestionFlags): Promise<number> {
  return (await import("../repl/session.js")).repl(flags);
}
