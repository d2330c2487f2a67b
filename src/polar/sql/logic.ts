import { at } from "../engine/terms.js";
import type { Span } from "../syntax/source.js";
import {
  alternativesOf,
  type Branch,
  instantiate,
  type Literal,
  type Relation,
  unionOf,
  type Var,
} from "./relations.js";

/** A branch is compared with only this many before it, so that a long list of rules takes linear time. */
const MERGE_WINDOW = 64;

/**
 * `or`, of branches that share the `visible` variables. Undefined is false. What the branches have in common is said
 * once: a hierarchy of roles becomes one `role IN (…)`, and not one join for each path through it.
 */
export function either(visible: readonly Var[], branches: readonly Branch[]): Branch | undefined {
  const merged: Branch[] = [];
  for (const branch of branches.flatMap(alternativesOf)) {
    if (branch.length === 0) return [];
    if (!mergeInto(merged, branch, visible)) merged.push(branch);
  }
  return merged.length > 1 ? [unionOf(visible, merged)] : merged[0];
}

/** `not`, with a literal for each alternative. Undefined is false. */
export function neither(visible: readonly Var[], branch: Branch | undefined, rule: Span): Branch | undefined {
  if (branch?.length === 0) return undefined;
  return (branch === undefined ? [] : alternativesOf(branch)).map((each): Literal => {
    const only = at(each, 0);
    const literal =
      each.length === 1 && only.args.every((arg) => visible.includes(arg)) ? only : unionOf(visible, [each]);
    return { ...literal, negated: !literal.negated, rule };
  });
}

function mergeInto(merged: Branch[], branch: Branch, visible: readonly Var[]): boolean {
  for (let i = Math.max(0, merged.length - MERGE_WINDOW); i < merged.length; i++) {
    const both = merge(at(merged, i), branch, visible);
    if (both === undefined) continue;
    merged[i] = both;
    return true;
  }
  return false;
}

function merge(a: Branch, b: Branch, visible: readonly Var[]): Branch | undefined {
  for (const [i, ours] of a.entries()) {
    for (const [j, theirs] of b.entries()) {
      if (!ours.negated !== !theirs.negated || !correspond(ours.args, theirs.args, visible)) continue;
      if (ours.relation === theirs.relation) {
        const shared = [...visible, ...ours.args];
        const others = instantiate(b.toSpliced(j, 1), [...visible, ...theirs.args], shared);
        return [ours, ...(either(shared, [a.toSpliced(i, 1), others]) ?? [])];
      }
      const relation = a.length === 1 && b.length === 1 && !ours.negated && widen(ours.relation, theirs.relation);
      if (relation) return [{ ...ours, relation }];
    }
  }
  return undefined;
}

/** Whether the arguments are the same but for the names of each branch's own variables. */
function correspond(a: readonly Var[], b: readonly Var[], visible: readonly Var[]): boolean {
  if (a.length !== b.length) return false;
  return a.every((ours, i) => {
    const theirs = at(b, i);
    if (visible.includes(ours) || visible.includes(theirs)) return ours === theirs;
    return ours.type === theirs.type && a.indexOf(ours) === b.indexOf(theirs);
  });
}

/** One relation with the rows of both, if there is one. */
function widen(a: Relation, b: Relation): Relation | undefined {
  if (a.kind === "known" && b.kind === "known") {
    return { kind: "known", rows: a.rows.concat(b.rows), isAnchored: a.isAnchored && b.isAnchored };
  }
  if (a.kind !== "local" || b.kind !== "local" || a.binding !== b.binding) return undefined;
  const columns = [...a.columns];
  let differences = 0;
  for (const [i, ours] of a.columns.entries()) {
    const theirs = at(b.columns, i);
    if (typeof ours === "number" || typeof theirs === "number") {
      if (ours !== theirs) return undefined;
      continue;
    }
    const both = new Set([...ours, ...theirs]);
    if (both.size > ours.size || both.size > theirs.size) differences++;
    columns[i] = both;
  }
  // Widening two columns at once would pair ids that neither relation pairs.
  return differences > 1 ? undefined : { ...a, columns };
}
