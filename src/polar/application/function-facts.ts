import pLimit from "p-limit";
import { FactsyncError } from "../../facts/errors.js";
import type { Value, ValuePattern } from "../../facts/fact.js";
import { isRecord } from "../../facts/json.js";
import { printFact } from "../../facts/print.js";
import type { FactProvider, Lookup, Receiver } from "../demand/provider.js";
import { Slices } from "../demand/slices.js";
import { at } from "../engine/terms.js";
import { UnlistableError } from "../errors.js";
import { type Class, type Classes, inspect, isPrimitive, primitiveOf, valueOfPrimitive } from "./classes.js";
import type { Slot, Supply } from "./supply.js";

/** Enough for a batching loader to be worth having, and no flood for a pool of connections. */
const CALLS_AT_ONCE = 100;

/** By predicate, its fact types, each as the functions that supply it. @internal */
export type Supplies = ReadonlyMap<string, readonly (readonly Supply[])[]>;

/** A function, and a value for each of its arguments that is not listed. */
type Call = readonly [Supply, readonly (Value | undefined)[]];

/** The facts that an application's functions give during one question, and the objects met on the way. @internal */
export class FunctionFacts implements FactProvider {
  readonly #objects = new Map<string, Promise<object | undefined>>();
  readonly #called = new Map<Supply, Set<string>>();
  readonly #slices = new Slices();

  constructor(
    private readonly classes: Classes,
    private readonly supplied: Supplies,
    private readonly signal: AbortSignal,
  ) {}

  /** Takes an object of a registered class, or a plain `{ type, id }`. */
  valueOf(subject: object): Value {
    const value = this.#meet(subject);
    if (value) return value;
    if (isPattern(subject) && subject.type !== null && subject.id !== null)
      return { type: subject.type, id: subject.id };
    throw new FactsyncError(`${inspect(subject)} is neither of a registered class nor a { type, id } of two strings`);
  }

  supplies(predicate: string): boolean {
    return this.supplied.has(predicate);
  }

  async fetch(lookups: readonly Lookup[], into: Receiver): Promise<void> {
    const calls = lookups.flatMap((lookup) => this.#callsFor(lookup, into)).filter((call) => this.#isNew(call));
    const limit = pLimit(CALLS_AT_ONCE);
    try {
      await limit.map(calls, (call) => this.#make(call, into));
    } finally {
      limit.clearQueue();
    }
  }

  /** For each fact type that the lookup meets, the function that lists the least. */
  #callsFor(lookup: Lookup, into: Receiver): Call[] {
    const known = lookup.args.map(({ type, id }) => (type === null || id === null ? undefined : { type, id }));
    const calls: Call[] = [];
    for (const twins of this.supplied.get(lookup.predicate) ?? []) {
      if (!meets(at(twins, 0), lookup)) continue;
      const able = twins.find(({ slots }) => slots.every(({ role }, i) => role !== "given" || known[i]));
      if (able === undefined) {
        const message = `the question needs a list of ${printFact(lookup)}, which ${twins.join(" and ")} cannot give`;
        into.refuse(lookup, new UnlistableError(`${message}; supply it with each argument to be listed in brackets`));
        return [];
      }
      calls.push([
        able,
        able.slots.map((slot, i) =>
          slot.role === "constant" ? { type: "String", id: slot.id } : slot.role === "given" ? known[i] : undefined,
        ),
      ]);
    }
    return calls;
  }

  #isNew([supply, values]: Call): boolean {
    const called = this.#called.get(supply) ?? new Set();
    this.#called.set(supply, called);
    return called.size < called.add(JSON.stringify(values)).size;
  }

  async #make([supply, values]: Call, into: Receiver): Promise<void> {
    const { predicate, slots, listed, call } = supply;
    const given = await Promise.all(
      slots.flatMap((slot, i) => (slot.role === "given" && values[i] ? this.#argument(slot.kind, values[i]) : [])),
    );
    // What does not exist has no facts.
    if (given.includes(undefined)) return;
    if (this.#slices.isOver) await this.#slices.next();
    this.signal.throwIfAborted();
    const reply: unknown = await Reflect.apply(call, undefined, given);

    const wrong = (what: string, got: unknown): Error =>
      new FactsyncError(`the function for ${supply} must ${what}, not ${inspect(got)}`);
    const add = (row: unknown): void => {
      if (!Array.isArray(row) || row.length !== listed.length) throw wrong(`list arrays of ${listed.length}`, row);
      const args = slots.map((slot, i) => {
        const cell: unknown = row[listed.indexOf(slot)];
        const value = values[i] ?? valueOfPrimitive(cell) ?? this.#meet(cell);
        if (value && supply.typesOf(slot).includes(value.type)) return value;
        throw wrong(`list values of ${supply.typesOf(slot).join(" or ")}`, cell);
      });
      into.add([{ predicate, args }]);
    };
    if (listed.length === 0) {
      // A forgotten `return` in a check for bans must not pass for "no".
      if (typeof reply !== "boolean") throw wrong("give true or false", reply);
      if (reply) add([]);
      return;
    }
    if (!isIterable(reply)) throw wrong("give a list", reply);
    for await (const row of reply) {
      add(listed.length === 1 ? [row] : row);
      if (this.#slices.isOver) await this.#slices.next();
      this.signal.throwIfAborted();
    }
  }

  async #argument(kind: Class, value: Value): Promise<unknown> {
    if (isPrimitive(kind)) return primitiveOf(kind, value);
    const object = this.#objects.get(keyOf(value)) ?? this.classes.load(value);
    this.#objects.set(keyOf(value), object);
    return object;
  }

  /** The first object to be met with some type and id is the one that functions get. */
  #meet(object: unknown): Value | undefined {
    if (typeof object !== "object" || object === null) return undefined;
    const value = this.classes.valueOf(object);
    if (value && !this.#objects.has(keyOf(value))) this.#objects.set(keyOf(value), Promise.resolve(object));
    return value;
  }
}

/** Only a plain object counts: one of some class may well have a `type` and an `id` that mean something else. @internal */
export function isPattern(subject: unknown): subject is ValuePattern {
  if (!isRecord(subject) || ![Object.prototype, null].includes(Object.getPrototypeOf(subject))) return false;
  return [subject.type, subject.id].every((part) => part === null || typeof part === "string");
}

function meets(supply: Supply, { args }: Lookup): boolean {
  const fits = (slot: Slot, i: number): boolean => {
    const { type, id, among } = at(args, i);
    if (slot.role === "constant" && id !== null && id !== slot.id) return false;
    return supply.typesOf(slot).some((own) => (type === null ? (among?.has(own) ?? true) : own === type));
  };
  return supply.slots.length === args.length && supply.slots.every(fits);
}

function isIterable(reply: unknown): reply is Iterable<unknown> | AsyncIterable<unknown> {
  return typeof reply === "object" && reply !== null && (Symbol.iterator in reply || Symbol.asyncIterator in reply);
}

function keyOf({ type, id }: Value): string {
  return JSON.stringify([type, id]);
}
