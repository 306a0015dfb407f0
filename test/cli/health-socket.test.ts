import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { get } from "node:http";
import { join } from "node:path";
import { expect, test } from "vitest";
import { carillon, ROOT } from "../support/command.js";
import { startRedis, temporaryFolder } from "../support/redis.js";

async function setUp() {
  const [{ url }, socketPath] = [await startRedis(), join(temporaryFolder(), "health.sock")];
  const env = { BROKER: url, CARILLON_HEALTH_SOCKET: socketPath };
  return {
    socketPath,
    status: async () => (await once(get({ socketPath, path: "/readyz" }), "response"))[0].resume().statusCode,
    async start() {
      const worker = carillon(["worker", `${ROOT}examples/tasks.mjs`], { env });
      await worker.says(/worker started/);
      return worker;
    },
  };
}

test("a worker takes over the socket of a killed one, and leaves that of a living one alone", async () => {
  const { start, status } = await setUp();
  await (await start()).stop("SIGKILL");
  await start();
  expect(await status()).toBe(200);
  expect((await (await start()).stop()).status).toBe(0);
  expect(await status()).toBe(200);
});

test("a file that is no socket is kept, and the worker starts with a warning", async () => {
  const { start, socketPath } = await setUp();
  writeFileSync(socketPath, "mine");
  const worker = await start();
  await worker.says(/cannot listen on CARILLON_HEALTH_SOCKET/);
  await worker.stop();
  expect(readFileSync(socketPath, "utf8")).toBe("mine");
});
