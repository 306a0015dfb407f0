import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { chain, defineTasks, group, task, validated } from "../../src/index.js";
import { carillon } from "../support/command.js";
import { temporaryFolder } from "../support/redis.js";
import { range, until } from "../support/wait.js";
import { add, arithmetic, keys, QUEUE, world } from "../support/world.js";

const many = (count, name, options) => range(count).map((n) => task(name, [n], options));

/** A handler that runs until its signal is aborted. */
function patient() {
  const seen = { began: 0, reasons: [] };
  const handler = (_, { signal }) =>
    new Promise((_, reject) => {
      seen.began++;
      signal.addEventListener("abort", () => reject(seen.reasons.push(signal.reason.code)));
    });
  return Object.assign(seen, { handler });
}

describe.each(["vecna", "celery"])("on %s", (protocol) => {
  test("cancelling a running task aborts its signal, and the run ends CANCELED", async () => {
    const wait = patient();
    const w = await world({ protocol, tasks: { wait: wait.handler, ...arithmetic } });
    const { code } = await w.app.send(chain(task("wait", [], { retries: 3 }), add(1)));
    await until(() => wait.began);
    expect(await w.app.cancel(code)).toEqual({ found: true, withdrawn: 0, running: 1 });
    await until(() => wait.reasons.length);
    await w.run(add(1));
    expect([wait.reasons, wait.began, (await w.latest(code)).state]).toEqual([["RUN_CANCELED"], 1, "CANCELED"]);
  });

  test("a timeout aborts the signal", async () => {
    const wait = patient();
    const w = await world({ protocol, tasks: { wait: wait.handler } });
    await expect(w.run(task("wait", [], { timeout: "1s" }))).rejects.toThrow(/timed out|time limit/);
    expect(await until(() => wait.reasons[0])).toBe("TIMEOUT");
  });

  test("retryIn uses up no retries, giveUp ignores those that are left, and neither is a dead letter", async () => {
    const tasks = {
      later: (_, { attempt, retryIn }) =>
        attempt < 3 ? retryIn(20, "not yet") : attempt === 3 ? arithmetic.fail([]) : attempt,
      never: (_, { giveUp }) => giveUp("card is invalid"),
      circular: () => globalThis,
    };
    const w = await world({ protocol, tasks });
    const backoff = { type: "fixed", delay: 0 };
    expect(await w.run(task("later", [], { retries: 1, backoff }))).toBe(4);
    for (const [name, error] of [
      ["never", "card is invalid"],
      ["circular", "the handler ran, but its result"],
    ]) {
      const { code } = await w.app.send(task(name, [], { retries: 5, backoff }));
      await expect(w.app.result(code)).rejects.toThrow(error);
      expect((await w.latest(code)).steps[0].attempts).toBe(1);
    }
    expect(await w.app.deadLetters().list()).toEqual([]);
  });
});

test("on Celery's protocol a Node handler takes and returns any JSON, with kwargs, by priority", async () => {
  const w = await world({ protocol: "celery" });
  const order = [];
  const value = { nested: [{}, [], null, 2n ** 70n], at: new Date(0), bytes: Buffer.from([255]) };
  const { code } = await w.app.send(
    group([9, 0, 5].map((priority) => task("echo", [value], { kwargs: { priority }, priority }))),
  );
  await w.depth(1, "celery");
  await w.app
    .worker({ concurrency: 1, tasks: { echo: ([given], { kwargs }) => order.push(kwargs.priority) && given } })
    .start();
  expect([await w.app.result(code), order]).toEqual([
    [value, value, value],
    [0, 5, 9],
  ]);
});

test("resources, middleware and hooks come in order, and a hook that throws changes nothing", async () => {
  const w = await world();
  const calls = [];
  const note = (name) => () => void calls.push(name);
  const layer = (name) => async (args, _, next) => {
    calls.push(`${name} in`);
    return `${await next([...args, name])}!`;
  };
  const worker = w.app.worker({
    setup: async () => ({ pool: "open" }),
    teardown: ({ pool }) => calls.push(`closed the ${pool} pool`),
    middleware: [layer("outer"), layer("inner")],
    hooks: {
      beforeTask: () => arithmetic.fail(["hook"]),
      onError: (error) => calls.push(error.message),
      afterTask: note("after"),
    },
    tasks: {
      fail: arithmetic.fail,
      look(args, { resources, logger }) {
        logger.info({ step: 1 }, "looking");
        return [...args, resources.pool].join();
      },
    },
  });
  await worker.start();
  expect(await w.run(task("look", ["a"]))).toBe("a,outer,inner,open!!");
  await expect(w.run(task("fail", ["boom"]))).rejects.toThrow("boom");
  await worker.stop();
  expect(calls).toEqual([
    "outer in",
    "inner in",
    "after",
    "outer in",
    "inner in",
    "boom",
    "after",
    "closed the open pool",
  ]);
  expect(await w.log.seen(/looking/)).toMatchObject({ task: "look", step: 1, id: expect.any(String) });
});

test("while beforeConsume says no, nothing is taken", async () => {
  const w = await world();
  let asked = 0;
  const { code } = await w.app.send(add(1));
  await w.depth(1);
  const depths = [];
  const beforeConsume = async () => depths.push(await w.redis.llen(QUEUE)) && ++asked > 2;
  await w.app.worker({ tasks: arithmetic, hooks: { beforeConsume } }).start();
  expect([await w.app.result(code), depths.slice(0, 3)]).toEqual([1, [1, 1, 1]]);
});

test("a task name's own concurrency holds, and its backlog keeps no other task waiting", async () => {
  const w = await world();
  let [running, most] = [0, 0];
  let open;
  const gate = new Promise((resolve) => {
    open = resolve;
  });
  const narrow = async ([n]) => {
    most = Math.max(most, ++running);
    await gate;
    running--;
    return n;
  };
  await w.app
    .worker({ concurrency: 4, limits: { narrow: { concurrency: 2 } }, tasks: { narrow, ...arithmetic } })
    .start();
  const { code } = await w.app.send(group(many(60, "narrow")));
  await until(() => running === 2);
  expect(await w.run(add(1, 2))).toBe(3);
  open();
  expect([await w.app.result(code), most]).toEqual([range(60), 2]);
});

test("a rate limit holds across workers", async () => {
  const w = await world();
  const monitor = await w.redis.monitor();
  monitor.on("error", () => {});
  const granted = [];
  monitor.on(
    "monitor",
    (_, [command, key, at]) => command === "LPUSH" && key === keys.rate("call") && granted.push(Number(at)),
  );
  const startedAt = [];
  const options = {
    concurrency: 3,
    limits: { call: { rate: { max: 4, per: 150 } } },
    tasks: { call: async () => startedAt.push(await w.now()) },
  };
  for (const _ of range(2)) await (await w.connect()).worker(options).start();
  await w.run(group(many(14, "call")));
  await until(() => granted.length === 14);
  monitor.disconnect();
  expect(granted.slice(4).filter((at, index) => at - granted[index] < 150)).toEqual([]);
  expect(startedAt.sort().filter((at, index) => at < granted[index])).toEqual([]);
});

test.each([
  [["b", "a"], "bbbbbbbbaaaaaaaa"],
  [{ a: 3, b: 1 }, "aabaaabaaabbbbbb"],
])("the queues %j are read in this order: %s", async (queues, expected) => {
  const w = await world();
  const { code } = await w.app.send(group(many(8, "note", { queue: "a" }), many(8, "note", { queue: "b" })));
  await w.depth(8, "b");
  let order = "";
  const note = (_, { queue }) => {
    order += queue;
  };
  await w.app.worker({ concurrency: 1, queues, tasks: { note } }).start();
  await w.app.result(code);
  expect(order).toBe(expected);
});

test("when the time to stop is up, a running task is aborted and put back, and a second stop can bring that forward", async () => {
  const w = await world();
  const wait = patient();
  const worker = w.app.worker({
    stopTimeout: "1h",
    tasks: { wait: wait.handler, deaf: () => new Promise(() => wait.began++) },
  });
  await worker.start();
  const { code } = await w.app.send(group(task("wait"), task("deaf")));
  await until(() => wait.began === 2);
  await Promise.all([worker.stop(), worker.stop({ timeout: 0 })]);
  expect([wait.reasons, await w.redis.llen(QUEUE)]).toEqual([["CLOSED"], 2]);
  await w.app.worker({ tasks: { wait: (_, { attempt }) => attempt, deaf: () => "heard" } }).start();
  expect(await w.app.result(code)).toEqual([1, "heard"]);
});

test("a second signal stops the worker command at once", async () => {
  const w = await world();
  const module = join(temporaryFolder(), "tasks.mjs");
  writeFileSync(
    module,
    'export default { stopTimeout: "1h", tasks: { stuck: () => new Promise(() => console.log("began")) } };',
  );
  const worker = carillon(["worker", module, "--broker", w.url]);
  await w.app.send(task("stuck"));
  await worker.says(/began/);
  await until(() => !worker.signal("SIGINT"));
  expect((await worker.ended).status).toBe(1);
});

test("declared tasks are validated when they are built and when they arrive", async () => {
  const tasks = defineTasks({
    charge: validated(z.tuple([z.string().trim(), z.number().positive()]), ([who, sum]) => `${who}: ${sum}`),
  });
  const w = await world({ tasks: tasks.handlers });
  expect(await w.run(tasks.task("charge", [" eu ", 5]))).toBe("eu: 5");
  expect(() => tasks.task("charge", ["eu", -5])).toThrow(/^args\[1\]: /);
  expect(() => tasks.task("chrage", [])).toThrow('did you mean "charge"');
  await expect(w.run(tasks.step("charge", ["eu"], { retries: -1 }))).rejects.toThrow(/^args/);
});

describe("command tasks", () => {
  const node = (script, more) => ({ run: [process.execPath, "-e", script], ...more });

  test("arguments go in as JSON and never through a shell; the output, capped, is the result; the status is the outcome", async () => {
    const w = await world({ protocol: "celery" });
    const commands = {
      cat: { run: ["cat"] },
      flood: node('process.stdout.write("é".repeat(1e6))', { maxOutput: 5 }),
      fail: node("console.error(process.env.WHY, process.env.CARILLON_TASK_ATTEMPT); process.exit(3)", {
        env: { WHY: "no disk" },
      }),
      leaves: { run: ["sh", "-c", "sleep 3 & echo ok"] },
      absent: { run: ["/no/such/program"] },
    };
    await w.app.worker({ commands }).start();
    expect(await w.run(task("cat", ["$(exit 1); `x`", 2n ** 70n], { kwargs: { a: 1 } }))).toBe(
      '["$(exit 1); `x`",1180591620717411303424,{"a":1}]',
    );
    expect(await w.run(task("flood", ["x".repeat(500_000)]))).toBe("éé");
    await expect(w.run(task("fail"))).rejects.toThrow("exited with status 3: no disk 1");
    expect(await w.run(task("leaves"))).toBe("ok");
    await expect(w.run(task("absent"))).rejects.toThrow("/no/such/program could not be started");
  });

  test.each(["cancel", "timeout"])("a %s ends the whole process group, though it ignores SIGTERM", async (cause) => {
    const [w, cwd] = [await world(), temporaryFolder()];
    const script = "trap '' TERM; sleep 600 & echo $$ $! > pids.tmp; mv pids.tmp pids; wait";
    writeFileSync(
      join(cwd, "config.yml"),
      `worker:\n  commands:\n    hang: { run: [sh, -c, "${script}"], max_output: 10 }`,
    );
    await carillon(["worker", "--broker", w.url], { cwd }).says(/worker started/);
    const { code } = await w.app.send(task("hang", [], cause === "timeout" ? { timeout: "2s" } : {}));
    await until(() => existsSync(join(cwd, "pids")));
    const pids = readFileSync(join(cwd, "pids"), "utf8").trim().split(" ").map(Number);
    if (cause === "cancel") await w.app.cancel(code);
    const isAlive = (pid) => {
      try {
        return (
          process.kill(pid, 0) &&
          (process.platform !== "linux" || !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, "utf8")))
        );
      } catch {
        return false;
      }
    };
    await until(() => !pids.some(isAlive));
    await expect(w.app.result(code)).rejects.toMatchObject({
      code: cause === "cancel" ? "RUN_CANCELED" : "RUN_FAILED",
    });
  });
});
