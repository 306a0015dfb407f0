import { cpSync, existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { expect, test } from "vitest";
import { freshClone } from "./support/clone.js";
import { launch, ROOT, succeed } from "./support/command.js";
import { QUIET, runMainJob } from "./support/package.js";
import { startRedis, temporaryFolder, testPort } from "./support/redis.js";

test("installed from a git URL, the package runs a schedule", async () => {
  const cwd = temporaryFolder();
  writeFileSync(join(cwd, "package.json"), "{}");
  await succeed("npm", ["install", `git+file://${await freshClone()}`, ...QUIET], { cwd });
  await runMainJob(cwd);
});

test("importing the library loads neither the command nor a server, and installs no signal handler", async () => {
  const program = `
    const { createRequire } = await import("node:module");
    await import("./dist/index.js");
    const loaded = Object.keys(createRequire(process.cwd() + "/").cache).map((path) => /node_modules.([^/]+)/.exec(path)?.[1]);
    console.log(JSON.stringify([[...new Set(loaded)], process.eventNames().filter((name) => /^SIG/.test(String(name)))]));`;
  const [packages, signals] = JSON.parse(
    await succeed(process.execPath, ["--input-type=module", "-e", program], { cwd: ROOT }),
  );
  expect(packages).toContain("ioredis");
  expect([packages.filter((name) => /commander|fastify|pino|yaml/.test(name)), signals]).toEqual([[], []]);
});

test("the Dockerfile's steps, replayed in empty folders, give an image that is healthy as a scheduler and as a worker", async () => {
  const context = await freshClone();
  const stages = new Map();
  const image = {};
  const variables = {};
  let root;
  let cwd;
  for (const [, instruction, rest] of readFileSync(join(context, "Dockerfile"), "utf8").matchAll(/^([A-Z]+) (.*)$/gm)) {
    const words = rest.split(" ");
    if (instruction === "FROM") {
      root = temporaryFolder();
      stages.set(words[2], root);
    } else if (instruction === "WORKDIR") {
      cwd = join(root, rest);
      mkdirSync(cwd, { recursive: true });
    } else if (instruction === "COPY") {
      const from = words[0].startsWith("--from=") ? stages.get(words.shift().slice("--from=".length)) : context;
      const to = words.pop();
      for (const source of words) {
        cpSync(join(from, source), join(cwd, to, to.endsWith("/") ? basename(source) : ""), {
          recursive: true,
          verbatimSymlinks: true,
        });
      }
    } else if (instruction === "RUN") await succeed("sh", ["-c", rest], { cwd });
    else if (instruction === "ENV") Object.assign(variables, Object.fromEntries([rest.split("=")]));
    else image[instruction] = rest;
  }
  expect([stages.size, image.USER]).toEqual([2, "node"]);
  const has = (name) => existsSync(join(cwd, "node_modules", name));
  expect([has("@aws-sdk/client-sqs"), has("vitest")]).toEqual([true, false]);
  const [program, ...entry] = JSON.parse(image.ENTRYPOINT);
  const [checker, ...check] = JSON.parse(/CMD (.*)/.exec(image.HEALTHCHECK)[1]);
  const statusOf = async (env) => (await launch(checker, check, { env }).ended).status;
  expect(variables.CARILLON_HEALTH_SOCKET).toMatch(/^\/dev\/shm\//);
  for (const [command, started] of [
    [JSON.parse(image.CMD), /leading/],
    [["worker", "examples/tasks.mjs"], /worker started/],
  ]) {
    const redis = await startRedis();
    const socket = join(temporaryFolder(), "health.sock");
    const env = { BROKER: redis.url, CARILLON_HTTP_PORT: String(await testPort()), CARILLON_HEALTH_SOCKET: socket };
    expect(await statusOf(env), "before the start").toBe(1);
    const running = launch(program, [...entry, ...command], { cwd, env, stopWith: "SIGKILL" });
    await running.says(started);
    expect(await statusOf(env), command[0]).toBe(0);
    await redis.kill();
    expect(await statusOf(env), "without Redis").toBe(1);
  }
});
