import { MongoClient, MongoParseError } from "mongodb";
import { FactsyncError } from "../../facts/errors.js";
import { writtenSettings } from "../connection-string.js";
import type { Warn } from "../driver.js";
import { letters, mayChoose, refuseSwallowed, unsupported } from "../setting-names.js";
import type { Setting } from "../settings.js";

/** The driver honours its own options. These are the fates of some that only other languages' drivers have. */
const TABLE: Record<string, Setting> = {
  uuidRepresentation: { ignored: true },
  serverSelectionTryOnce: { ignored: true },
  socketCheckIntervalMS: { ignored: true },
  "3t.databases": { ignored: true },
  // Node asks no OCSP endpoint in any case.
  tlsDisableOCSPEndpointCheck: { ignored: true },
  tlsDisableCertificateRevocationCheck: { ignored: true },

  ssl_ca_certs: { aliases: ["sslCA", "sslCAFile"], refused: "write it as tlsCAFile" },
  ssl_certfile: { aliases: ["ssl_keyfile", "sslCert", "sslKey"], refused: "write it as tlsCertificateKeyFile" },
  ssl_cert_reqs: { aliases: ["sslValidate"], refused: "remove it, or write it as tlsAllowInvalidCertificates" },
  gssapiServiceName: { ignored: true },
  slaveOk: { refused: "write it as readPreference" },
};

/** The driver's options that choose what is read. A misspelling of one is refused. */
const CHOOSING = ["replicaSet", "directConnection", "loadBalanced", "readPreference", "readConcernLevel", "authSource"];

/** The options that mean something only over TLS. */
const OF_TLS = /^(?:tls(?!Disable).+|ca|cert|key)$/i;

const OF_DISCOVERY = /^(?:srvMaxHosts|srvServiceName|directConnection)=/i;

/** Throws for a setting that the driver would pass over without a word. */
export function refuseUnheard(url: string): void {
  const settings = writtenSettings(url);
  for (const [name, value] of settings) refuseSwallowed(name, value, (inner) => mayChoose(inner, CHOOSING));
  const databases = settings.flatMap(([name, value]) => (letters(name) === "dbname" ? value : []));
  if (new Set(databases).size > 1) {
    throw new FactsyncError("the connection string's database and dbName disagree; remove one");
  }
}

/** Whether the URL says how to use TLS, but not whether to. Other drivers then use it, and Node's would not. */
export function impliesTls(url: string): boolean {
  const settings = writtenSettings(url);
  const isSaid = settings.some(([name]) => /^(?:tls|ssl)$/i.test(name));
  return !isSaid && settings.some(([name, value]) => OF_TLS.test(name) && value !== "false");
}

/** The URL with `address` in place of its hosts, and without the options that are for finding hosts. */
export function withOneHost(url: string, address: string): string {
  const [, login = "", path = "", query = ""] = /^[^/]*\/\/([^/@]*@)?[^/?]*([^?]*)\??(.*)$/s.exec(url) ?? [];
  const parameters = query.split("&").filter((parameter) => parameter !== "" && !OF_DISCOVERY.test(parameter));
  return `mongodb://${login}${address}${path}${parameters.length > 0 ? "?" : ""}${parameters.join("&")}`;
}

/** The URL without the options that the driver lacks, for any one of which it would refuse the whole. */
export function withoutUnsupported(url: string, warn: Warn): string {
  const start = url.search(/\?[^?]*=/) + 1;
  const parameters = start === 0 ? [] : url.slice(start).split("&");
  const lacking = parameters.filter(isLacking);
  if (lacking.length === 0) return url;

  const dropped = lacking.map((parameter) => parameter.split("=")[0] ?? "");
  for (const spelling of dropped) {
    const [, setting] =
      Object.entries(TABLE).find(([name, { aliases = [] }]) =>
        [name, ...aliases].map(letters).includes(letters(spelling)),
      ) ?? [];
    if (setting?.refused) throw new FactsyncError(`${spelling} is not supported; ${setting.refused}`);
    if (!setting && mayChoose(spelling, CHOOSING)) throw unsupported(spelling, CHOOSING);
  }
  warn(`ignored in the connection string: ${dropped.join(", ")}`);
  return url.slice(0, start) + parameters.filter((parameter) => !lacking.includes(parameter)).join("&");
}

/** The driver exports no list of its options, so it is shown each one. A client that never connects holds nothing. */
function isLacking(parameter: string): boolean {
  try {
    new MongoClient(`mongodb://localhost/?${parameter}`);
    return false;
  } catch (error) {
    return error instanceof MongoParseError && /unsupported option|^option \S+ is not supported/.test(error.message);
  }
}
