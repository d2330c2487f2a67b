/**
 * A store holds a policy as one text. Several files are joined, each under a comment that gives its name and length, so
 * that places in errors and explanations can be told by file again.
 */

import { printable } from "../facts/print.js";
import type { PolicySource } from "../polar/index.js";
import type { StoredPolicy } from "../stores/store.js";

const HEADING = /^# file: (.+), lines: (\d+)$/;

export function bundle(sources: readonly PolicySource[]): StoredPolicy {
  const [only] = sources;
  if (only !== undefined && sources.length === 1) return { filename: only.name, src: only.text };
  const parts = sources.map(
    ({ name, text }) => `# file: ${printable(name)}, lines: ${text.split("\n").length}\n${text}`,
  );
  return { filename: null, src: parts.join("\n") };
}

/** The files that were bundled. Any other text, or a bundle whose lines no longer add up, is one source. */
export function unbundle({ filename, src }: StoredPolicy): PolicySource[] {
  const whole = [{ name: filename || "(the store's policy)", text: src }];
  if (filename) return whole;
  const lines = src.split("\n");
  const sources: PolicySource[] = [];
  for (let at = 0; at < lines.length; ) {
    const [, name, length] = HEADING.exec(lines[at] ?? "") ?? [];
    const end = at + 1 + Number(length);
    if (name === undefined || end > lines.length) return whole;
    sources.push({ name, text: lines.slice(at + 1, end).join("\n") });
    at = end;
  }
  return sources;
}
