import { expect, test } from "vitest";
import { makeCertificate } from "../support/certificates.js";
import { testPort } from "../support/redis.js";
import { add, arithmetic, world } from "../support/world.js";

test("rediss:// works with a trusted certificate, and refuses one that is not", async () => {
  const [{ tls, serverArgs }, port] = [await makeCertificate(), await testPort()];
  const w = await world({ lead: false, redisArgs: ["--tls-port", String(port), ...serverArgs] });
  const broker = `rediss://127.0.0.1:${port}`;
  await expect(w.connect({ broker, redis: { readTimeout: 1 } })).rejects.toThrow(/self.signed certificate/);
  const app = await w.connect({ broker, tls });
  await Promise.all([app.scheduler().start(), app.worker({ tasks: arithmetic }).start()]);
  expect(await w.run(add(1, 2))).toBe(3);
});
