import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { findProgram } from "./daemon.js";

export const openssl = findProgram("openssl", "openssl");

/** `server` is valid for 127.0.0.1 but not for "localhost". `client` is the user "certified". `ca` signed both. */
type Holder = "ca" | "stranger" | "server" | "client";
/** A `.crl` is the CA's list of revoked certificates, with just that holder's on it. */
export type PemFile = `${Holder}.${"crt" | "key"}` | `${"server" | "client"}.crl`;

export interface Certificates {
  path(file: PemFile): string;
  text(file: PemFile): string;
  remove(): void;
}

export function makeCertificates(): Certificates {
  const folder = mkdtempSync(join(tmpdir(), "factsync-tls-"));
  const run = (args: string): unknown =>
    execFileSync(openssl ?? "openssl", args.trim().split(" "), { cwd: folder, stdio: "pipe" });
  function revoke(holder: Holder): void {
    writeFileSync(join(folder, "index"), "");
    const ca = "ca -config ca.cnf -cert ca.crt -keyfile ca.key -md sha256";
    run(`${ca} -revoke ${holder}.crt`);
    run(`${ca} -gencrl -crldays 2 -out ${holder}.crl`);
  }
  function issue(holder: Holder, name: string, extra = ""): void {
    const key = `-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout ${holder}.key`;
    run(`req -x509 -days 2 ${key} -subj /CN=${name} -out ${holder}.crt ${extra}`);
  }
  const signed = "-CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE";
  issue("ca", "ca");
  issue("stranger", "stranger");
  issue("server", "server", `${signed} -addext subjectAltName=IP:127.0.0.1`);
  issue("client", "certified", signed);
  writeFileSync(join(folder, "ca.cnf"), "[ca]\ndefault_ca = own\n[own]\ndatabase = index\n");
  revoke("server");
  revoke("client");
  return {
    path: (file) => join(folder, file),
    text: (file) => readFileSync(join(folder, file), "utf8"),
    remove: () => rmSync(folder, { recursive: true }),
  };
}
