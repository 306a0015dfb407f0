// It makes its certificate with openssl, which the core suite does without.
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { task } from "../../../src/index.js";
import { makeCertificate } from "../../support/certificates.js";
import { reply, startService } from "../../support/service.js";
import { world } from "../../support/world.js";

test("over TLS, the service's certificate is checked, and a client's is sent", async () => {
  const { tls } = await makeCertificate();
  const [cert, key] = [readFileSync(tls.cert), readFileSync(tls.key)];
  const { origin: url } = await startService((_, response) => reply(response, 200, "ok"), {
    cert,
    key,
    ca: cert,
    requestCert: true,
  });
  const w = await world({ targets: { web: { protocol: "http", url, tls }, plain: { protocol: "http", url } } });
  expect(await w.run(task("a", [], { target: "web" }))).toBe("ok");
  await expect(w.run(task("a", [], { target: "plain" }))).rejects.toThrow("self-signed certificate");
  const findings = (await w.app.admin.diagnose()).filter(
    ({ topic, level }) => topic.endsWith("URL") && level !== "warning",
  );
  expect(findings.map(({ level }) => level)).toEqual(["ok", "failure"]);
});
