import { FactsyncError } from "../facts/errors.js";

/** What `authorize` and `authorizeField` throw when the policy says no. */
export class AuthorizationError extends FactsyncError {}

/** The actor may not even read the resource, so should not learn that it exists. Answer with a 404. */
export class NotFoundError extends AuthorizationError {}

/** The actor may read the resource, but not do this to it. Answer with a 403. */
export class ForbiddenError extends AuthorizationError {}

/** The answer is "all but these", or is bounded only by a comparison. Each single case can still be checked. */
export class UnlistableError extends FactsyncError {}

/** Answering would take more memory than one question is allowed. */
export class EvaluationLimitError extends FactsyncError {
  constructor(
    readonly limit: number,
    readonly unit = "intermediate results",
  ) {
    super(`gave up after ${limit.toLocaleString("en-US")} ${unit}; ask a narrower question`);
  }
}

/** Answering took longer than `timeoutSeconds`, which is its `limit`. */
export class EvaluationTimeoutError extends EvaluationLimitError {
  constructor(seconds: number) {
    super(seconds, "s");
  }
}
