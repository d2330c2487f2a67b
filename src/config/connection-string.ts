import { quote } from "../facts/print.js";
import type { Source } from "./config.js";

export type DatabaseKind = Exclude<Source["kind"], "csv">;

type Variables = Readonly<Record<string, string | undefined>>;

/** Why a connection string cannot be used. None quotes it. */
export interface Fault {
  readonly message: string;
  /** Whether the environment is to blame, which may be another when the config is run. */
  readonly isUnset?: boolean;
}

export interface Expanded {
  readonly text: string;
  /** The values put into it that no message may show. */
  readonly secrets: readonly string[];
}

const SCHEMES: Record<DatabaseKind, RegExp> = {
  // What follows a `+` names the application's driver, unless it names a way to find or reach the server.
  postgres: /^(?:jdbc:)?(?:postgres(?:ql)?|postgis|pg(?:sql)?|psql)(?:\+(?!srv|ssl|tls|unix)\w+)?$/i,
  mysql: /^(?:jdbc:)?(?:mysql(?:2|gis)?|mariadb|trilogy)(?:\+(?!srv|ssl|tls|unix)\w+)?$/i,
  mongodb: /^mongodb(?:\+srv)?$/i,
};
export const KNOWN_SCHEMES = "the connection string must start with postgresql://, mysql:// or mongodb://";

const URL_START = /^([\w+.:-]+):\/\//;
const WHOLE = /^\$(?:([\w.-]+)|\{([\w.-]+)\})$/;
const PART = /\$\{([\w.-]+)(:?[-?=+][^}]*)?\}/g;
const SECRET_NAME = /pass|pwd|pw$|secret|token|key$|cred/i;

/** YAML makes a space of each line break, at `folds`. Beside a URL's `?` or `&`, it would become part of a value. */
export function unfolded(text: string, folds: readonly number[] = []): string {
  if (/^\s*\w+\s*=/.test(text)) return text;
  return text.replace(/ (?=[?&])|(?<=[?&]) /g, (space, at: number) => (folds.includes(at) ? "" : space));
}

/** Fills in `$NAME`, which must be the whole string, or any `${NAME}` inside it. */
export function expand(written: string, variables: Variables): Expanded | Fault {
  const template = unquoted(written);
  const [, bare, whole = bare] = WHOLE.exec(template) ?? [];
  if (whole !== undefined) {
    const text = unquoted(variables[whole] ?? "");
    return text ? checked({ text, secrets: [] }) : unset(whole, variables);
  }
  if (/^\$(?!\{)/.test(template)) {
    return { message: "a variable must be the whole connection string, as in $DATABASE_URL" };
  }

  let [text, done] = ["", 0];
  const secrets: string[] = [];
  for (const { 0: reference, 1: name = "", 2: operator, index } of template.matchAll(PART)) {
    if (operator) return { message: `\${${name}} takes no default or other operator; set the variable` };
    // Secrets mounted from files often end in a line break.
    const value = variables[name]?.replace(/[\r\n]+$/, "");
    if (!value) return unset(name, variables);
    text += template.slice(done, index);
    done = index + reference.length;
    const place = placeOf(text, template.slice(done));
    if (place === "login" || SECRET_NAME.test(name)) secrets.push(value);
    text += ESCAPES[place](value);
  }
  return checked({ text: text + template.slice(done), secrets });
}

/** The kind that a URL's scheme names. A string that is no URL says nothing of its kind. */
export function kindOf(text: string): DatabaseKind | Fault | undefined {
  const scheme = URL_START.exec(text)?.[1];
  if (scheme === undefined) return undefined;
  const kind = (Object.keys(SCHEMES) as DatabaseKind[]).find((kind) => SCHEMES[kind].test(scheme));
  return kind ?? { message: `unknown scheme ${quote(scheme)}; ${KNOWN_SCHEMES}` };
}

/** Where one value stands, it is escaped, so that none of its characters can start another setting. */
const ESCAPES = {
  login: encodeURIComponent,
  parameter: encodeURIComponent,
  keyword: (value: string): string => value.replace(/[\s'\\]/g, "\\$&"),
  structure: unquoted,
};

function placeOf(before: string, after: string): keyof typeof ESCAPES {
  if (!URL_START.test(before))
    return /^\s*\w+\s*=/.test(before) && /=\s*(?:'[^']*|\S*)$/.test(before) ? "keyword" : "structure";
  const rest = before.replace(URL_START, "");
  if (/\?(?:.*&)?[\w.-]+=[^&]*$/s.test(rest)) return "parameter";
  return !rest.includes("/") && /^(?:(?!\?[\w-]+=)[^/])*@/s.test(after) ? "login" : "structure";
}

/** A value from an env file often keeps the quotes that a shell would have removed. */
function unquoted(text: string): string {
  return text
    .trim()
    .replace(/^(["'])(.*)\1$/s, "$2")
    .trim();
}

function checked(expanded: Expanded): Expanded | Fault {
  const { text } = expanded;
  if (/^["'`“‘]/.test(text) || (URL_START.test(text) && /^[^"]*"$/.test(text))) {
    return { message: "the connection string has a stray quote at one end; remove it" };
  }
  if (URL_START.test(text) && /[\r\n]/.test(text)) {
    return { message: "the connection string has a line break inside it; write it on one line" };
  }
  return expanded;
}

function unset(name: string, variables: Variables): Fault {
  return {
    message: `the environment variable ${name} is ${variables[name] === undefined ? "not set" : "empty"}`,
    isUnset: true,
  };
}
