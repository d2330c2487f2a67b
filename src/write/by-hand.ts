/** Changes that a person names, written with the batching, pacing and retries of a reconcile. */

import { type Change, type Fact, type FactPattern, type FactType, isFact, shapeOf } from "../facts/fact.js";
import { printFact } from "../facts/print.js";
import { rowOf } from "../facts/rows.js";
import type { Changes } from "../plan/look.js";
import { ChangeSorter } from "../plan/sorter.js";
import type { Run } from "../run/run.js";
import { isAddressable } from "../stores/store.js";
import { type Applied, apply } from "./apply.js";

export interface Deleted extends Applied {
  /** How many facts the store listed for the pattern. */
  readonly found: number;
}

export async function addFact(run: Run, fact: Fact): Promise<Applied> {
  return write(run, await planOf(run, "add", [[fact]]));
}

/** Reads the facts that match, then deletes each by name. The store is never sent a wildcard. */
export async function deleteMatching(run: Run, pattern: FactPattern): Promise<Deleted> {
  const { plan, found, errors } = await run.store.facts(pattern, run.signal, async (batches) => {
    const errors: string[] = [];
    let found = 0;
    async function* addressable(): AsyncGenerator<Fact[]> {
      for await (const batch of batches) {
        found += batch.length;
        errors.push(...batch.filter((fact) => !isAddressable(fact)).map(cannotName));
        yield batch.filter(isAddressable);
      }
    }
    const plan = await planOf(run, "remove", addressable());
    return { plan, found, errors };
  });
  // A read may lag behind a write. A fact that was spelled out is deleted whether or not it was listed.
  const applied = await write(run, found === 0 && isFact(pattern) ? await planOf(run, "remove", [[pattern]]) : plan);
  return { ...applied, found, errors: [...errors, ...applied.errors] };
}

async function planOf(run: Run, op: Change["op"], batches: AsyncIterable<Fact[]> | Fact[][]): Promise<Changes[]> {
  const sorter = new ChangeSorter(run.workspace);
  const shapes = new Map<string, FactType>();
  for await (const batch of batches) {
    for (const fact of batch) {
      const types = JSON.stringify(fact.args.map(({ type }) => type));
      const shape = shapes.get(types) ?? shapeOf(fact);
      shapes.set(types, shape);
      await sorter.put(shape, op, rowOf(shape, fact));
    }
  }
  return sorter.finish([...shapes.values()]);
}

function write(run: Run, plan: readonly Changes[]): Promise<Applied> {
  return apply(run, plan, { maxRate: run.store.defaultRate, journal: undefined });
}

function cannotName(fact: Fact): string {
  return `${printFact(fact)} was left: the store could take one of its ids for a wildcard`;
}
