import { existsSync } from "node:fs";
import { FactsyncError } from "../facts/errors.js";
import type { Fact, FactPattern } from "../facts/fact.js";
import { quote } from "../facts/print.js";
import {
  Demand,
  drive,
  type FactProvider,
  loadPolicy,
  type Policy,
  Questions,
  type Work,
  withFacts,
} from "../polar/index.js";
import { policySources, readPolarFiles } from "../policy/sources.js";
import { StoreFacts } from "../policy/store-facts.js";
import { withStore } from "../stores/open.js";
import { contextFactFrom } from "./operands.js";
import type { QuestionFlags } from "./question-options.js";
import { untilSignalled } from "./signals.js";
import { warnOfSlips, warnOfUnsupplied } from "./slips.js";
import { storeLocation } from "./store-option.js";
import { say } from "./terminal.js";

export interface Question<T> {
  /** What it names, to be looked over for slips. */
  readonly calls: readonly FactPattern[];
  work(questions: Questions): Work<T>;
}

/** A policy, and the facts to hold against it. */
export interface Subject {
  readonly policy: Policy;
  readonly facts: FactProvider;
}

/** Answers one question from the policy and the facts that the flags point to. */
export function ask<T>(flags: QuestionFlags, call: FactPattern, work: Question<T>["work"]): Promise<T> {
  const context = (flags.context ?? []).map(contextFactFrom);
  return untilSignalled((stop) =>
    withinTimeout(flags, stop, (signal) =>
      withSubject(flags, signal, (subject) => answer(subject, context, { calls: [call], work }, signal)),
    ),
  );
}

export function answer<T>(
  { policy, facts }: Subject,
  context: readonly Fact[],
  { calls, work }: Question<T>,
  signal: AbortSignal,
): Promise<T> {
  warnOfSlips(policy, calls, context);
  const demand = new Demand(facts);
  return drive(work(new Questions(policy, withFacts(demand, context))), [demand], signal);
}

export async function withSubject<T>(
  flags: QuestionFlags,
  signal: AbortSignal,
  use: (subject: Subject) => Promise<T>,
): Promise<T> {
  if (flags.config === undefined) {
    if (flags.store && !existsSync(flags.store)) {
      say(`there was no store at ${quote(flags.store)}, so the answer comes from an empty one`, "warning");
    }
    return withStore(storeLocation(flags.store), "read", async (store) => {
      const policy = loadPolicy(await policySources(flags.policy, store, signal));
      return use({ policy, facts: new StoreFacts(store, signal) });
    });
  }
  if (flags.policy === undefined) throw new FactsyncError("--config reads no store, so it needs --policy FILE");
  const [{ loadConfig }, { withSourceFacts }] = await Promise.all([
    import("../config/load.js"),
    import("../reconcile/source-facts.js"),
  ]);
  const warn = (message: string): void => say(message, "warning");
  const policy = loadPolicy(await readPolarFiles(flags.policy));
  const config = await loadConfig(flags.config);
  config.warnings.forEach(warn);
  warnOfUnsupplied(policy, config, (flags.context ?? []).map(contextFactFrom));
  return withSourceFacts(config, signal, warn, (facts) => use({ policy, facts }));
}

/** Runs `use` with a signal that `stop` or `--timeout` aborts. */
export async function withinTimeout<T>(
  { timeout }: QuestionFlags,
  stop: AbortSignal,
  use: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const deadline = new AbortController();
  const expire = (): void => deadline.abort(new FactsyncError(`timed out after ${timeout} s (--timeout)`));
  // Timers hold 31 bits of milliseconds; past that they fire at once.
  const timer = timeout ? setTimeout(expire, Math.min(timeout * 1000, 2 ** 31 - 1)) : undefined;
  const signal = AbortSignal.any([stop, deadline.signal]);
  try {
    return await use(signal);
  } catch (error) {
    // Whatever a driver made of the abort, its reason is the cause.
    signal.throwIfAborted();
    throw error;
  } finally {
    clearTimeout(timer);
  }
}
