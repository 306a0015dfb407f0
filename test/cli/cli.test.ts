import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { carillon, ROOT } from "../support/command.js";
import { startRedis, temporaryFolder } from "../support/redis.js";
import { until } from "../support/wait.js";
import { add, arithmetic, QUEUE, world } from "../support/world.js";

const TASKS = `${ROOT}examples/tasks.mjs`;
const on =
  ({ url }) =>
  (...args) =>
    carillon([...args, "--broker", url]).ended;

test("schedule, list, show, runs, status and cancel, for people and as JSON", async () => {
  const w = await world({ tasks: arithmetic });
  const run = on(w);
  const json = async (...args) => JSON.parse((await run(...args, "--json")).stdout);
  const workflow = "{chord: [{task: add, args: [1, 1]}, {task: add, args: [5, 5]}], callback: {task: multiply}}";
  expect(await run("schedule", "--run", workflow, "--code", "007", "--wait", "30s")).toMatchObject({
    status: 0,
    stdout: "20\n",
  });
  const { next } = await json(
    "schedule",
    "add",
    "1",
    "-2",
    "--code",
    "daily",
    "--cron",
    "0 6 29 2 *",
    "--timezone",
    "Europe/Berlin",
  );
  expect(next).toMatch(/-02-29T05:00:00.000Z$/);
  expect(await json("list")).toEqual([
    { code: "daily", cron: "0 6 29 2 *", timezone: "Europe/Berlin", run: add(1, -2), next },
  ]);
  expect((await run("list")).stdout).toMatch(/daily +0 6 29 2 \* \(Europe\/Berlin\) .* add\(1, -2\)/);
  expect((await run("show", "007")).stdout).toMatch(/multiply +vecna_tasks +SUCCESS +1 +20/);
  expect(await json("runs", "007")).toMatchObject([{ state: "SUCCESS", result: 20 }]);
  expect(await json("status")).toMatchObject({ leader: { term: 1 }, schedules: 1, next });
  expect(await json("cancel", "daily")).toEqual({ found: true, withdrawn: 0, running: 0 });
});

test("large integers keep their digits on the way in and out", async () => {
  const w = await world({ tasks: arithmetic });
  const big = "185135722552891243";
  for (const way of [
    ["echo", big],
    ["echo", "--args", `[${big}]`],
    ["--run", `{"task":"echo","args":[${big}]}`],
  ]) {
    expect((await on(w)("schedule", ...way, "--wait", "30s", "--json")).stdout).toContain(`"result":${big}}`);
  }
});

test("the exit status is 1 for what fails or is not found, and 2 for bad input, which stores nothing", async () => {
  const w = await world({ lead: false });
  const cases = [
    [["cancel", "nothing"], 1, "Nothing is scheduled"],
    [["show", "nothing"], 1, 'no schedule or run has the code "nothing"'],
    [["runs", "nothing"], 1, "no schedule or run"],
    [["schedule", "a", "--every", "90"], 2, "every: 90 has no unit"],
    [["schedule", "a", "--cron", "0 0 30 2 *"], 2, "never fires"],
    [["schedule", "a", "[1,"], 2, "args[0]: begins like JSON"],
    [["schedule"], 2, "name a task"],
    [["worker", "missing.mjs"], 2, "does not exist"],
    [["list", "--config", "missing.yml"], 2, "missing.yml: cannot be read: there is no such file"],
    [["lst"], 2, "unknown command"],
  ];
  for (const [args, status, text] of cases) {
    const result = await on(w)(...args);
    expect([args, result.status, result.stdout + result.stderr]).toEqual([args, status, expect.stringContaining(text)]);
  }
  expect(await w.redis.dbsize()).toBe(0);
});

test("next needs no Redis, and the host's zone does not leak in", async () => {
  const args = ["next", "30 16 * * *", "--after", "2026-09-14", "--count", "1", "--json"];
  const next = async (...more) =>
    JSON.parse((await carillon([...args, ...more], { env: { TZ: "Asia/Tokyo" } }).ended).stdout).next;
  expect(await next("--timezone", "America/New_York")).toEqual(["2026-09-14T20:30:00.000Z"]);
  expect(await next()).toEqual(["2026-09-14T16:30:00.000Z"]);
});

test("users' text cannot drive the terminal", async () => {
  const w = await world({ lead: false });
  await w.app.schedule({ code: "a\u001b[2J\nb", in: "1h", run: add(1) });
  expect((await on(w)("list")).stdout).toContain("a\\u001b[2J\\nb");
});

test("a password reaches no log and no reply", async () => {
  const { port } = await startRedis([], { password: "hunter2" });
  const config = join(temporaryFolder(), "config.yml");
  writeFileSync(config, 'broker: "redis://:hunter2@host\nlock: [');
  const serve = carillon(["serve", "--broker", `redis://hunter2@127.0.0.1:${port}`], {
    env: { CARILLON_LOG_LEVEL: "debug" },
  });
  await serve.says(/leading/);
  const results = await Promise.all([
    serve.stop(),
    ...[
      ["status", "--broker", `redis://:hunter2-wrong@127.0.0.1:${port}`],
      ["status", "--broker", "redis://:hunter2@127.0.0.1:port"],
      ["status", "--brokr=redis://:hunter2@host"],
      ["status", "--config", config],
    ].map((args) => carillon(args).ended),
  ]);
  expect(results.map(({ status }) => status)).toEqual([0, 1, 2, 2, 2]);
  expect(results[1].stderr).toContain("WRONGPASS");
  expect(JSON.stringify(results)).not.toContain("hunter2");
});

test("worker finishes its running task on a signal", async () => {
  const w = await world();
  const module = join(temporaryFolder(), "tasks.cjs");
  writeFileSync(
    module,
    'module.exports = { slow: () => new Promise((done) => { process.once("SIGUSR2", () => done("finished")); console.log("began"); }) };',
  );
  const worker = carillon(["worker", module, "--broker", w.url]);
  const { code } = await w.app.send({ task: "slow" });
  await worker.says(/began/);
  worker.signal("SIGTERM");
  await worker.says(/stopping/);
  await w.app.send({ task: "slow" });
  await w.depth(1);
  worker.signal("SIGUSR2");
  expect([await w.app.result(code), (await worker.ended).status, await w.redis.llen(QUEUE)]).toEqual([
    "finished",
    0,
    1,
  ]);
});

describe("with no broker", () => {
  const serverIn = (cwd) => Number(readFileSync(join(cwd, ".carillon/redis.pid"), "utf8"));

  test("serve runs a Redis that other commands find, stops it, and goes on where it was", async () => {
    const cwd = temporaryFolder();
    writeFileSync(
      join(cwd, "config.yml"),
      "schedules:\n  - { code: kept, every: 1h, run: { task: add } }\n  - { code: gone, every: 1h, run: { task: add } }",
    );
    const run = (...args) => carillon(args, { cwd }).ended;
    expect(await run("list")).toMatchObject({ status: 1, stderr: expect.stringContaining("carillon serve") });
    const first = carillon(["serve", "--worker", TASKS], { cwd });
    await first.says(/redis:\/\/127\.0\.0\.1:\d+[\s\S]*worker started/);
    expect((await run("schedule", "add", "2", "3", "--wait", "30s")).stdout).toBe("5\n");
    await run("cancel", "gone");
    const [before, pid] = [await run("list"), serverIn(cwd)];
    expect(before.stdout).toMatch(/^CODE.*\nkept .*\n$/);
    expect((await first.stop("SIGINT")).status).toBe(0);
    expect(() => process.kill(pid, 0)).toThrow();
    await carillon(["serve"], { cwd }).says(/leading/);
    expect(await run("list")).toEqual(before);
  });

  test("two that start at once share one Redis, and one that was left behind is taken over", async () => {
    const cwd = temporaryFolder();
    const pair = [carillon(["serve"], { cwd }), carillon(["serve"], { cwd })];
    const urls = await Promise.all(
      pair.map(async (serve) => (await serve.says(/(redis:[^"]+)[\s\S]*(leading|standing by)/))[1]),
    );
    expect(urls[0]).toBe(urls[1]);
    const pid = serverIn(cwd);
    await Promise.all(pair.map((serve) => serve.stop("SIGKILL")));
    const heir = carillon(["serve"], { cwd });
    await heir.says(/leading/);
    expect(serverIn(cwd)).toBe(pid);
    await heir.stop();
    await until(() => !existsSync(join(cwd, ".carillon/redis.pid")));
  });

  test("where no Redis can be had, it says how to get one", async () => {
    const cwd = temporaryFolder();
    const { status, stderr } = await carillon(["serve"], { cwd, env: { PATH: cwd, XDG_CACHE_HOME: cwd } }).ended;
    expect([status, stderr]).toEqual([
      1,
      expect.stringMatching(/no redis-server or valkey-server on PATH. To get one: \w/),
    ]);
  });
});
