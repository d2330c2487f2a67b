import { existsSync, readFileSync } from "node:fs";
import { rootCertificates, type SecureVersion } from "node:tls";
import type { Database } from "../config/config.js";
import { FactsyncError, messageOf } from "../facts/errors.js";
import { oneOf } from "./settings.js";

/** libpq's modes, weakest first. MySQL's are the same under other names. */
const TLS_MODES = ["disable", "allow", "prefer", "require", "verify-ca", "verify-full"] as const;
export type TlsMode = (typeof TLS_MODES)[number];

/** libpq's words for the modes, then MySQL's, then those of drivers. */
export const MODE_WORDS: Record<string, TlsMode> = {
  ...oneOf(TLS_MODES),
  DISABLED: "disable",
  PREFERRED: "prefer",
  REQUIRED: "require",
  VERIFY_IDENTITY: "verify-full",
  "no-verify": "require",
  "skip-verify": "require",
  trust: "require",
};
export const TLS_VERSIONS = oneOf<SecureVersion>(["TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"]);

/** What a connection string says of TLS. */
export interface TlsSettings {
  readonly mode?: TlsMode;
  /** A path, or `system`. */
  readonly caFile?: string;
  /** Revoked certificates. */
  readonly crlFile?: string;
  readonly certFile?: string;
  readonly keyFile?: string;
  readonly passphrase?: string;
  readonly minVersion?: SecureVersion;
  readonly maxVersion?: SecureVersion;
}

export interface Tls extends Pick<TlsSettings, "passphrase" | "minVersion" | "maxVersion"> {
  readonly verify: "nothing" | "chain" | "host";
  readonly ca?: string[];
  readonly crl?: string[];
  readonly cert?: string;
  readonly key?: string;
}

const SYSTEM_BUNDLES = ["/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/certs/ca-bundle.crt", "/etc/ssl/cert.pem"];

/**
 * The ways to connect, in the order to try them; `undefined` is plain text. Where the connection string and the
 * config's `ssl` block disagree, the stricter wins. `caSetting` is where this kind of URL names a CA file.
 */
export function tlsChoices(settings: TlsSettings, block: Database["ssl"], caSetting: string): (Tls | undefined)[] {
  const systemOnly = settings.caFile === "system";
  const asked = [settings.mode, blockMode(block), systemOnly ? "verify-full" : undefined];
  const mode = TLS_MODES.findLast((candidate) => asked.includes(candidate)) ?? "prefer";
  if (mode === "disable") return [undefined];

  const caFile = block?.caFile ?? (systemOnly ? undefined : settings.caFile);
  const system = systemOnly || block?.useSystemCerts === true;
  if (caFile === undefined && !system) {
    if (mode === "verify-ca" || (mode === "verify-full" && block?.useSystemCerts === false)) {
      throw new FactsyncError(
        `verifying the server needs a CA certificate; name its file in ${caSetting} or ssl.ca_file`,
      );
    }
  }
  // Anyone can get a certificate from a public CA, so trusting those means nothing unless the name is checked too.
  const verify = mode === "verify-full" || system ? "host" : caFile === undefined ? "nothing" : "chain";
  if (settings.crlFile && verify === "nothing") {
    throw new FactsyncError(`a list of revoked certificates needs its CA's certificate; name that in ${caSetting}`);
  }
  const tls: Tls = {
    verify,
    ca: trustedCertificates(caFile, system || (verify === "host" && caFile === undefined)),
    // Node reads only the first list in each text.
    crl: settings.crlFile
      ? readPem(settings.crlFile, "list of revoked certificates").split(/(?<=-----END X509 CRL-----)(?=\s*-)/)
      : undefined,
    cert: settings.certFile && readPem(settings.certFile, "client certificate"),
    key: settings.keyFile && readPem(settings.keyFile, "client key"),
    passphrase: settings.passphrase,
    minVersion: settings.minVersion,
    maxVersion: settings.maxVersion,
  };
  if (mode === "allow") return [undefined, tls];
  return mode === "prefer" ? [tls, undefined] : [tls];
}

/** The strictest of the modes that a string asks for in different words. Both on and off is a mistake. */
export function agreedMode(asked: readonly (TlsMode | undefined)[]): TlsMode | undefined {
  const mode = TLS_MODES.findLast((candidate) => asked.includes(candidate));
  if (mode === "disable" || !asked.includes("disable")) return mode;
  throw new FactsyncError("the connection string turns TLS both on and off; remove one of the settings");
}

/** A client's certificate is of no use without its key. In Prisma's URLs, such an `sslcert` is the CA's. */
export function isLoneCertificate(certFile: string | undefined, keyFile: string | undefined): boolean {
  // A missing file fails later, if TLS is on.
  if (certFile === undefined || keyFile !== undefined || !existsSync(certFile)) return false;
  return !readPem(certFile, "certificate").includes("PRIVATE KEY");
}

/** A reason for a failure to connect, with the way out if it is that nobody we trust signed the server's certificate. */
export function withTrustAdvice(reason: string, caSetting: string): string {
  const isUntrusted = /self.signed certificate|unable to (?:verify the first|get (?:local )?issuer) cert/.test(reason);
  return isUntrusted ? `${reason}; to trust the server, name the file of its CA's certificate in ${caSetting}` : reason;
}

export function blockMode(block: Database["ssl"]): TlsMode | undefined {
  return block?.mode ?? (block?.caFile !== undefined || block?.useSystemCerts ? "require" : undefined);
}

export function trustedCertificates(caFile: string | undefined, system: boolean): string[] | undefined {
  const trusted = [...(caFile ? [readPem(caFile, "CA certificate")] : []), ...(system ? systemCertificates() : [])];
  return trusted.length === 0 ? undefined : trusted;
}

function systemCertificates(): readonly string[] {
  const bundle = process.env.SSL_CERT_FILE || SYSTEM_BUNDLES.find((path) => existsSync(path));
  return bundle ? [readPem(bundle, "system's certificates")] : rootCertificates;
}

function readPem(path: string, what: string): string {
  let text: string;
  try {
    text = readFileSync(path, "utf8");
  } catch (cause) {
    throw new FactsyncError(`cannot read the ${what}: ${messageOf(cause)}`, { cause });
  }
  if (!text.includes("-----BEGIN ")) throw new FactsyncError(`the ${what} ${path} is not in PEM format`);
  return text;
}
