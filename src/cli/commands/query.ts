import { Command } from "commander";
import { printFact } from "../../facts/print.js";
import type { QueryAnswer } from "../../polar/index.js";
import { printSorted } from "../answers.js";
import { action, EXIT } from "../exit.js";
import { callFrom, PATTERNS_HELP } from "../operands.js";
import { addQuestionOptions, type QuestionFlags } from "../question-options.js";

export function queryCommand(): Command {
  const command = new Command("query")
    .description("every fact, stored or derived, that matches a pattern")
    .argument("<predicate>", "such as allow")
    .argument("[pattern...]", "one for each argument, such as User:_ read Repository:anvil");
  return addQuestionOptions(command).addHelpText("after", PATTERNS_HELP).action(action(run));
}

async function run(predicate: string, words: string[], flags: QuestionFlags): Promise<number> {
  const call = callFrom(predicate, words);
  const { ask } = await import("../question.js");
  await printSorted((await ask(flags, call, (questions) => questions.query(call))).map(printAnswer));
  return EXIT.ok;
}

/** Without the note, two wildcards that must be equal would read as "any pair". */
function printAnswer(answer: QueryAnswer): string {
  const notes = answer.args.flatMap(({ sameAs }, i) =>
    sameAs === undefined ? [] : `argument ${i + 1} = argument ${sameAs + 1}`,
  );
  return printFact(answer) + (notes.length > 0 ? ` if ${notes.join(" and ")}` : "");
}
