// Runs `carillon serve --no-http` as a process of its own.
import { fork } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { now } from "../pacing.js";

const COMMAND = new URL("../../dist/cli/main.js", import.meta.url);
const GAUGE = new URL("gauge.js", import.meta.url);

/** Resolves when it leads. It sees no config.yml and none of the caller's variables. */
export async function serve(server, execArgv, environment = {}) {
  const startedAt = now();
  const child = fork(COMMAND, ["serve", "--no-http", "--broker", server.url], {
    cwd: server.folder,
    env: { CARILLON_LOG_FORMAT: "json", ...environment },
    execArgv: ["--import", GAUGE.href, ...execArgv],
    silent: true,
  });
  const closed = once(child, "close");
  let lastLine = "";
  const ended = closed.then(() => Promise.reject(new Error(`carillon serve has ended: ${lastLine}`)));
  const leading = new Promise((resolve) => {
    for (const input of [child.stdout, child.stderr])
      createInterface({ input }).on("line", (line) => {
        lastLine = line;
        if (line.includes('"leading"')) resolve();
      });
  });
  await Promise.race([leading, ended]);
  return {
    startUpMs: now() - startedAt,
    async usage() {
      child.send("usage");
      const [usage] = await Promise.race([once(child, "message"), ended]);
      return usage;
    },
    async stop() {
      child.kill("SIGTERM");
      await closed;
    },
  };
}
