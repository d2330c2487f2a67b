import { isIP } from "node:net";
import { type ConnectionOptions, checkServerIdentity } from "node:tls";
import type { Database } from "../../config/config.js";
import { either, oneOf } from "../settings.js";
import { agreedMode, isLoneCertificate, MODE_WORDS, TLS_VERSIONS, type Tls, tlsChoices } from "../tls.js";
import { homeFile } from "./home.js";
import type { PostgresSettings } from "./table.js";

/** The ways to encrypt, in the order to try them; `undefined` is plain text. */
export function encryptionOf(settings: PostgresSettings, block: Database["ssl"]): (Tls | undefined)[] {
  const keyFile = settings.get("sslkey") ?? homeFile(".postgresql/postgresql.key");
  const cert = settings.get("sslcert");
  const certIsCa = settings.isGiven("sslcert") && !settings.get("sslrootcert") && isLoneCertificate(cert, keyFile);
  const caFile =
    (certIsCa ? cert : settings.get("sslrootcert")) ??
    (block?.useSystemCerts ? undefined : homeFile(".postgresql/root.crt"));

  const said = {
    sslmode: () => settings.choice("sslmode", MODE_WORDS),
    ssl: () => settings.choice("ssl", { ...MODE_WORDS, ...either("require", "disable") }),
    requiressl: () => settings.choice("requiressl", either("require", "prefer")),
    // Here Prisma leaves it to `sslmode` whether to encrypt.
    sslaccept: () => settings.choice("sslaccept", { strict: "verify-full", accept_invalid_certs: undefined } as const),
  };
  const names = Object.keys(said) as (keyof typeof said)[];
  // The environment counts only where the string says nothing, and there PGSSLMODE comes first.
  const mode =
    agreedMode(names.filter((name) => settings.isGiven(name)).map((name) => said[name]())) ??
    said.sslmode() ??
    said.requiressl();
  const isImplied = certIsCa || negotiationOf(settings) === "direct";
  const trustsFile = (block?.caFile ?? caFile ?? "system") !== "system";
  return tlsChoices(
    {
      mode: mode ?? (isImplied ? "require" : undefined),
      caFile,
      crlFile: settings.get("sslcrl") ?? (trustsFile ? homeFile(".postgresql/root.crl") : undefined),
      certFile: certIsCa ? undefined : (cert ?? homeFile(".postgresql/postgresql.crt")),
      keyFile,
      passphrase: settings.get("sslpassword"),
      minVersion: settings.choice("ssl_min_protocol_version", TLS_VERSIONS),
      maxVersion: settings.choice("ssl_max_protocol_version", TLS_VERSIONS),
    },
    block,
    "sslrootcert",
  );
}

export function negotiationOf(settings: PostgresSettings): "postgres" | "direct" {
  return settings.choice("sslnegotiation", oneOf(["postgres", "direct"])) ?? "postgres";
}

/** `host` is the name that the certificate must have, which with `hostaddr` is not where the socket goes. */
export function sslOptions({ verify, ...rest }: Tls, host: string): ConnectionOptions {
  return {
    ...rest,
    ...(isIP(host) === 0 && { servername: host }),
    rejectUnauthorized: verify !== "nothing",
    checkServerIdentity: (_, certificate) => (verify === "host" ? checkServerIdentity(host, certificate) : undefined),
  };
}
