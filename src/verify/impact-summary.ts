import type { Change, ValuePattern } from "../facts/fact.js";
import { type AccessChange, compareValues, type FieldAccess, type GlobalAccess } from "../polar/index.js";

/** Where every list stops. Counts never do. */
const MAX_LISTED = 1000;
/** Of resources, of exceptions and of changes. */
const SHOWN_PER_GROUP = 10;

export type AnyAccess = GlobalAccess & Partial<FieldAccess>;

/** Access that is gained, or lost. A null stands for every value but those in `except`, and counts once. */
export type ImpactEntry<A> = A & {
  /** Sorted, and at most 1,000 of `exceptCount`. Both are absent if there are none. */
  readonly except?: readonly A[];
  readonly exceptCount?: number;
  /** Up to ten of the plan's changes that its proofs rest on, or that broke them. */
  readonly because: readonly Change[];
};

/**
 * "3 actors, admin, on 2 Org": one action on one type. Access for any actor, or on any resource, is a group apart, or
 * one public repository among many private ones would read as everyone's access to them all.
 */
export interface PermissionGroup {
  /** Has the action, type and field of them all, and shows whether their actor or resource is an "any". */
  readonly first: AnyAccess;
  /** Distinct actors, an "any" counting as one. */
  readonly actorCount: number;
  /** Distinct resources, an "any" counting as one. */
  readonly resourceCount: number;
  readonly exceptCount: number;
}

/** "User:ida, read, on 40 Repository". Each list has the first ten. */
export interface ActorGroup {
  readonly first: AnyAccess;
  readonly resources: readonly ValuePattern[];
  readonly resourceCount: number;
  readonly except: readonly AnyAccess[];
  readonly exceptCount: number;
  readonly because: readonly Change[];
}

/** The access gained, or the access lost. Lists are sorted by actor, action and resource, bytewise, "any" first. */
export interface AccessSummary<A extends AnyAccess = AnyAccess> {
  readonly count: number;
  /** The first 1,000. */
  readonly list: readonly ImpactEntry<A>[];
  /** All of them, by action and then type. */
  readonly byPermission: readonly PermissionGroup[];
  /** The first 1,000 of `actorGroupCount`. */
  readonly byActor: readonly ActorGroup[];
  readonly actorGroupCount: number;
  /** Access of which some unknown part may change as well: the first 1,000 of `unlistableCount`. */
  readonly unlistable: readonly A[];
  readonly unlistableCount: number;
}

type Run = readonly [first: AnyAccess, changes: readonly AccessChange<AnyAccess>[]];

export function summarize<A extends AnyAccess>(
  changes: readonly AccessChange<A>[],
  unlistable: readonly A[],
): AccessSummary<A> {
  const sorted = changes.toSorted((a, b) => compareAccess(a.access, b.access));
  const runs = [...runsOf(sorted)];
  const permissions = new Map<string, { first: AnyAccess; runs: Run[] }>();
  for (const run of runs) {
    const [first] = run;
    const { actor, action, resource, field } = first;
    const key = JSON.stringify([action, resource?.type, resource?.id === null, field, actor.id === null && actor.type]);
    if (!permissions.get(key)?.runs.push(run)) permissions.set(key, { first, runs: [run] });
  }
  return {
    count: sorted.length,
    list: sorted.slice(0, MAX_LISTED).map(entryOf),
    byPermission: [...permissions.values()].sort((a, b) => comparePermissions(a.first, b.first)).map(permissionGroup),
    byActor: runs.slice(0, MAX_LISTED).map(actorGroup),
    actorGroupCount: runs.length,
    unlistable: unlistable.toSorted(compareAccess).slice(0, MAX_LISTED),
    unlistableCount: unlistable.length,
  };
}

function entryOf<A extends AnyAccess>({ access, except, because }: AccessChange<A>): ImpactEntry<A> {
  if (except.length === 0) return { ...access, because };
  return {
    ...access,
    except: except.toSorted(compareAccess).slice(0, MAX_LISTED),
    exceptCount: except.length,
    because,
  };
}

/** The stretches that share an actor, an action, a resource type and a field. An "any" resource stands alone. */
function* runsOf(sorted: readonly AccessChange<AnyAccess>[]): Generator<Run> {
  let start = 0;
  for (const [i, { access }] of sorted.entries()) {
    const next = sorted[i + 1]?.access;
    const isAlike = next && compareValues(access.actor, next.actor) === 0 && comparePermissions(access, next) === 0;
    if (isAlike && access.resource?.id !== null) continue;
    yield [sorted[start]?.access ?? access, sorted.slice(start, i + 1)];
    start = i + 1;
  }
}

function permissionGroup({ first, runs }: { first: AnyAccess; runs: readonly Run[] }): PermissionGroup {
  const changes = runs.flatMap(([, run]) => run);
  const resourceCount = new Set(changes.map(({ access }) => access.resource?.id)).size;
  return { first, actorCount: runs.length, resourceCount, exceptCount: exceptionsIn(changes) };
}

function actorGroup([first, changes]: Run): ActorGroup {
  const shown = changes.slice(0, SHOWN_PER_GROUP);
  const excepting = changes.filter(({ except }) => except.length > 0).slice(0, SHOWN_PER_GROUP);
  return {
    first,
    resources: shown.flatMap(({ access }) => access.resource ?? []),
    resourceCount: first.resource ? changes.length : 0,
    except: excepting.flatMap(({ except }) => except.toSorted(compareAccess)).slice(0, SHOWN_PER_GROUP),
    exceptCount: exceptionsIn(changes),
    because: [...new Set(changes.flatMap(({ because }) => because))].slice(0, SHOWN_PER_GROUP),
  };
}

function exceptionsIn(changes: readonly AccessChange<AnyAccess>[]): number {
  return changes.reduce((sum, { except }) => sum + except.length, 0);
}

function compareAccess(a: AnyAccess, b: AnyAccess): number {
  return compareValues(a.actor, b.actor) || comparePermissions(a, b) || compareNames(a.resource?.id, b.resource?.id);
}

function comparePermissions(a: AnyAccess, b: AnyAccess): number {
  return (
    compareNames(a.action, b.action) ||
    compareNames(a.resource?.type, b.resource?.type) ||
    compareNames(a.field, b.field)
  );
}

function compareNames(a: string | null = null, b: string | null = null): number {
  return a === b ? 0 : compareValues({ type: null, id: a }, { type: null, id: b });
}
