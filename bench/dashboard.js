// Starts `carillon serve` on the benchmark's Redis and opens Chromium. Both end with this process.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { fileURLToPath } from "node:url";
import { chromium } from "playwright-core";

/** Resolves to the dashboard's origin. `server` is from `startRedis`, and `variables` are further settings. */
export async function serve(server, variables = {}) {
  const command = fileURLToPath(new URL("../dist/cli/main.js", import.meta.url));
  const child = spawn(process.execPath, [command, "serve", "--port", "0", "--broker", server.url], {
    cwd: server.folder,
    env: { CARILLON_PROTOCOL: "node", ...variables },
    stdio: ["ignore", "pipe", "inherit"],
  });
  process.on("exit", () => child.kill("SIGKILL"));
  for (let said = ""; ; ) {
    said += await once(child.stdout, "data");
    const [, origin] = /"url":"(http:[^"]+)"/.exec(said) ?? [];
    if (origin) return origin;
  }
}

export function openChromium() {
  const executablePath = process.env.PATH.split(delimiter)
    .map((folder) => join(folder, "chromium"))
    .find(existsSync);
  return chromium.launch({ executablePath });
}
