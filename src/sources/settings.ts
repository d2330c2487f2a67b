import { userInfo } from "node:os";
import { FactsyncError } from "../facts/errors.js";
import { parseConnectionString, SECRET_SETTING, writtenSettings } from "./connection-string.js";
import type { Warn } from "./driver.js";
import { letters, mayChoose, refuseSwallowed, unsupported } from "./setting-names.js";

/** One row of a kind's table. A setting is honoured unless its row says otherwise. */
export interface Setting {
  /** Names are compared by their letters alone, so `ssl-mode`, `ssl_mode` and `sslMode` need no aliases. */
  readonly aliases?: readonly string[];
  /** The environment variable that the database's own client falls back on. */
  readonly variable?: string;
  /** Left empty it is refused, and not taken for unset: a template has lost the value that it was to have. */
  readonly needsValue?: true;
  /** It cannot change what is read. */
  readonly ignored?: true;
  /** We cannot do what it asks. This is the way out. */
  readonly refused?: string;
  /** The values of a refused setting that ask only for what we do anyway. */
  readonly unless?: readonly string[];
}

export type SettingsTable<Name extends string> = Readonly<Record<Name, Setting>>;

const YES = ["true", "1", "yes", "on"];
const NO = ["false", "0", "no", "off"];

/** What a connection string and the environment say, under the names of a kind's table. */
export class Settings<Name extends string> {
  readonly #table: SettingsTable<Name>;
  readonly #given = new Map<Name, { readonly spelling: string; readonly value: string }>();

  /** Warns of what is ignored, and throws for what is refused. No message quotes a value. */
  constructor(connectionString: string, table: SettingsTable<Name>, warn: Warn) {
    this.#table = table;
    const names = Object.keys(table) as Name[];
    const known = new Map(
      names.flatMap((name) => [name, ...(table[name].aliases ?? [])].map((as) => [letters(as), name])),
    );
    const pairs = [...parseConnectionString(connectionString)].map(([spelling, value]) => {
      return { spelling, value, name: known.get(letters(spelling)) };
    });
    const chosen = names.filter((name) => !table[name].ignored && !/timeout|application/.test(name));
    // Some drivers pass a name with a dot, such as `app.tenant`, to the server, for queries and policies to read.
    const isHarmless = (spelling: string): boolean => !spelling.includes(".") && !mayChoose(spelling, chosen);
    const ignored = pairs.filter(({ name, spelling }) => (name ? table[name].ignored : isHarmless(spelling)));
    if (ignored.length > 0)
      warn(`ignored in the connection string: ${ignored.map((pair) => pair.spelling).join(", ")}`);

    for (const pair of pairs) {
      const { name, spelling, value } = pair;
      refuseSwallowed(spelling, value, (inner) => known.has(letters(inner)));
      if (ignored.includes(pair)) continue;
      if (name === undefined) throw unsupported(spelling, chosen);
      const other = this.#given.get(name);
      if (other && other.value !== value) {
        throw new FactsyncError(`the connection string's ${other.spelling} and ${spelling} disagree; remove one`);
      }
      this.#given.set(name, pair);
    }
    for (const [spelling, value] of writtenSettings(connectionString)) {
      const name = known.get(letters(spelling));
      if (name !== undefined && value === "") this.#checkEmpty(name, spelling);
    }
    for (const name of names) {
      const [{ refused, unless }, value] = [table[name], this.get(name)];
      if (refused === undefined || value === undefined || unless?.includes(value.toLowerCase())) continue;
      throw new FactsyncError(`${this.spelling(name)} is not supported; ${refused}`);
    }
  }

  /** To libpq an empty value cancels any other, and to most drivers it is as good as none. */
  #checkEmpty(name: Name, spelling: string): void {
    const { needsValue, ignored } = this.#table[name];
    const isContested = !ignored && !SECRET_SETTING.test(name) && this.get(name) !== undefined;
    if (!needsValue && !isContested) return;
    const other = isContested ? `, but ${this.spelling(name)} has a value` : "";
    throw new FactsyncError(`the connection string's ${spelling} is empty${other}; fill it in or remove it`);
  }

  /** Whether the connection string has it, as opposed to the environment. */
  isGiven(name: Name): boolean {
    return this.#given.has(name);
  }

  get(name: Name): string | undefined {
    return this.#given.get(name)?.value ?? (process.env[this.#table[name].variable ?? ""] || undefined);
  }

  /** The name that the user wrote. */
  spelling(name: Name): string {
    return this.#given.get(name)?.spelling ?? this.#table[name].variable ?? name;
  }

  /** What the setting's value means, where it must be one of a few words. */
  choice<Meaning>(name: Name, meanings: Readonly<Record<string, Meaning>>): Meaning | undefined {
    const value = this.get(name);
    if (value === undefined) return undefined;
    const word = Object.keys(meanings).find((word) => letters(word) === letters(value));
    if (word !== undefined) return meanings[word];
    throw new FactsyncError(`${this.spelling(name)} must be one of ${Object.keys(meanings).join(", ")}`);
  }
}

/** The meanings of a setting that is on or off. */
export function either<const Meaning>(on: Meaning, off: Meaning): Record<string, Meaning> {
  return Object.fromEntries([...YES.map((word) => [word, on]), ...NO.map((word) => [word, off])]);
}

/** The meanings of a setting whose words stand for themselves. */
export function oneOf<const Word extends string>(words: readonly Word[]): Record<string, Word> {
  return Object.fromEntries(words.map((word) => [word, word]));
}

/** A URL's time zone. Go's URLs quote it, a form's encoding makes a space of `+`, and `local` asks for nothing. */
export function urlZone(written: string | undefined): string | undefined {
  const zone = written?.replace(/^(['"])(.*)\1$/, "$2").replace(/^ (?=\d)/, "+");
  if (zone === undefined || /^(?:local|auto|disabled?)$/i.test(zone)) return undefined;
  return /^Z$/i.test(zone) ? "UTC" : zone;
}

/** Who connects when nobody is named. The databases' own clients ask the system; Node's drivers go by $USER. */
export function systemUser(): string {
  const names = new Set([accountName(), process.env.USER].flatMap((name) => name || []));
  const [name] = names;
  if (name !== undefined && names.size === 1) return name;
  const why = name === undefined ? "the system has no name for this account" : "$USER is not this account's name";
  throw new FactsyncError(`the connection string names no user, and ${why}; name one`);
}

function accountName(): string | undefined {
  try {
    return userInfo().username;
  } catch {
    // A container may run under a number that has no account.
    return undefined;
  }
}
