import { CST, isAlias, isMap, isScalar, isSeq, type ParsedNode, type Scalar, type YAMLMap } from "yaml";
import { quote } from "../facts/print.js";
import { number } from "../support/words.js";
import type { Position, Problems } from "./problems.js";

/** A YAML value that knows where it was written. Aliases and merge keys are already resolved. */
export interface YamlNode {
  readonly at: Position;
  /** As plain data. Every integer is a bigint. */
  readonly value: unknown;
  /** A scalar's own spelling: `007` where the value is 7. */
  readonly spelling?: string;
  /** Set on a scalar that has no quotes and no `|` or `>`. */
  readonly isPlain?: boolean;
  /** The offsets in a scalar's text at which a line break of the file became a space. */
  readonly folds?: readonly number[];
  /** What follows the `#` after a scalar. */
  readonly comment?: string;
  readonly items?: readonly YamlNode[];
  readonly pairs?: ReadonlyMap<string, YamlPair>;
}

export interface YamlPair {
  readonly keyAt: Position;
  readonly node: YamlNode;
}

/**
 * How many values the aliases of a file may repeat between them. Aliases of aliases multiply, so that ten short lines
 * can stand for a billion values, and whatever checks or sends the tree would have to visit each.
 */
const MAX_REPEATED = 1_000_000;
/** Long text counts as one more value for each so many characters. */
const CHARACTERS_PER_VALUE = 32;

/** Turns the parser's nodes into `YamlNode`s. Throws the file's problems as soon as its aliases repeat too much. */
export class TreeBuilder {
  readonly #anchors = new Map<string, YamlNode>();
  readonly #sizes = new Map<YamlNode, number>();
  #repeated = 0;

  constructor(
    private readonly position: (offset: number) => Position,
    private readonly problems: Problems,
  ) {}

  /** `fallback` is where to point for a value that is left out. */
  build(node: ParsedNode | null, fallback: Position): YamlNode {
    if (node === null) return { at: fallback, value: null };
    const at = node.range[0] === node.range[1] ? fallback : this.position(node.range[0]);
    if (isAlias(node)) return this.#resolve(node.source, at) ?? { at, value: null };
    const built = this.#content(node, at);
    if (/\p{Cs}/u.test(built.spelling ?? "")) this.problems.add(at, "an escape here is half of a character");
    if (node.anchor !== undefined) this.#anchors.set(node.anchor, built);
    return built;
  }

  #resolve(anchor: string, at: Position): YamlNode | undefined {
    const target = this.#anchors.get(anchor);
    if (target === undefined) {
      return this.problems.add(at, 'no anchor above has this name; a value that starts with "*" needs quotes');
    }
    this.#repeated += this.#size(target);
    if (this.#repeated <= MAX_REPEATED) return target;
    const limit = number(MAX_REPEATED);
    this.problems.add(at, `the aliases up to here repeat more than ${limit} values; nest fewer in one another`);
    throw this.problems.toError();
  }

  /** How many values the node would be with every alias written out. */
  #size(node: YamlNode): number {
    let size = this.#sizes.get(node);
    if (size !== undefined) return size;
    size = 1 + (node.spelling?.length ?? 0) / CHARACTERS_PER_VALUE;
    for (const item of node.items ?? []) size += this.#size(item);
    for (const [key, pair] of node.pairs ?? []) size += key.length / CHARACTERS_PER_VALUE + this.#size(pair.node);
    this.#sizes.set(node, size);
    return size;
  }

  #content(node: ParsedNode, at: Position): YamlNode {
    if (isSeq<ParsedNode>(node)) {
      const items = node.items.map((item) => this.build(item, at));
      return { at, items, value: items.map(({ value }) => value) };
    }
    if (isMap(node)) {
      const pairs = this.#pairs(node, at);
      return { at, pairs, value: Object.fromEntries([...pairs].map(([key, { node }]) => [key, node.value])) };
    }
    if (!isScalar(node)) return { at, value: null };
    const { value, source: spelling, type, comment } = node;
    return { at, value, spelling, isPlain: type === "PLAIN", folds: foldsIn(node), comment: comment ?? undefined };
  }

  #pairs(map: YAMLMap.Parsed, at: Position): Map<string, YamlPair> {
    const pairs = new Map<string, YamlPair>();
    const written = new Map<string, Position>();
    for (const pair of map.items) {
      const { at: keyAt, spelling: key } = this.build(pair.key, at);
      const node = this.build(pair.value, keyAt);
      const earlier = key === undefined ? undefined : written.get(key);
      if (key === undefined) {
        this.problems.add(keyAt, "a key must be text");
      } else if (key === "<<") {
        this.#merge(node, keyAt, pairs);
      } else if (earlier !== undefined) {
        this.problems.add(keyAt, `${quote(key)} is already on line ${earlier.line}`);
      } else {
        written.set(key, keyAt);
        pairs.set(key, { keyAt, node });
      }
    }
    return pairs;
  }

  /** A mapping's own keys win over merged ones, and earlier merged mappings over later ones. */
  #merge(node: YamlNode, at: Position, into: Map<string, YamlPair>): void {
    for (const { pairs } of node.items ?? [node]) {
      if (pairs === undefined) this.problems.add(at, '"<<" takes a mapping, or a list of mappings');
      for (const [key, pair] of pairs ?? []) if (!into.has(key)) into.set(key, pair);
    }
  }
}

/** Has the parser read the scalar again with a mark at the end of each line. No config holds a zero byte. */
function foldsIn({ srcToken }: Scalar.Parsed): number[] | undefined {
  if (!CST.isScalar(srcToken) || !srcToken.source.includes("\n")) return undefined;
  // In double quotes, a backslash at the end of a line joins it to the next on purpose.
  const lineEnd = srcToken.type === "double-quoted-scalar" ? /(?<=[^\s\\])(?=[ \t]*\n)/g : /(?<=\S)(?=[ \t]*\n)/g;
  const { value } = CST.resolveAsScalar({ ...srcToken, source: srcToken.source.replace(lineEnd, "\0") });
  return [...value.matchAll(/\0(?=([ \t]*\n)?)/g)].flatMap(({ index, 1: kept }, marks) => (kept ? [] : index - marks));
}
