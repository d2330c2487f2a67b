import type { Change } from "../facts/fact.js";
import type { Changes } from "./look.js";

/** Changes that come with their entry, where there is one. Without it, their facts are taken to give access. */
export interface EntryChanges extends Changes {
  readonly entry?: { readonly denies?: boolean };
}

/** Whether a change takes access away. A remove does, but for a fact type that `denies` it is an add that does. */
export function isRevocation({ op, denies }: { readonly op: Change["op"]; readonly denies?: boolean }): boolean {
  return op === (denies ? "add" : "remove");
}
