import type { Database } from "../../config/config.js";
import { FactsyncError } from "../../facts/errors.js";
import { either } from "../settings.js";
import {
  agreedMode,
  isLoneCertificate,
  MODE_WORDS,
  TLS_VERSIONS,
  type Tls,
  type TlsSettings,
  tlsChoices,
} from "../tls.js";
import type { MysqlSettings } from "./table.js";

/** The ways to encrypt, in the order to try them; `undefined` is plain text. */
export function encryptionOf(settings: MysqlSettings, block: Database["ssl"]): (Tls | undefined)[] {
  const [cert, keyFile] = [settings.get("ssl-cert"), settings.get("ssl-key")];
  const certIsCa = !settings.get("ssl-ca") && isLoneCertificate(cert, keyFile);
  const others = [
    settings.choice("ssl-mode", MODE_WORDS),
    settings.choice("sslaccept", { strict: "verify-full", accept_invalid_certs: "require" } as const),
    settings.choice("useSSL", either("require", "disable")),
    settings.choice("requireSSL", either("require", undefined)),
    settings.choice("ssl_disabled", either("disable", undefined)),
    settings.choice("verifyServerCertificate", either("verify-ca", undefined)),
    settings.choice("ssl-verify-server-cert", either("verify-full", undefined)),
  ];
  const flag = sslFlag(settings, agreedMode(others) === undefined ? "verify-full" : "require");
  const caFile = (certIsCa ? cert : settings.get("ssl-ca")) ?? flag.caFile;
  const versions = (settings.get("tls-version")?.split(",") ?? []).map((word) => toVersion(word.trim())).sort();
  return tlsChoices(
    {
      mode: agreedMode([...others, flag.mode]) ?? (caFile || cert ? "require" : undefined),
      caFile,
      crlFile: settings.get("ssl-crl"),
      certFile: certIsCa ? undefined : cert,
      keyFile,
      passphrase: settings.get("sslpassword"),
      minVersion: versions[0] ?? flag.minVersion,
      maxVersion: versions.at(-1),
    },
    block,
    "ssl-ca",
  );
}

/** `ssl` is a mode, on or off, or mysql2's options as JSON. `on` is what it means when it says no more than that. */
function sslFlag(settings: MysqlSettings, on: "require" | "verify-full"): TlsSettings {
  const text = settings.get("ssl");
  if (!text?.startsWith("{")) return { mode: settings.choice("ssl", { ...MODE_WORDS, ...either(on, "disable") }) };
  const { rejectUnauthorized, ca, minVersion, ...rest } = parseObject(text);
  const [other] = Object.keys(rest);
  if (other !== undefined) throw new FactsyncError(`in ssl={…}, ${other} is not supported; use ssl-mode and its kin`);
  return {
    mode: rejectUnauthorized === false ? "require" : on,
    caFile: ca === undefined ? undefined : String(ca),
    minVersion: minVersion === undefined ? undefined : toVersion(String(minVersion)),
  };
}

function parseObject(text: string): Record<string, unknown> {
  try {
    return JSON.parse(text);
  } catch {
    throw new FactsyncError("ssl={…} is not valid JSON; write ssl-mode=VERIFY_IDENTITY instead");
  }
}

function toVersion(word: string): TlsSettings["minVersion"] {
  if (Object.hasOwn(TLS_VERSIONS, word)) return TLS_VERSIONS[word];
  throw new FactsyncError(`a version of TLS must be one of ${Object.keys(TLS_VERSIONS).join(", ")}`);
}
