import { BlockList, isIP } from "node:net";
import { unescape as percentDecode } from "node:querystring";
import { FactsyncError } from "../../facts/errors.js";

type Variables = Readonly<Record<string, string | undefined>>;

export interface ProxyChoice {
  /** The variable that named it. */
  readonly variable: string;
  /** For undici's `ProxyAgent`. */
  readonly options: Readonly<{ uri: string; token?: string; username?: string; password?: string }>;
}

/** curl's, for a proxy that is written as a bare host. */
const DEFAULT_PORT = "1080";

/** The proxy that the environment names for this address, if any. The variables mean what they do to curl. */
export function proxyFor(target: URL, env: Variables): ProxyChoice | undefined {
  const firstSet = (...names: string[]): string | undefined =>
    names.flatMap((name) => [name, name.toUpperCase()]).find((name) => env[name]?.trim());
  const exceptions = firstSet("no_proxy");
  if (exceptions !== undefined && isExcepted(target, env[exceptions] ?? "")) return undefined;

  // Unlike in curl, HTTP_PROXY is the last resort for HTTPS too, unless HTTPS_PROXY is set to nothing.
  const lastResort = (env.https_proxy ?? env.HTTPS_PROXY) === undefined ? ["http_proxy"] : [];
  const variable = firstSet(`${target.protocol.slice(0, -1)}_proxy`, "all_proxy", ...lastResort);
  return variable === undefined ? undefined : { variable, options: toOptions(variable, env[variable]?.trim() ?? "") };
}

/** The error does not quote the address, which may hold a password. */
function toOptions(variable: string, text: string): ProxyChoice["options"] {
  const hasScheme = /^[a-z\d]+:\/\//i.test(text);
  // undici always leaves names for a SOCKS proxy to resolve, which is what the "h" asks for.
  const written = hasScheme ? text.replace(/^socks5h:/i, "socks5:") : `http://${text}`;
  const url = URL.canParse(written) ? new URL(written) : undefined;
  if (url === undefined || url.hostname === "" || !/^(?:https?|socks5?):$/.test(url.protocol)) {
    throw new FactsyncError(`${variable} must be host:port, or a URL that starts with http://, https:// or socks5://`);
  }
  if (!hasScheme && !/:\d+\/?$/.test(text)) url.port = DEFAULT_PORT;
  const uri = `${url.protocol}//${url.host}`;
  const [username, password] = [percentDecode(url.username), percentDecode(url.password)];
  if (username === "") return { uri };
  if (url.protocol.startsWith("socks")) return { uri, username, password };
  return { uri, token: `Basic ${Buffer.from(`${username}:${password}`).toString("base64")}` };
}

/** `NO_PROXY` is `*`, or a list of domains, addresses and CIDR ranges. A domain or an address may have a port. */
function isExcepted(target: URL, list: string): boolean {
  const host = target.hostname.replace(/^\[|\]$|\.$/g, "");
  const port = target.port || (target.protocol === "https:" ? "443" : "80");
  const matches = (entry: string): boolean => {
    const [, name = entry, onlyPort = port] = /^(\[.*\]|[^:]+):(\d+)$/.exec(entry) ?? [];
    if (onlyPort !== port) return false;
    if (isIP(host) !== 0) return isInRange(host, name.replace(/[[\]]/g, ""));
    const domain = name.replace(/^\*?\.|\.$/g, "");
    return host === domain || host.endsWith(`.${domain}`);
  };
  return (
    list.trim() === "*" ||
    list
      .toLowerCase()
      .split(/[\s,]+/)
      .some(matches)
  );
}

function isInRange(address: string, range: string): boolean {
  const [family, width] = isIP(address) === 4 ? (["ipv4", 32] as const) : (["ipv6", 128] as const);
  const [, network = "", bits = width] = /^([^/]+)(?:\/(\d+))?$/.exec(range) ?? [];
  if (isIP(network) !== isIP(address) || Number(bits) > width) return false;
  const addresses = new BlockList();
  addresses.addSubnet(network, Number(bits), family);
  return addresses.check(address, family);
}
