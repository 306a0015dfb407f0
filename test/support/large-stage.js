// A Redis and a `serve` with a heap of 512 MB, for the large cases. It runs on the build, in a test or in a plain script.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { Carillon } from "../../dist/index.js";
import { startSingle } from "./topologies.js";
import { until } from "./wait.js";

const CLI = fileURLToPath(new URL("../../dist/cli/main.js", import.meta.url));

/** `onEnd` registers a clean-up. `settings` go into the configuration of `serve`. */
export async function largeStage({ onEnd, binary, settings }) {
  const { redis, options, servers } = await startSingle({ onEnd, binary, args: ["--appendonly", "no"] });
  const config = join(servers[0].folder, "config.json");
  const targets = { python: { protocol: "celery" } };
  writeFileSync(config, JSON.stringify({ broker: options.broker, targets, log_format: "json", ...settings }));
  const app = await Carillon.connect({ broker: options.broker, targets, redis: { readTimeout: "60s" } });
  onEnd(() => app.close());

  let serve;
  const stage = {
    app,
    redis,
    /** What `serve` has logged, but for the ends of runs, which are counted. */
    lines: [],
    runsEnded: 0,
    async start() {
      const args = ["--max-old-space-size=512", CLI, "serve", "--port", "0", "--config", config];
      const child = spawn(process.execPath, args, { env: {}, stdio: ["ignore", "pipe", "inherit"] });
      const first = stage.lines.length;
      serve = { child, ended: once(child, "close") };
      stage.pid = child.pid;
      let rest = "";
      child.stdout.setEncoding("utf8").on("data", (text) => {
        const lines = (rest + text).split("\n");
        rest = lines.pop();
        for (const line of lines) {
          if (/"msg":"run (?:succeeded|failed)"/.test(line)) stage.runsEnded++;
          else stage.lines.push(JSON.parse(line));
        }
      });
      await stage.until(() => stage.lines.slice(first).some(({ msg }) => msg === "leading"));
      serve.url = stage.lines.findLast(({ url }) => url).url;
    },
    async stop() {
      const { child, ended } = serve ?? {};
      serve = undefined;
      child?.kill("SIGKILL");
      await ended;
    },
    /** Rejects as soon as `serve` has died. */
    until: (check) =>
      until(() => {
        if (serve && (serve.child.exitCode ?? serve.child.signalCode) !== null) throw new Error("serve has died");
        return check();
      }),
    async call(method, path, body) {
      const response = await fetch(serve.url + path, { method, body });
      return { status: response.status, text: await response.text() };
    },
    /** How often Redis has run a command, in scripts too. */
    calls: async (command) =>
      Number(new RegExp(`cmdstat_${command}:calls=(\\d+)`).exec(await redis.info("commandstats"))?.[1] ?? 0),
  };
  onEnd(() => stage.stop());
  await stage.start();
  return stage;
}
