import { MongoNetworkError, MongoServerError, MongoServerSelectionError, MongoStalePrimaryError } from "mongodb";
import { codeOf, FactsyncError, messageOf } from "../../facts/errors.js";
import { isNetworkError, TransientError } from "../driver.js";
import { withTrustAdvice } from "../tls.js";

const TRANSIENT_CODES = new Set<unknown>(
  Object.values({
    HostUnreachable: 6,
    HostNotFound: 7,
    CursorNotFound: 43,
    NetworkTimeout: 89,
    ShutdownInProgress: 91,
    ReadConcernMajorityNotAvailableYet: 134,
    QueryPlanKilled: 175,
    PrimarySteppedDown: 189,
    CursorKilled: 237,
    SnapshotUnavailable: 246,
    ExceededTimeLimit: 262,
    SocketException: 9001,
    NotWritablePrimary: 10107,
    InterruptedAtShutdown: 11600,
    InterruptedDueToReplStateChange: 11602,
    NotPrimaryNoSecondaryOk: 13435,
    NotPrimaryOrSecondary: 13436,
  }),
);
/** Not transient: a read that outlasted its snapshot would outlast the next one too. */
const SNAPSHOT_TOO_OLD = 239;
const TOO_OLD = /reports maximum wire version/;
const BAD_CERTIFICATE = /CERT|SIGNATURE/;
const ABOUT_SNAPSHOTS = /snapshot|read ?concern/i;

/** The driver's error in our terms. `doing` opens the message. */
export function translate(error: unknown, doing = ""): Error {
  if (error instanceof FactsyncError) return error;
  const Failure = isTransient(error) ? TransientError : FactsyncError;
  const message = messageOf(error).replace(/\.$/, "");
  return new Failure(`${doing}${withTrustAdvice(message, "tlsCAFile")}${adviceFor(error)}`, { cause: error });
}

function adviceFor(error: unknown): string {
  if (TOO_OLD.test(messageOf(error))) return "; upgrade the server, or export the collection to CSV";
  const snapshotFailed =
    error instanceof MongoServerError &&
    (error.code === SNAPSHOT_TOO_OLD || ABOUT_SNAPSHOTS.test(`${error.codeName} ${error.message}`));
  return snapshotFailed ? "; to read without a snapshot, add readConcernLevel=majority to the URL" : "";
}

function isTransient(error: unknown): boolean {
  if (error instanceof MongoServerError) return TRANSIENT_CODES.has(error.code);
  if (error instanceof MongoNetworkError || error instanceof MongoServerSelectionError) {
    return !BAD_CERTIFICATE.test(codeOf(rootOf(error)) ?? "");
  }
  return error instanceof MongoStalePrimaryError || isNetworkError(error);
}

function rootOf(error: Error): Error {
  return error.cause instanceof Error ? rootOf(error.cause) : error;
}
