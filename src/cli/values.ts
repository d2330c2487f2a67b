import { InvalidArgumentError } from "commander";
import type { Limit } from "../config/config.js";
import { parseLimit } from "../config/limit.js";
import { messageOf } from "../facts/errors.js";
import type { Change } from "../facts/fact.js";
import type { Shard } from "../run/options.js";
import { type Labels, OWN_LABELS } from "../support/prometheus.js";
import { parseSize } from "../support/size.js";

/** For an option that may be repeated. */
export function each(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

export function seconds(text: string): number {
  if (/^\d*\.?\d+$/.test(text)) return Number(text);
  throw new InvalidArgumentError("Give a number of seconds.");
}

export function wholeNumber(text: string): number {
  if (/^\d+$/.test(text)) return Number(text);
  throw new InvalidArgumentError("Give a whole number.");
}

export function size(text: string): number {
  const bytes = parseSize(text);
  if (bytes === undefined) throw new InvalidArgumentError("Give a size, such as 256MB or 1GB.");
  return bytes;
}

export function shard(text: string): Shard {
  const [, index, count] = /^(\d+)\/(\d+)$/.exec(text) ?? [];
  if (Number(index) < Number(count)) return { index: Number(index), count: Number(count) };
  throw new InvalidArgumentError("Give I/N with I from 0 to N-1, such as 0/4.");
}

export function limitOn(op: Change["op"]): (text: string) => Limit {
  return (text) => {
    try {
      return parseLimit(text, op);
    } catch (error) {
      throw new InvalidArgumentError(messageOf(error));
    }
  };
}

/** `NAME=VALUE`, added to the earlier ones. */
export function label(text: string, earlier: Labels = {}): Labels {
  const [, name, value] = /^(?!__)([a-zA-Z_]\w*)=(.+)$/s.exec(text) ?? [];
  if (name === undefined || value === undefined)
    throw new InvalidArgumentError("Give NAME=VALUE, such as sync=nightly.");
  if (OWN_LABELS.includes(name)) throw new InvalidArgumentError(`factsync sets the label ${name} itself.`);
  if (Object.hasOwn(earlier, name)) throw new InvalidArgumentError(`The label ${name} is given twice.`);
  return { ...earlier, [name]: value };
}
