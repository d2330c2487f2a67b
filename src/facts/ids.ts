/** Oso's changelog allows an argument this many bytes. */
export const MAX_ID_BYTES = 512;
/** Its language reference allows only this many. */
export const PORTABLE_ID_BYTES = 384;

/** The types whose ids are plain values, as opposed to actors and resources. */
export const PRIMITIVE_TYPES: readonly string[] = ["String", "Integer", "Boolean"];

const TRUE = /^(?:true|t|yes|y|1)$/i;
const FALSE = /^(?:false|f|no|n|0)$/i;
const WHOLE_NUMBER = /^([+-]?\d+)(?:\.0*)?$/;

export type IdResult = { readonly id: string } | { readonly problem: string };

/** The id that a source's text stands for under a type, or why it cannot be one. */
export function toId(type: string, text: string): IdResult {
  if (type === "Boolean") {
    if (TRUE.test(text)) return { id: "true" };
    return FALSE.test(text) ? { id: "false" } : { problem: "is not a Boolean (true, t, yes, y, 1 or an opposite)" };
  }
  if (type === "Integer") {
    const digits = WHOLE_NUMBER.exec(text)?.[1];
    if (digits === undefined) return { problem: "is not an Integer" };
    const value = BigInt(digits);
    return BigInt.asIntN(64, value) === value ? { id: String(value) } : { problem: "does not fit a 64-bit Integer" };
  }
  if (text === "") return { problem: "is empty" };
  if (text === "*") return { problem: "is not allowed as an id" };
  const bytes = Buffer.byteLength(text);
  return bytes > MAX_ID_BYTES ? { problem: `is ${bytes} bytes long (the limit is ${MAX_ID_BYTES})` } : { id: text };
}
