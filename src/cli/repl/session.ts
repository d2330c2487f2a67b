import { FactsyncError } from "../../facts/errors.js";
import type { Fact } from "../../facts/fact.js";
import { printable, quote } from "../../facts/print.js";
import { type AnswerValue, FreeQuery, type Policy } from "../../polar/index.js";
import { printInOrder } from "../answers.js";
import { EXIT } from "../exit.js";
import { contextFactFrom } from "../operands.js";
import { answer, type Subject, withinTimeout, withSubject } from "../question.js";
import type { QuestionFlags } from "../question-options.js";
import { untilSignalled } from "../signals.js";
import { say, sayVerbatim } from "../terminal.js";
import { Prompt } from "./prompt.js";

const HELP = `Type a Polar query, such as allow(User{"ida"}, action, Org{"acme"}).
Tab completes a name, Ctrl-C stops a query, and Ctrl-D or "exit" leaves.`;

/** Runs `use` with the policy and the facts as they now are. */
type Open = <T>(signal: AbortSignal, use: (subject: Subject) => Promise<T>) => Promise<T>;

/** Answers each line of stdin. A script's exit code tells whether any line failed; a person has seen that already. */
export function repl(flags: QuestionFlags): Promise<number> {
  const context = (flags.context ?? []).map(contextFactFrom);
  return untilSignalled(async (stop) => {
    if (flags.config !== undefined) {
      return withSubject(flags, stop, (subject) =>
        converse(flags, context, subject.policy, (_, use) => use(subject), stop),
      );
    }
    // Opened anew for each query, so that a local store can be written meanwhile, and the policy edited.
    const open: Open = (signal, use) => withSubject(flags, signal, use);
    const policy = await withinTimeout(flags, stop, (signal) => open(signal, async (subject) => subject.policy));
    return converse(flags, context, policy, open, stop);
  });
}

async function converse(
  flags: QuestionFlags,
  context: readonly Fact[],
  policy: Policy,
  open: Open,
  stop: AbortSignal,
): Promise<number> {
  const prompt = await Prompt.open(stop);
  prompt.names = namesIn(policy);
  if (prompt.isInteractive) sayVerbatim(HELP);
  let failed = false;
  for await (const { line, signal: interrupt } of prompt.lines()) {
    if (/^\s*(#.*)?$/.test(line)) continue;
    if (/^\s*\.?(exit|quit)\s*$/.test(line)) break;
    if (/^\s*(\.?help|\?)\s*$/.test(line)) {
      sayVerbatim(HELP);
      continue;
    }
    try {
      const query = new FreeQuery(line);
      const answers = await withinTimeout(flags, interrupt, (signal) =>
        open(signal, (subject) => {
          prompt.names = namesIn(subject.policy);
          return answer(
            subject,
            context,
            { calls: query.calls, work: ({ world }) => query.answers(subject.policy, world) },
            signal,
          );
        }),
      );
      await printInOrder(printAnswers(query.variables, answers));
    } catch (error) {
      stop.throwIfAborted();
      if (!(error instanceof FactsyncError)) throw error;
      say(error.message, "error");
      failed = true;
    }
  }
  stop.throwIfAborted();
  return failed && !prompt.isInteractive ? EXIT.error : EXIT.ok;
}

function namesIn({ predicates, metadata }: Policy): string[] {
  const types = Object.keys(metadata.resources).filter((type) => type !== "global");
  return [...predicates.map((name) => `${name}(`), ...types];
}

function printAnswers(variables: readonly string[], answers: readonly (readonly AnswerValue[])[]): string[] {
  if (answers.length === 0 || variables.length === 0) return [String(answers.length > 0)];
  const print = (value: AnswerValue): string | undefined =>
    value.sameAs === undefined ? asPolar(value) : variables[value.sameAs];
  return answers.map((values) => values.map((value, i) => `${variables[i]} = ${print(value)}`).join(", "));
}

/** The way it would be typed in the next query. */
function asPolar({ type, id }: AnswerValue): string {
  if (id === null) return type === null ? "_" : `_: ${printable(type)}`;
  if ((type === "Integer" && /^-?\d+$/.test(id)) || (type === "Boolean" && /^(true|false)$/.test(id))) return id;
  return type === "String" ? quote(id) : `${printable(type ?? "")}{${quote(id)}}`;
}
