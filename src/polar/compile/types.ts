import { PRIMITIVE_TYPES } from "../../facts/ids.js";
import { quote } from "../../facts/print.js";
import { didYouMean } from "../../facts/suggest.js";
import type { Problems } from "../diagnostics.js";
import { Domain } from "../engine/terms.js";
import type { Block, Member, Name } from "../syntax/ast.js";
import { components } from "./components.js";

const ABSTRACT = ["Actor", "Resource"];

/** Each type is listed under every ancestor, so an unbounded chain would take quadratic memory. */
const MAX_ANCESTORS = 100;

/** What a name means within a block. */
export type Members = ReadonlyMap<string, Member>;

/** The types that a policy's blocks declare: what extends what, and the roles, permissions and relations of each. */
export class Types {
  readonly global: Members;
  readonly #own = new Map<string, Map<string, Member>>();
  readonly #parents = new Map<string, string[]>([["Actor", ["Resource"]]]);
  readonly #children = new Map<string, string[]>([["Resource", ["Actor"]]]);
  readonly #domains = new Map<string, Domain>();
  readonly #members = new Map<string, Members>();

  constructor(blocks: readonly Block[], problems: Problems) {
    const [global, ...others] = blocks.filter(({ kind }) => kind === "global");
    for (const { name } of others) problems.error(name.span, "a policy can have only one global block");
    this.global = global ? membersOf(global, problems) : new Map();

    const typed = blocks.filter(({ kind }) => kind !== "global");
    for (const block of typed) this.#declare(block, problems);
    for (const { kind, members } of blocks) {
      for (const member of members) {
        if (member.kind !== "relation") continue;
        if (kind === "global") problems.error(member.name.span, "the global block cannot have relations");
        else if (!this.knows(member.type.text)) problems.error(member.type.span, this.undeclared(member.type));
      }
    }
    this.#checkAncestry(typed, problems);
  }

  /** The types that have a block. */
  get declared(): string[] {
    return [...this.#own.keys()];
  }

  knows(type: string): boolean {
    return this.#own.has(type) || PRIMITIVE_TYPES.includes(type) || ABSTRACT.includes(type);
  }

  undeclared({ text }: Name): string {
    return `${text} has no actor or resource block${didYouMean(text, [...this.#own.keys(), ...PRIMITIVE_TYPES, ...ABSTRACT])}`;
  }

  /** What the type means in a rule: itself and its subtypes. */
  domain(type: string): Domain {
    const domain =
      this.#domains.get(type) ?? Domain.of([...reach(type, this.#children)].filter((each) => !ABSTRACT.includes(each)));
    if (this.knows(type)) this.#domains.set(type, domain);
    return domain;
  }

  /** What the type means in a question: itself alone, unless it is abstract. */
  exactDomain(type: string): Domain {
    return ABSTRACT.includes(type) ? this.domain(type) : Domain.of([type]);
  }

  /** The type's members, inherited ones included. An abstract type has those of all its subtypes. */
  members(type: string): Members {
    let members = this.#members.get(type);
    if (members === undefined) {
      const owners = [...reach(type, ABSTRACT.includes(type) ? this.#children : this.#parents)].reverse();
      members = new Map(owners.flatMap((owner) => [...(this.#own.get(owner) ?? [])]));
      this.#members.set(type, members);
    }
    return members;
  }

  #declare(block: Block, problems: Problems): void {
    const { text: type, span } = block.name;
    if (PRIMITIVE_TYPES.includes(type) || ABSTRACT.includes(type)) {
      problems.error(span, `${type} is built in and cannot be declared`);
      return;
    }
    if (this.#own.has(type)) problems.warn(span, `${type} is declared twice; the blocks are merged`);
    this.#own.set(type, new Map([...(this.#own.get(type) ?? []), ...membersOf(block, problems)]));
    for (const parent of [block.kind === "actor" ? "Actor" : "Resource", ...block.parents.map(({ text }) => text)]) {
      if (!this.#parents.get(type)?.push(parent)) this.#parents.set(type, [parent]);
      if (!this.#children.get(parent)?.push(type)) this.#children.set(parent, [type]);
    }
  }

  #checkAncestry(blocks: readonly Block[], problems: Problems): void {
    const groups = components(this.declared, (type) => this.#parents.get(type) ?? []);
    const groupOf = new Map(groups.flatMap((group) => group.map((type) => [type, group] as const)));
    for (const { name, parents } of blocks) {
      const parent = parents.find(({ text }) => groupOf.get(text) === groupOf.get(name.text));
      if (parent) problems.error(parent.span, `${name.text} extends itself, by way of ${parent.text}`);
      if (reach(name.text, this.#parents).size > MAX_ANCESTORS) {
        problems.abort(name.span, `${name.text} inherits from more than ${MAX_ANCESTORS} types`);
      }
    }
  }
}

function membersOf(block: Block, problems: Problems): Map<string, Member> {
  const members = new Map<string, Member>();
  for (const member of block.members) {
    const { text, span } = member.name;
    const earlier = members.get(text);
    if (earlier) problems.error(span, `${quote(text)} is already a ${earlier.kind} of ${block.name.text}`);
    else members.set(text, member);
  }
  return members;
}

/** The type and all that the edges lead to, nearest first. */
function reach(type: string, edges: ReadonlyMap<string, readonly string[]>): Set<string> {
  const reached = new Set([type]);
  for (const each of reached) for (const next of edges.get(each) ?? []) reached.add(next);
  return reached;
}
