import { FactsyncError } from "../../facts/errors.js";
import { type FactType, MAX_ARITY } from "../../facts/fact.js";
import { quote } from "../../facts/print.js";
import type { Class, Classes } from "./classes.js";

/** An argument of a supplied fact type: a class, a class in brackets to have its values listed, or a String constant. */
export type Argument = Class | readonly [Class] | string;

type Instance<C> = C extends StringConstructor
  ? string
  : C extends NumberConstructor
    ? number
    : C extends BigIntConstructor
      ? bigint
      : C extends BooleanConstructor
        ? boolean
        : C extends Class<infer T>
          ? T
          : never;

/** What a function gets: an object for each bare class. */
export type Given<Args> = Args extends readonly [infer First, ...infer Rest]
  ? First extends string | readonly unknown[]
    ? Given<Rest>
    : [Instance<First>, ...Given<Rest>]
  : [];

type Listed<Args> = Args extends readonly [infer First, ...infer Rest]
  ? First extends readonly [infer C]
    ? [Instance<C>, ...Listed<Rest>]
    : Listed<Rest>
  : [];

type Many<T> = readonly T[] | ((Iterable<T> | AsyncIterable<T>) & object);
type ReplyOf<Row> = Row extends [] ? boolean : Row extends [infer Only] ? Many<Only> : Many<Readonly<Row>>;

/** What it gives: a list of the values in brackets or, if there are none, yes or no. */
export type Reply<Args> = ReplyOf<Listed<Args>>;

/** @internal */
export type Slot =
  { readonly role: "given" | "listed"; readonly kind: Class } | { readonly role: "constant"; readonly id: string };

/** One function of the application's, and the fact type that it supplies. @internal */
export class Supply {
  readonly slots: readonly Slot[];
  readonly listed: readonly Slot[];

  constructor(
    readonly predicate: string,
    args: readonly Argument[],
    readonly call: (...given: never) => unknown,
    private readonly classes: Classes,
  ) {
    if (args.length < 1 || args.length > MAX_ARITY) {
      throw new FactsyncError(`${predicate} is given ${args.length} arguments; a fact has 1 to ${MAX_ARITY}`);
    }
    this.slots = args.map((arg, i): Slot => {
      if (typeof arg === "string") return { role: "constant", id: arg };
      if (isClass(arg)) return { role: "given", kind: arg };
      if (arg?.length === 1 && isClass(arg[0])) return { role: "listed", kind: arg[0] };
      throw new FactsyncError(`argument ${i + 1} of ${predicate} must be a class, a class in brackets, or a string`);
    });
    this.listed = this.slots.filter(({ role }) => role === "listed");
    for (const slot of this.slots) this.typesOf(slot);
  }

  /** Looked up at each use, since a subclass may be registered later. */
  typesOf(slot: Slot): string[] {
    return slot.role === "constant" ? ["String"] : this.classes.typesOf(slot.kind);
  }

  /** What it supplies, once for each choice among the subclasses that are registered so far. */
  get factTypes(): FactType[] {
    const choices = this.slots.map((slot) =>
      this.typesOf(slot).map((type) => ({ type, id: slot.role === "constant" ? slot.id : null })),
    );
    return choices
      .reduce<FactType["args"][]>((heads, own) => heads.flatMap((head) => own.map((arg) => [...head, arg])), [[]])
      .map((args) => ({ predicate: this.predicate, args }));
  }

  /** Whether both supply the same facts, perhaps by listing different arguments. */
  isTwinOf({ slots }: Supply): boolean {
    const identity = (slot: Slot | undefined): unknown => (slot?.role === "constant" ? slot.id : slot?.kind);
    return slots.length === this.slots.length && slots.every((slot, i) => identity(slot) === identity(this.slots[i]));
  }

  /** The way it was registered: `has_relation(Post, "author", [User])`. */
  toString(): string {
    const print = (slot: Slot): string => {
      if (slot.role === "constant") return quote(slot.id);
      return slot.role === "listed" ? `[${slot.kind.name}]` : slot.kind.name;
    };
    return `${this.predicate}(${this.slots.map(print).join(", ")})`;
  }
}

function isClass(arg: unknown): arg is Class {
  return typeof arg === "function";
}
