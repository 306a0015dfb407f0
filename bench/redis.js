// Starts the benchmark's own Redis server, which ends with this process.
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { findServerBinary } from "../dist/local/server-binary.js";
import { freePort, LOOPBACK, startServer } from "../dist/local/server-process.js";

export async function startRedis({ hasAppendOnlyFile }) {
  const binary = await findServerBinary((folder) => console.error(`Unpacking Redis into ${folder}`));
  const folder = mkdtempSync(join(tmpdir(), "carillon-bench-"));
  const port = await freePort();
  const settings = ["--save", "", "--appendonly", hasAppendOnlyFile ? "yes" : "no"];
  const server = await startServer(binary, ["--port", String(port), "--dir", folder, ...settings]);
  const exited = once(server, "exit");
  process.on("exit", () => {
    server.kill("SIGKILL");
    rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
  });
  return {
    url: `redis://${LOOPBACK}:${port}`,
    folder,
    settings,
    async stop() {
      server.kill("SIGKILL");
      await exited;
    },
  };
}
