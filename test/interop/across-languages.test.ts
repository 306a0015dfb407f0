import { beforeAll, expect, test } from "vitest";
import { chain, chord, task } from "../../src/index.js";
import { range, until } from "../support/wait.js";
import { arithmetic, QUEUE, world } from "../support/world.js";
import { celeryOn } from "./celery.js";
import { buildStandIn, goStep, standIn, unharmed } from "./go.js";

beforeAll(buildStandIn);

const on =
  (target) =>
  (name, ...args) =>
    task(name, args, { target });
const [go, python, node] = [on(undefined), on("python"), on("node")];

async function threeLanguages() {
  const w = await world({ targets: { python: { protocol: "celery" }, node: { protocol: "celery", queue: "node" } } });
  const noted = [];
  const tasks = {
    add: (args) => arithmetic.add(args.flat()),
    multiply: arithmetic.multiply,
    note: (args) => noted.push(args),
  };
  const [goWorker] = await Promise.all([
    standIn("vecna", w.port).worker(),
    celeryOn(w.url).worker(),
    w.app.worker({ target: "node", tasks }).start(),
  ]);
  return { ...w, goWorker, noted };
}

test("a periodic chain Go → Python → Node, and a chord with members in all three", async () => {
  const w = await threeLanguages();
  await w.app.scheduleMany([
    { code: "chain", every: 300, run: chain(go("add", 1, 1), python("add", 5, 5), node("multiply", 4)) },
    {
      code: "chord",
      every: 300,
      run: chord([go("add", 1, 1), python("add", 5, 5), node("add", 1, 2)], go("multiply")),
    },
  ]);
  for (const [code, result] of [
    ["chain", 48],
    ["chord", 60],
  ]) {
    const ended = await until(async () => {
      const runs = (await w.app.runs(code)).filter(({ finishedAt }) => finishedAt);
      return runs.length >= 2 && runs;
    });
    expect(ended.map((run) => run.result)).toEqual(ended.map(() => result));
  }
});

test.each([
  ["chain", chain(go("add", 1), python("block", "began", "gate"), node("note"))],
  ["chord", chord([go("add", 1), python("block", "began", "gate"), node("add", 1)], node("note"))],
])("a periodic %s that is cancelled in mid-run sends nothing further", async (_, run) => {
  const w = await threeLanguages();
  await w.app.schedule({ code: "x", every: "1h", run });
  await w.rewind("x", await w.now());
  await until(async () => (await w.redis.llen("began")) && (await w.app.status()).steps === 1);
  expect(await w.app.cancel("x")).toEqual({ found: true, withdrawn: 0, running: 1 });
  await w.redis.rpush("gate", "open");
  const { id } = (await w.latest("x")).steps[1];
  await until(async () => JSON.parse(await w.redis.get(`celery-task-meta-${id}`))?.status === "SUCCESS");
  await w.caughtUp();
  await w.run(node("add", 1));
  expect([w.noted, await w.app.get("x"), (await w.latest("x")).state]).toEqual([[], undefined, "CANCELED"]);
});

test("values convert between languages, and one that cannot fails its step and harms no worker", async () => {
  const w = await threeLanguages();
  const run = (...steps) => unharmed(w.goWorker, w.run(chain(steps)));
  expect(await run(go("several"), python("describe"))).toEqual(["[7, 'seven', True, 2.0, ['a', 'b']]"]);
  expect(await run(go("echo_byte_slice", Buffer.from([0, 255])), python("describe"))).toEqual(["b'\\x00\\xff'"]);
  expect(await run(python("exotic", "bytes"), go("echo_byte_slice"))).toEqual(Buffer.from([0, 255]));
  expect(await run(python("exotic", "uuid"), go("echo_string"))).toBe("00000000-0000-0000-0000-000000000001");
  expect(await run(python("echo", 185135722552891243n), go("add", 1), python("echo"))).toBe(185135722552891244n);
  expect(await run(python("echo", { type: "int32", value: 5 }), go("echo_int32"))).toBe(5);
  expect(await run(python("echo"), go("add", 3))).toBe(3);
  await expect(run(python("exotic", "dict"), go("add"))).rejects.toThrow(/vecna protocol cannot carry .* is an object/);
  await expect(run(python("exotic", "numbers"), go("add"))).rejects.toThrow("NaN does not fit the Go type float64");
  await expect(run(python("echo", 2n ** 70n), go("add"))).rejects.toThrow("does not fit the Go type int64");
});

test("10,000 ETA tasks of a Go producer each run once, with Carillon and two Go workers all promoting", async () => {
  const w = await world({ promoteDelayedTasks: true, lead: false });
  const go = standIn("vecna", w.port);
  const workers = [await go.worker(), await go.worker()];
  const { ids } = await go.send({ delayed: goStep("block", ["ran", "gate"]), inMs: 1000, count: 10_000 });
  await w.redis.rpush("gate", ...range(20_000));
  // The workers' own pollers are at it when Carillon joins them.
  await w.depth(2, "ran");
  await w.scheduler.start();
  await unharmed(workers[0], unharmed(workers[1], w.depth(10_000, "ran")));
  await w.run(task("add", [1]));
  expect((await w.redis.lrange("ran", 0, -1)).sort()).toEqual(ids.sort());
  expect(await w.redis.exists("delayed_tasks", "delayed_tasks_cache", QUEUE)).toBe(0);
});

test.each(["vecna", "machinery"])("cancel removes a step that a %s worker has parked for a retry", async (protocol) => {
  const w = await world({ protocol });
  await standIn(protocol, w.port).worker();
  await w.app.send(task("later", ["key", 3_600_000]), { code: "x" });
  await until(() => w.redis.zcard("delayed_tasks"));
  expect(await w.app.cancel("x")).toEqual({ found: true, withdrawn: 1, running: 0 });
  expect(await w.redis.exists("delayed_tasks", "delayed_tasks_cache")).toBe(0);
});
