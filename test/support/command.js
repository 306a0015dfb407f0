import { spawn } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { onTestFinished } from "vitest";
import { QUICK_COMMAND } from "./quick-build.js";
import { until } from "./wait.js";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
export const CLI = `${ROOT}dist/cli/main.js`;

/** Without whatever could point a command at a Redis that the test did not start. */
const inherited = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^(CARILLON_|REDIS_|BROKER$|LOCK$|RESULT|DEFAULT_QUEUE$)/.test(name)),
);

/** Starts a program, which is stopped when the test ends. */
export function launch(program, args, { cwd, env, stopWith = "SIGTERM" } = {}) {
  // Our own Node programs reach only loopback, so they are spared the time of reading the machine's extra certificates.
  const spared = program === process.execPath ? { NODE_EXTRA_CA_CERTS: undefined } : {};
  const child = spawn(program, args, {
    cwd,
    env: { ...inherited, ...spared, ...env },
    stdio: ["ignore", "pipe", "pipe"],
  });
  const handle = { pid: child.pid, stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"]) {
    child[name].setEncoding("utf8").on("data", (text) => {
      handle[name] += text;
    });
  }
  let hasEnded = false;
  const ended = once(child, "close").then(([status]) => {
    hasEnded = true;
    return { status, stdout: handle.stdout, stderr: handle.stderr };
  });
  const stop = (signal = stopWith) => {
    child.kill(signal);
    child.kill("SIGCONT");
    return ended;
  };
  onTestFinished(async () => {
    const timer = setTimeout(() => child.kill("SIGKILL"), 10_000);
    await stop();
    clearTimeout(timer);
  });
  return Object.assign(handle, {
    ended,
    stop,
    /** False once the program has ended. */
    signal: (name) => child.kill(name),
    /** Resolves to the first match in its output. */
    says: (pattern) =>
      until(() => {
        const match = pattern.exec(handle.stdout + handle.stderr);
        if (!match && hasEnded)
          throw new Error(`${program} ended without ${pattern}:\n${handle.stdout}${handle.stderr}`);
        return match;
      }),
  });
}

/** Runs a program that has to succeed, and resolves to its standard output. */
export async function succeed(program, args, options) {
  const { status, stdout, stderr } = await launch(program, args, options).ended;
  if (status !== 0) throw new Error(`${program} ${args.join(" ")} ended with ${status}:\n${stdout}${stderr}`);
  return stdout;
}

/** The built command, by default in a folder that has no config.yml. */
export const carillon = (args, options) =>
  launch(process.execPath, [QUICK_COMMAND, ...args], { cwd: `${ROOT}test/support`, ...options });
