import { NO_ROWS, RowWriter } from "../diff/row-set.js";
import type { Workspace } from "../diff/workspace.js";
import type { Change, FactType } from "../facts/fact.js";
import type { Changes } from "./look.js";

/** Collects rows that come in any order under their fact types, on disk. */
export class ChangeSorter {
  readonly #writers = new Map<FactType, Record<Change["op"], RowWriter>>();

  constructor(private readonly workspace: Workspace) {}

  async put(factType: FactType, op: Change["op"], row: string): Promise<void> {
    const writers = this.#writers.get(factType) ?? {
      add: new RowWriter(this.workspace),
      remove: new RowWriter(this.workspace),
    };
    this.#writers.set(factType, writers);
    await writers[op].write(`${row}\n`);
  }

  async finish(factTypes: readonly FactType[]): Promise<Changes[]> {
    const sorted: Changes[] = [];
    for (const factType of factTypes) {
      const { add, remove } = this.#writers.get(factType) ?? {};
      sorted.push({ factType, add: (await add?.finish()) ?? NO_ROWS, remove: (await remove?.finish()) ?? NO_ROWS });
    }
    return sorted;
  }
}
