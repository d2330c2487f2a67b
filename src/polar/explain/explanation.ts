import type { FactPattern } from "../../facts/fact.js";
import { printFact } from "../../facts/print.js";
import { printPlace } from "../diagnostics.js";
import { Evaluation, type World } from "../engine/evaluation.js";
import type { Attempt } from "../engine/table.js";
import type { Row } from "../engine/terms.js";
import type { Work } from "../engine/work.js";
import type { Policy } from "../policy.js";
import { type Obstacle, obstaclesIn } from "./obstacles.js";
import { type ProofStep, proofOf } from "./proof.js";
import type { RuleReference } from "./statements.js";

export interface Explanation {
  readonly allowed: boolean;
  /** When allowed, one proof, in reading order. Otherwise empty. */
  readonly proof: readonly ProofStep[];
  /** When denied, up to ten conditions that stood in the way, nearest first. Otherwise empty. */
  readonly obstacles: readonly Obstacle[];
  /** The same for a person to read, without a final line break. A very long proof loses its middle. */
  readonly text: string;
}

const MAX_INDENT = 16;
const STEPS_AT_EACH_END = 100;
const NOTES = { fact: "  (fact)", repeat: "  (shown above)", check: "", rule: "" };

/** @internal */
export function* explain(policy: Policy, world: World, request: Row): Work<Explanation> {
  const trace: Attempt[] = [];
  const [answer] = yield* new Evaluation({ ...world, trace }).solve(policy.program.predicate("allow", 3), request);
  const question = printFact({ predicate: "allow", args: request });
  if (answer) {
    const proof = proofOf(question, answer);
    return { allowed: true, proof, obstacles: [], text: printProof(proof) };
  }
  const obstacles = obstaclesIn(trace, (pattern) => policy.schema.inputs.some(({ shape }) => agree(shape, pattern)));
  return { allowed: false, proof: [], obstacles, text: printObstacles(question, obstacles) };
}

function agree(a: FactPattern, b: FactPattern): boolean {
  return (
    a.predicate === b.predicate &&
    a.args.length === b.args.length &&
    a.args.every(({ type }, i) => type === null || (b.args[i]?.type ?? type) === type)
  );
}

function printProof(proof: readonly ProofStep[]): string {
  const print = ({ depth, kind, statement, rule }: ProofStep): string => {
    const indent = "  ".repeat(Math.min(depth, MAX_INDENT));
    return `${indent}${statement}${NOTES[kind]}${rule ? `\n${indent}  by ${printRule(rule)}` : ""}`;
  };
  const omitted = proof.length - 2 * STEPS_AT_EACH_END;
  if (omitted <= 1) return proof.map(print).join("\n");
  const [first, last] = [proof.slice(0, STEPS_AT_EACH_END), proof.slice(-STEPS_AT_EACH_END)];
  return [...first.map(print), `… ${omitted} more steps …`, ...last.map(print)].join("\n");
}

function printObstacles(question: string, obstacles: readonly Obstacle[]): string {
  if (obstacles.length === 0) return `${question} does not hold: no rule leads to it.`;
  const lines = obstacles.map(({ kind, statement, rule }) => `  ${kind}: ${statement}\n    in ${printRule(rule)}`);
  return [`${question} does not hold. The nearest conditions:`, ...lines].join("\n");
}

function printRule(rule: RuleReference): string {
  return `${printPlace(rule)}  ${rule.text}`;
}
