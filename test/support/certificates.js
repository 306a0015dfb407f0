import { execFile } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import { temporaryFolder } from "./redis.js";

/** A self-signed certificate for loopback, which serves as the authority, the server's and the client's. */
export async function makeCertificate(folder = temporaryFolder()) {
  const [cert, key] = [join(folder, "cert.pem"), join(folder, "key.pem")];
  const subject = ["-subj", "/CN=localhost", "-addext", "subjectAltName=DNS:localhost,IP:127.0.0.1"];
  await promisify(execFile)("openssl", [
    "req",
    "-x509",
    "-newkey",
    "rsa:2048",
    "-nodes",
    "-days",
    "2",
    "-keyout",
    key,
    "-out",
    cert,
    ...subject,
  ]);
  return {
    tls: { ca: cert, cert, key },
    serverArgs: ["--tls-cert-file", cert, "--tls-key-file", key, "--tls-ca-cert-file", cert],
  };
}
