import { onTestFinished } from "vitest";
import { type TableSpec, type Watcher, World } from "./world.js";

export const ROLE = "has_role(User:_, String:_, Org:_)";
export const MINUTE = 60_000;

/** Rows from `from` up to, but not including, `to`. */
export const range = (from: number, to: number, row = (i: number) => `u${i}`) =>
  Array.from({ length: to - from }, (_, i) => row(from + i));
export const members = (from: number, to: number, role = "member") => range(from, to, (i) => `u${i}\t${role}\tacme`);
export const added = (rows: readonly string[]) => rows.map((row) => `+${row}`);
export const removed = (rows: readonly string[]) => rows.map((row) => `-${row}`);

/** A world that ends with the test. */
export function worldOf(tables: Record<string, TableSpec>) {
  const world = new World(tables);
  onTestFinished(() => world.end());
  return world;
}

/** Commits one transaction, and lets time pass. */
export function commit(world: World, changes: Record<string, string[]>, thenMs = 1000) {
  world.dbOf(Object.keys(changes)[0]).commit(changes);
  return world.run(thenMs);
}

/** How long it takes, in simulated ms, until `isDone` holds. Infinite if it does not within five minutes. */
export async function timeUntil(world: World, isDone: () => boolean) {
  const started = world.now;
  return (await world.run(5 * MINUTE, isDone)) ? world.now - started : Infinity;
}

/** Deletes a row, and says how long its fact stays in the store. */
export function timeToRevoke(world: World, table: string, row: string) {
  world.dbOf(table).commit({ [table]: [`-${row}`] });
  return timeUntil(world, () => !world.holds(table, row));
}

export const heldBy = ({ status }: Watcher) => status.factTypes.reduce((sum, { held }) => sum + held, 0);

/** Each batch that has landed, as `add u1`, `remove u2` and so on, by the first argument. */
export const batchesOf = ({ store }: World) =>
  store.landings.map(({ changes }) => changes.map(({ op, fact }) => `${op} ${fact.args[0].id}`));

/** Makes the store match the databases, as an operator's `reconcile` would. */
export function reconcileByHand(world: World) {
  world.store.facts.clear();
  for (const fact of world.desired().values()) world.store.put({ op: "add", fact });
}
