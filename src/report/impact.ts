import type { Change, ValuePattern } from "../facts/fact.js";
import { printable, printFact, printId, printValue } from "../facts/print.js";
import { count, number } from "../support/words.js";
import type { AccessSummary, ActorGroup, AnyAccess, PermissionGroup } from "../verify/impact-summary.js";
import type { PlanImpact } from "../verify/plan-impact.js";

const SHOWN = { rows: 100, resources: 4, exceptions: 3, causes: 2 };

type Direction = "gained" | "lost";
/** Sets text that came from data apart from our own words. */
type Literal = (text: string) => string;

export interface ActorRow {
  readonly actor: string;
  readonly action: string;
  /** With any exceptions. Empty for a global permission that has none. */
  readonly resources: string;
  readonly because: string;
}

export interface ImpactSection {
  readonly direction: Direction;
  readonly title: string;
  /** `3 actors lose admin on 2 Org resources`. */
  readonly permissions: readonly string[];
  /** The first of `actorGroupCount`. */
  readonly actors: readonly ActorRow[];
  readonly actorGroupCount: number;
}

/**
 * What the text and Markdown reports say of an impact: gains and losses of each kind, then anything left unsaid.
 * @param cell Stands in for `literal` in the rows of actors, for a format whose tables have escapes of their own.
 */
export function outline(
  { measured, incomplete }: PlanImpact,
  literal: Literal,
  cell = literal,
): { sections: ImpactSection[]; note: string | undefined } {
  if (measured === undefined) {
    return {
      sections: [],
      note: `The change in access is not known: ${literal(printable(incomplete ?? "").slice(0, 500))}.`,
    };
  }
  const kinds = [
    ["Global access", measured.global],
    ["Access", measured],
    ["Field access", measured.fields],
  ] as const;
  const sections: ImpactSection[] = [];
  let unlistable = 0;
  for (const [name, kind] of kinds) {
    for (const direction of ["gained", "lost"] as const) {
      const summary: AccessSummary | undefined = kind?.[direction];
      if (summary === undefined || summary.count + summary.unlistableCount === 0) continue;
      unlistable += summary.unlistableCount;
      sections.push({
        direction,
        title: `${name} ${direction}: ${totalOf(summary)}`,
        permissions: sentencesOf(direction === "gained" ? "gain" : "lose", summary, new Words(literal)),
        actors: summary.byActor.slice(0, SHOWN.rows).map((group) => rowOf(group, new Words(cell))),
        actorGroupCount: summary.actorGroupCount,
      });
    }
  }
  if (unlistable > 0)
    return { sections, note: `${count(unlistable, "change")} in access cannot be listed one by one.` };
  const where = measured.global || measured.fields ? "" : " on a resource";
  return { sections, note: sections.length === 0 ? `Nobody gains or loses a permission${where}.` : undefined };
}

class Words {
  constructor(private readonly literal: Literal) {}

  /** An action, a field or a type, or `any` in place of null. */
  name(word: string | null, any: string): string {
    return word === null ? any : this.literal(printId(word));
  }

  value({ type, id }: ValuePattern): string {
    return id === null ? `any ${this.name(type, "value")}` : this.literal(printValue({ type, id }));
  }

  /** `read`, or `read of field email`. */
  permission({ action, field }: AnyAccess, any = "every action"): string {
    const part = field === undefined ? "" : field === null ? " of every field" : ` of field ${this.name(field, "")}`;
    return this.name(action, any) + part;
  }

  change({ op, fact }: Change): string {
    return this.literal(`${op === "add" ? "+" : "-"} ${printFact(fact)}`);
  }
}

function totalOf({ count: listed, unlistableCount }: AccessSummary): string {
  if (unlistableCount === 0) return number(listed);
  return listed === 0 ? "cannot be counted" : `at least ${number(listed)}`;
}

function sentencesOf(verb: string, { byPermission, unlistable }: AccessSummary, words: Words): string[] {
  const certain = ({ first, actorCount, resourceCount, exceptCount }: PermissionGroup): string => {
    const { actor, resource } = first;
    const who = actor.id === null ? words.value(actor) : count(actorCount, "actor");
    const where =
      resource &&
      (resource.id === null
        ? words.value(resource)
        : count(resourceCount, `${words.name(resource.type, "")} resource`));
    const but = exceptCount > 0 ? `, with ${count(exceptCount, "exception")}` : "";
    return `${who} ${verb}${actorCount === 1 ? "s" : ""} ${words.permission(first)}${where ? ` on ${where}` : ""}${but}`;
  };
  const vague = (access: AnyAccess): string => {
    const where = access.resource ? ` on ${words.value(access.resource)}` : "";
    return `${words.value(access.actor)} may ${verb} ${words.permission(access, "any action")}${where}`;
  };
  return [...unlistable.map(vague), ...byPermission.map(certain)];
}

function rowOf({ first, resources, resourceCount, except, exceptCount, because }: ActorGroup, words: Words): ActorRow {
  // An exception is named by what sets it apart from the rest of its row.
  const exception = (access: AnyAccess): string =>
    [
      first.actor.id === null && words.value(access.actor),
      (first.action === null || first.field === null) && words.permission(access),
      access.resource && (resourceCount > 1 || first.resource?.id === null) && `on ${words.value(access.resource)}`,
    ]
      .filter(Boolean)
      .join(" ");
  const on = someOf(
    resources.map((value) => words.value(value)),
    SHOWN.resources,
    resourceCount,
  );
  const but = exceptCount > 0 && `except ${someOf(except.map(exception), SHOWN.exceptions, exceptCount)}`;
  const causes = because.slice(0, SHOWN.causes).map((change) => words.change(change));
  return {
    actor: words.value(first.actor),
    action: words.permission(first),
    resources: [on, but].filter(Boolean).join("; "),
    because: causes.join(", ") + (because.length > causes.length ? " and more" : ""),
  };
}

function someOf(texts: readonly string[], most: number, total: number): string {
  const shown = texts.slice(0, most);
  return shown.join(", ") + (total > shown.length ? ` and ${number(total - shown.length)} more` : "");
}
