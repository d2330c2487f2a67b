// The public API. Everything exported here is kept in every later release.

export { type SqlFilterOptions, sqlFilter } from "./bindings/sql-filter.js";
export type { Config } from "./config/config.js";
export { ConfigError, type ConfigProblem, type LoadConfigOptions, loadConfig } from "./config/load.js";
export { FactsyncError } from "./facts/errors.js";
export type { Change, Fact, FactPattern, FactType, Value } from "./facts/fact.js";
export { parseFact } from "./facts/parse.js";
export { printFact } from "./facts/print.js";
export {
  type AnswerValue,
  AsyncAuthorizer,
  type AsyncQuestionOptions,
  AuthorizationError,
  Authorizer,
  type AuthorizerOptions,
  type ClassOptions,
  type Diagnostic,
  EvaluationLimitError,
  EvaluationTimeoutError,
  type Explanation,
  FactSet,
  ForbiddenError,
  loadPolicy,
  NotFoundError,
  type Policy,
  PolicyError,
  type PolicySource,
  type QueryAnswer,
  type QuestionOptions,
  UnlistableError,
} from "./polar/index.js";
export { UntranslatableError } from "./polar/sql/refusal.js";
export type { ReconcileOptions, UndoOptions } from "./reconcile/options.js";
export { reconcile } from "./reconcile/reconcile.js";
export type {
  FactTypeFailure,
  FactTypePlan,
  Plan,
  Progress,
  RunResult,
  WriteCounts,
  Writes,
} from "./reconcile/result.js";
export { undo } from "./reconcile/undo.js";
export type { StoreLocation } from "./stores/open.js";
export type { PlanImpact } from "./verify/plan-impact.js";
export type { WatchedFactType, WatchOptions, WatchStatus } from "./watch/options.js";
export { watch } from "./watch/watch.js";
