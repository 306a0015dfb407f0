import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Redis } from "ioredis";
import { inject, onTestFinished } from "vitest";
import { freePort, startServer } from "../../src/local/server-process.js";

export function temporaryFolder() {
  const folder = mkdtempSync(join(tmpdir(), "carillon-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  return folder;
}

const handedOut = new Set();

/**
 * A free port below the range from which the system serves outgoing connections, in a block that belongs to this test
 * process. Nothing can then take it between this call and its use, or while its server restarts.
 */
export async function testPort() {
  const first = 10_000 + (Number(process.env.VITEST_POOL_ID ?? 0) % 20) * 500;
  for (;;) {
    const port = first + Math.floor(Math.random() * 500);
    if (handedOut.has(port) || (await freePort(port)) !== port) continue;
    handedOut.add(port);
    onTestFinished(() => handedOut.delete(port));
    return port;
  }
}

/** A redis-server for the current test alone. `args` may be a function of its folder. */
export async function startRedis(args = [], { password, configFile } = {}) {
  const [folder, port] = [temporaryFolder(), await testPort()];
  const own = ["--port", String(port), "--dir", folder, "--save", "", ...(password ? ["--requirepass", password] : [])];
  const all = [
    ...(configFile ? [configFile(folder)] : []),
    ...own,
    ...(typeof args === "function" ? args(folder) : args),
  ];
  let child = await startServer(inject("redisBinary"), all);
  const redis = new Redis({
    host: "127.0.0.1",
    port,
    password,
    protocol: 2,
    enableReadyCheck: !all.includes("--rename-command"),
    retryStrategy: () => 20,
    maxRetriesPerRequest: null,
  });
  redis.on("error", () => {});
  const kill = async () => {
    if (child.exitCode === null && child.signalCode === null && child.kill("SIGKILL")) await once(child, "exit");
  };
  onTestFinished(async () => {
    redis.disconnect();
    await kill();
  });
  return {
    folder,
    port,
    redis,
    url: `redis://127.0.0.1:${port}`,
    kill,
    async restart() {
      await kill();
      child = await startServer(inject("redisBinary"), all);
    },
    async now() {
      const [seconds, microseconds] = await redis.time();
      return seconds * 1000 + Math.floor(microseconds / 1000);
    },
  };
}

export const DURABLE = ["--appendonly", "yes", "--appendfsync", "always"];
