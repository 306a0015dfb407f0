// Handlers as people write them: ones that hang, block, throw anything, and return anything.
import { writeFileSync } from "node:fs";
import { runInNewContext } from "node:vm";
import { describe, expect, test } from "vitest";
import { chain, task } from "../../src/index.js";
import { carillon } from "../support/command.js";
import { temporaryFolder } from "../support/redis.js";
import { steered } from "../support/steered.js";
import { until } from "../support/wait.js";
import { add, arithmetic, QUEUE, world } from "../support/world.js";

/** A handler that ignores its signal, and ends each call only when the test says so. */
function stubborn() {
  const calls = [];
  return { calls, handler: () => new Promise((finish) => calls.push(finish)) };
}

function moduleOf(source) {
  const path = `${temporaryFolder()}/tasks.mjs`;
  writeFileSync(path, source);
  return path;
}

test("handlers that never settle lose their slots after a timeout or a cancel, which is logged and counted", async () => {
  const w = await world();
  const path = moduleOf("export const hang = () => (console.log('hanging'), new Promise(() => {})), one = () => 1;");
  const worker = carillon(["worker", path, "--concurrency", "2", "--port", "0", "--broker", w.url]);
  const [, url] = await worker.says(/"url":"([^"]+)"[\s\S]*worker started/);
  await w.app.send(task("hang"), { code: "canceled" });
  await w.app.send(task("hang", [], { timeout: "2s" }));
  await worker.says(/hanging[\s\S]*hanging/);
  await w.app.cancel("canceled");
  expect(await w.run(task("one"))).toBe(1);
  for (const reason of ["canceled", "timeout"])
    await worker.says(new RegExp(`"reason":"${reason}","msg":"a handler has not ended 5s after its signal`));
  expect(await (await fetch(`${url}/metrics`)).text()).toContain('carillon_tasks_abandoned_total{task="hang"} 2');
  expect((await worker.stop()).status).toBe(0);
});

test("a handler that blocks the event loop past its lease runs once, and the log names the blocked loop", async () => {
  const w = await world();
  const gate = `${temporaryFolder()}/open`;
  const path = moduleOf(`
    import { existsSync, writeSync } from "node:fs";
    const block = () => {
      writeSync(1, "blocking\\n");
      while (!existsSync(${JSON.stringify(gate)})) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10);
      return 7;
    };
    export default { lease: 400, tasks: { block, one: () => 1 } };`);
  const worker = carillon(["worker", path, "--broker", w.url]);
  await w.app.send(task("block"), { code: "x" });
  await worker.says(/blocking/);
  // It puts the message back, and takes nothing itself.
  await w.app.worker({ tasks: arithmetic, lease: 400, hooks: { beforeConsume: () => false } }).start();
  await w.depth(1);
  writeFileSync(gate, "");
  expect(await w.app.result("x")).toBe(7);
  await worker.says(/"tasks":\["block"\],"msg":"the event loop was blocked/);
  await w.run(task("one"));
  await until(
    async () =>
      (await w.redis.eval("return #redis.call('KEYS', '*:held:*') + redis.call('LLEN', KEYS[1])", 1, QUEUE)) === 0,
  );
  expect(worker.stdout.match(/blocking/g)).toHaveLength(1);
});

describe("while a live Node worker is at work on a task", () => {
  test("it is not lost, however long it takes", async () => {
    const { calls, handler } = stubborn();
    const w = await steered({ overlap: "skip", run: task("slow") }, { lostAfter: "1s", tasks: { slow: handler } });
    await w.due();
    await until(() => calls.length === 1);
    await w.caughtUp((await w.now()) + 2200);
    await w.due();
    await until(async () => (await w.states()).length === 2);
    calls[0](1);
    await until(async () => (await w.states())[0] !== "STARTED");
    expect([await w.states(), calls.length]).toEqual([["SUCCESS", "SKIPPED"], 1]);
    expect(await w.log.seen(/longer than lost_after/)).toMatchObject({ level: "warn", task: "slow" });
  });

  test.each([
    ["skip", ["FAILURE", "SKIPPED"]],
    ["queue", ["FAILURE"]],
  ])("one that has timed out still blocks %s, until it ends", async (overlap, meanwhile) => {
    const { calls, handler } = stubborn();
    const w = await steered({ overlap, run: task("slow", [], { timeout: "1s" }) }, { tasks: { slow: handler } });
    await w.due();
    await expect(w.app.result("x")).rejects.toThrow("timed out");
    await w.due();
    await until(async () => (await w.app.get("x")).next > Date.now());
    await w.caughtUp();
    expect([await w.states(), calls.length]).toEqual([meanwhile, 1]);
    calls[0](1);
    await until(async () => (await w.redis.keys("*:held:*")).length === 0 || calls.length === 2);
    if (overlap === "skip") await w.due();
    await until(() => calls.length === 2);
    calls[1](1);
  });
});

describe.each(["vecna", "celery"])("on %s", (protocol) => {
  test("an error's stack and causes are in the log and on the step, and its other properties are not", async () => {
    function connectToBank() {
      throw Object.assign(new TypeError("no route"), { request: { password: "hunter2" } });
    }
    const pay = () => {
      try {
        connectToBank();
      } catch (cause) {
        throw new Error("could not pay", { cause });
      }
    };
    const w = await world({ protocol, tasks: { pay } });
    await w.app.send(task("pay", [], { retries: 1, backoff: { type: "fixed", delay: 0 } }), { code: "x" });
    await expect(w.app.result("x")).rejects.toThrow(/^could not pay$/);
    const [step] = (await w.latest("x")).steps;
    const stack = expect.stringMatching(
      /^Error: could not pay\n +at .*\nCaused by: TypeError: no route\n +at connectToBank/s,
    );
    expect([step, step.failures[0], await w.log.seen(/task failed/)]).toMatchObject([{ stack }, { stack }, { stack }]);
    expect(JSON.stringify([step, w.log.lines])).not.toContain("hunter2");
  });

  test("a text of 30 MiB that a handler throws is cut before it reaches Redis or the log", async () => {
    const text = "x".repeat(30 * 1024 * 1024);
    const tasks = { raise: () => Promise.reject(new Error(text)), quit: (_, { giveUp }) => giveUp(text) };
    const w = await world({ protocol, tasks });
    for (const name of Object.keys(tasks))
      expect((await w.run(task(name)).catch((error) => error)).message).toHaveLength(16_384);
    const [, received] = /total_net_input_bytes:(\d+)/.exec(await w.redis.info("stats"));
    expect(Math.max(Number(received), JSON.stringify(w.log.lines).length)).toBeLessThan(1024 * 1024);
  });

  test("results pass as JSON.stringify would give them, except what it would empty in silence", async () => {
    class Invoice {
      total = 3;
      due() {}
    }
    const results = [
      [undefined, () => {}, 1],
      { toJSON: () => ({ cents: 5 }) },
      { price: { toJSON: () => "1.50" }, gone: { toJSON() {} }, format() {}, link: new URL("https://example.com/") },
      new Invoice(),
      [Object("boxed")],
    ];
    const w = await world({ protocol, tasks: { give: ([index]) => results[index] ?? new Map([[1, 2]]) } });
    for (const [index, result] of results.entries())
      expect(await w.run(task("give", [index]))).toEqual(JSON.parse(JSON.stringify(result)));
    await expect(w.run(task("give", [99]))).rejects.toThrow("it is a Map");
  });
});

test("an object that stands for an error gives only its message, and an error of another realm its stack too", async () => {
  const plain = { message: "declined", headers: { Authorization: "hunter2" } };
  const tasks = { plain: () => Promise.reject(plain), foreign: () => runInNewContext("throw new TypeError('afar')") };
  const w = await world({ tasks });
  await expect(w.run(task("plain"))).rejects.toThrow(/^declined$/);
  await w.app.send(task("foreign"), { code: "x" });
  await expect(w.app.result("x")).rejects.toThrow(/^afar$/);
  expect((await w.latest("x")).steps[0].stack).toContain("TypeError: afar");
  expect(JSON.stringify(w.log.lines)).not.toContain("hunter2");
});

test("arguments pass as JSON.stringify would give them", async () => {
  const w = await world({ protocol: "celery", tasks: { all: (args) => args } });
  const args = [undefined, [undefined], { toJSON: () => "id-1" }, { left: undefined }];
  expect(await w.run(task("all", args))).toEqual([null, [null], "id-1", {}]);
  const go = await w.connect({ protocol: "vecna" });
  const { code } = await go.send(task("all", [{ toJSON: () => "id-1" }, new Date(0)]), { in: "1h" });
  expect((await go.get(code)).run.args).toEqual(["id-1", "1970-01-01T00:00:00.000Z"]);
});

test.each([["worker"], ["serve", "--no-http", "--worker"]])(
  "%s logs a stray rejection and goes on, and stops in order at an uncaught exception",
  async (...command) => {
    const w = await world({ lead: command[0] === "worker" });
    const path = moduleOf(`
      export const add = ([number]) => (Promise.reject(new Error("forgotten")), number);
      export const explode = () => new Promise((resolve) => setImmediate(() => {
        setImmediate(resolve, "finished");
        throw new Error("out of the blue");
      }));`);
    const service = carillon([...command, path, "--broker", w.url]);
    expect(await w.run(chain(add(1), add(2)))).toBe(2);
    await service.says(/"error":"forgotten","stack":"Error: forgotten.*nobody was waiting/);
    await w.app.send(task("explode"), { code: "x" });
    const { status, stdout } = await service.ended;
    expect([status, stdout]).toEqual([1, expect.stringMatching(/out of the blue[\s\S]*worker stopped/)]);
    await w.scheduler.start();
    expect(await w.app.result("x")).toBe("finished");
  },
);
