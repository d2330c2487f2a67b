import { FactsyncError } from "../../facts/errors.js";
import type { Value } from "../../facts/fact.js";
import { toId } from "../../facts/ids.js";
import { printValue } from "../../facts/print.js";

/** Any class, even one with a private constructor. */
export interface Class<T extends object = object> {
  readonly prototype: T;
  readonly name: string;
}

export interface ClassOptions<T> {
  /** Its type in the policy. Default: the class's name, which a minifier may change. */
  readonly type?: string;
  /** Default: that of a registered class that it extends, or else the object's `id`. */
  id?(object: T): string | number | bigint;
  /** Finds the object for an id that came from a fact or from the policy. Null if there is none. */
  load?(id: string): T | null | PromiseLike<T | null>;
}

interface Registration extends ClassOptions<object> {
  readonly type: string;
  readonly prototype: object;
}

const PRIMITIVES = new Map<unknown, string>([
  [String, "String"],
  [Number, "Integer"],
  [BigInt, "Integer"],
  [Boolean, "Boolean"],
]);

/** Turns an application's objects into values. @internal */
export class Classes {
  readonly #byPrototype = new Map<object, Registration>();
  readonly #byType = new Map<string, Registration>();

  register<T extends object>({ name, prototype }: Class<T>, options: ClassOptions<T>): void {
    const registration = { ...options, type: options.type ?? name, prototype };
    const { type } = registration;
    if (this.#byPrototype.has(prototype)) throw new FactsyncError(`the class ${name} is already registered`);
    if (this.#byType.has(type) || ["", "Actor", "Resource", ...PRIMITIVES.values()].includes(type)) {
      throw new FactsyncError(`the class ${name} cannot have the type "${type}", which is taken; give it another`);
    }
    this.#byPrototype.set(prototype, registration);
    this.#byType.set(type, registration);
  }

  typeOf(kind: Class): string {
    return this.#byPrototype.get(kind.prototype)?.type ?? unregistered(kind);
  }

  /** The types that a class stands for: its own, and those of the registered classes that extend it. */
  typesOf(kind: Class): string[] {
    const primitive = PRIMITIVES.get(kind);
    if (primitive) return [primitive];
    const isWithin = ({ prototype }: Registration): boolean =>
      prototype === kind.prototype || Object.prototype.isPrototypeOf.call(kind.prototype, prototype);
    const types = [...this.#byType.values()].filter(isWithin).map(({ type }) => type);
    return types.length > 0 ? types : unregistered(kind);
  }

  /** Undefined unless it is an object of a registered class, or of one that extends such. */
  valueOf(object: object): Value | undefined {
    const lineage = this.#lineageOf(object);
    const type = lineage[0]?.type;
    if (type === undefined) return undefined;
    const finder = lineage.find(({ id }) => id);
    const id: unknown = finder?.id ? finder.id(object) : "id" in object ? object.id : undefined;
    // Otherwise all objects that are not saved yet, and so have no id, would pass for one another.
    if ((typeof id === "string" && id !== "") || typeof id === "bigint" || Number.isSafeInteger(id)) {
      return { type, id: String(id) };
    }
    throw new FactsyncError(`this ${type} has the id ${inspect(id)}; an id is a string or a whole number`);
  }

  /** Undefined if there is none. Only null says so: a forgotten `return` must not do away with someone's ban. */
  async load(value: Value): Promise<object | undefined> {
    const registration = this.#byType.get(value.type);
    const name = printValue(value);
    if (!registration?.load) {
      throw new FactsyncError(`a function needs the object for ${name}; register ${value.type} with "load"`);
    }
    const found = await registration.load(value.id);
    if (found === null) return undefined;
    const own = typeof found === "object" ? this.valueOf(found) : undefined;
    // Were Post:007 to load post 7, it would get that post's supplied facts and escape its other ones.
    if (own?.id === value.id && this.#lineageOf(found).includes(registration)) return found;
    const got = own ? printValue(own) : inspect(found);
    throw new FactsyncError(`"load" must give the object for ${name}, or null if there is none, not ${got}`);
  }

  /** The registered classes that it is an instance of, nearest first. */
  #lineageOf(object: object): Registration[] {
    const lineage: Registration[] = [];
    for (let prototype = Object.getPrototypeOf(object); prototype; prototype = Object.getPrototypeOf(prototype)) {
      const found = this.#byPrototype.get(prototype);
      if (found) lineage.push(found);
    }
    return lineage;
  }
}

function unregistered({ name }: Class): never {
  throw new FactsyncError(`the class ${name} is not registered; call registerClass first`);
}

/** Whether the class is `String`, `Number`, `BigInt` or `Boolean`. @internal */
export function isPrimitive(kind: Class): boolean {
  return PRIMITIVES.has(kind);
}

/** The JavaScript value that an id stands for, under one of those four. Undefined if it stands for none. @internal */
export function primitiveOf(kind: unknown, { type, id }: Value): unknown {
  if (type === "String") return id;
  const tidy = toId(type, id);
  if (!("id" in tidy) || tidy.id !== id) return undefined;
  if (type === "Boolean") return id === "true";
  if (kind === BigInt) return BigInt(id);
  if (Number.isSafeInteger(Number(id))) return Number(id);
  throw new FactsyncError(`the Integer ${id} does not fit a Number; use BigInt in the fact type`);
}

/** The reverse. @internal */
export function valueOfPrimitive(primitive: unknown): Value | undefined {
  if (typeof primitive === "string") return { type: "String", id: primitive };
  if (typeof primitive === "boolean") return { type: "Boolean", id: String(primitive) };
  return typeof primitive === "bigint" || Number.isSafeInteger(primitive)
    ? { type: "Integer", id: String(primitive) }
    : undefined;
}

/** Enough of a wrong value to find it by, and none of an object's contents. @internal */
export function inspect(value: unknown): string {
  if (typeof value === "string") return JSON.stringify(value);
  if (typeof value === "function") return "a function";
  return typeof value === "object" && value !== null
    ? `an object of the class ${value.constructor?.name}`
    : String(value);
}
