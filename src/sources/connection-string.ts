import { unescape as percentDecode } from "node:querystring";
import { FactsyncError } from "../facts/errors.js";

export const SECRET_SETTING = /pass(?:word|wd|phrase)|pwd|secret|token|authMechanismProperties/i;

/** The user and password run to the last `@` that comes before the path or the first parameter. */
const URL_PARTS = /^(?:jdbc:)?[a-z][\w+.-]*:\/\/(?:((?:(?!\?[\w-]+=)[^/])*)@)?([^/?]*)(?:\/([^?@]*))?(?:\?(.*))?$/is;
const HOST = /^(?:\[([^\]]+)\]|([^:]*))(?::(\d*))?$/;
const PARAMETER = /^([\w.-]+)=(.*)$/s;
/** ADO.NET's `Host=db;Database=app`, which in libpq's form would be one long host. */
const SEMICOLONS = /^(?!password)[\w ]+=[^;=']*;\s*(?:[\w ]+=|$)/;
const KEYWORD = /\s*(\w+)\s*=\s*(?:'((?:[^'\\]|\\.)*)'|(?!')((?:[^\s\\]|\\.)*))\s*/gsy;

/**
 * Reads a URL or libpq's `host=… user=…` form, under libpq's names: `host` and `port` (each maybe a list), `user`,
 * `password`, `dbname`. Not `new URL`, which refuses lists of hosts and cuts a password at `#`.
 * No error quotes the string: in a malformed one, any part may be a piece of the password.
 */
export function parseConnectionString(text: string): ReadonlyMap<string, string> {
  return new Map(writtenSettings(text).filter(([, value]) => value !== ""));
}

/** Every setting in the order written, with those that are repeated, and those that are named but left empty. */
export function writtenSettings(text: string): [string, string][] {
  const trimmed = text.trim();
  return /^[\w+.-]+:/.test(trimmed) ? parseUrl(trimmed) : parseKeywords(trimmed);
}

export function toPort(text: string): number {
  const port = /^\d+$/.test(text) ? Number(text) : 0;
  if (port < 1 || port > 65_535) throw new FactsyncError("the port must be a number from 1 to 65535");
  return port;
}

function parseUrl(url: string): [string, string][] {
  const [, userinfo = "", authority = "", path = "", query = ""] = URL_PARTS.exec(url) ?? malformed();
  const [user = "", ...password] = userinfo.split(":");
  const hosts = authority.split(",").map((host) => HOST.exec(host) ?? malformed());
  const parameters = query.split("&").filter(Boolean);
  const parts: [string, string][] = [
    ["user", user],
    ["password", password.join(":")],
    ["host", hosts.map(([, ipv6, name]) => ipv6 ?? name).join(",")],
    ["port", hosts.map(([, , , port]) => port ?? "").join(",")],
    ["dbname", path],
  ];
  const settings = [
    ...parts.filter(([, value]) => value !== ""),
    ...parameters.map((parameter): [string, string] => {
      const [, name = "", value = ""] = PARAMETER.exec(parameter) ?? malformed();
      return [name, value];
    }),
  ];
  return settings.map(([name, value]) => [name, percentDecode(value)]);
}

function parseKeywords(text: string): [string, string][] {
  if (SEMICOLONS.test(text)) {
    throw new FactsyncError(
      "a connection string of the form Host=…;Database=… is not supported; write it as scheme://user:password@host:port/database",
    );
  }
  const pairs = [...text.matchAll(KEYWORD)];
  if (pairs.length === 0 || pairs.map(([pair]) => pair).join("") !== text) malformed();
  return pairs.map(([, name = "", quoted, bare = ""]) => [name, (quoted ?? bare).replace(/\\(.)/gs, "$1")]);
}

function malformed(): never {
  throw new FactsyncError(
    "the connection string is not of the form scheme://user:password@host:port/database; " +
      "in a password, write / as %2F, ? as %3F and @ as %40",
  );
}
