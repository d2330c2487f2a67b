/**
 * Polar, as Oso Cloud speaks it. `syntax/` parses, `compile/` flattens and checks the rules, `engine/` evaluates
 * them, and the rest asks the engine questions.
 */

export { compareValues } from "./answers.js";
export { AsyncAuthorizer, type AsyncQuestionOptions } from "./application/async-authorizer.js";
export type { ClassOptions } from "./application/classes.js";
export { Authorizer, type QuestionOptions } from "./authorizer.js";
export { type ConjunctiveQuery, evaluateQuery, type QueryCall } from "./conjunctive.js";
export {
  type Access,
  type AccessChange,
  type AccessChanges,
  accessChanges,
  type FieldAccess,
  type GlobalAccess,
  kindsOfAccess,
} from "./delta/access.js";
export { DIRECTIONS, type Direction } from "./delta/sides.js";
export { Demand } from "./demand/demand.js";
export { drive } from "./demand/drive.js";
export type { FactProvider, Lookup, Receiver } from "./demand/provider.js";
export { type Diagnostic, PolicyError, printDiagnostic, printPlace, printUnlabelled } from "./diagnostics.js";
export type { FactView } from "./engine/fact-view.js";
export { Overlay, withFacts } from "./engine/overlay.js";
export { finish, type Work } from "./engine/work.js";
export {
  AuthorizationError,
  EvaluationLimitError,
  EvaluationTimeoutError,
  ForbiddenError,
  NotFoundError,
  UnlistableError,
} from "./errors.js";
export type { Explanation } from "./explain/explanation.js";
export type { Obstacle } from "./explain/obstacles.js";
export type { ProofStep } from "./explain/proof.js";
export type { RuleReference } from "./explain/statements.js";
export { FactSet } from "./fact-set.js";
export { FreeQuery } from "./free-query.js";
export type { BlockMetadata, PolicyMetadata } from "./metadata.js";
export { loadPolicy, type Policy } from "./policy.js";
export { type AnswerValue, type AuthorizerOptions, type QueryAnswer, Questions } from "./questions.js";
export { mentions } from "./schema/mentions.js";
export { polarityOf } from "./schema/polarity.js";
export type { FactInput, FactSchema } from "./schema/schema.js";
export type { Place, PolicySource } from "./syntax/source.js";
export { requireSameMeaning } from "./testing/additions.js";
export {
  type AssertionFailure,
  type AssertionResult,
  runTests,
  type TestOptions,
  type TestResult,
  testing,
} from "./testing/run.js";
export { slipsIn } from "./testing/slips.js";
export type { PolicyTest } from "./testing/suite.js";
