import { expect, test } from "vitest";
import { group, task } from "../../src/index.js";
import { startProxy } from "../support/proxy.js";
import { range, until } from "../support/wait.js";
import { add, arithmetic, QUEUE, valuesOf, world } from "../support/world.js";

const int = (value) => ({ Type: "int64", Value: value });

test("as many tasks run at a time as the concurrency allows, and the rest stay on the queue", async () => {
  const w = await world();
  const gates = [];
  await w.app.worker({ concurrency: 3, tasks: { wait: () => new Promise((open) => gates.push(open)) } }).start();
  const { code } = await w.app.send(group(range(5).map(() => task("wait"))));
  await until(() => gates.length === 3);
  await until(async () => (await w.latest(code)).steps[2].state === "STARTED");
  expect((await w.latest(code)).steps.map(({ state }) => state)).toEqual([
    "STARTED",
    "STARTED",
    "STARTED",
    "PENDING",
    "PENDING",
  ]);
  expect(await w.redis.llen(QUEUE)).toBe(2);
  for (const index of range(5)) (await until(() => gates[index]))(index);
  expect(await w.app.result(code)).toEqual(range(5));
});

test("a handler learns which occurrence it serves", async () => {
  const contexts = [];
  const w = await world({ tasks: { look: (_, context) => contexts.push(context) } });
  const { next } = await w.app.send(task("look", [], { headers: { tenant: "a" } }), { code: "x" });
  await w.app.result("x");
  const run = await w.latest("x");
  expect(contexts[0]).toMatchObject({
    id: run.steps[0].id,
    runId: run.id,
    code: "x",
    scheduledAt: next,
    attempt: 1,
    queue: QUEUE,
    headers: { tenant: "a" },
  });
});

test("a Go producer's message gets its states and its callbacks", async () => {
  const w = await world({ protocol: "machinery", defaultQueue: QUEUE, lead: false, tasks: arithmetic });
  const elsewhere = (UUID) => [{ UUID, Name: "next", RoutingKey: "other", Args: [int(4)] }];
  await w.redis.rpush(
    QUEUE,
    JSON.stringify({ UUID: "one", Name: "add", Args: [int(1), int(1)], OnSuccess: elsewhere("two") }),
  );
  expect(valuesOf(await w.take("other"))).toEqual([4, 2]);
  await w.redis.rpush(QUEUE, JSON.stringify({ uuid: "three", name: "fail", onerror: elsewhere("four") }));
  expect(valuesOf(await w.take("other"))).toEqual(["it failed", 4]);
  expect((await w.redis.mget("one", "two", "three")).map((text) => JSON.parse(text))).toMatchObject([
    { TaskUUID: "one", State: "SUCCESS", Results: [int(2)] },
    { TaskUUID: "two", State: "PENDING" },
    { TaskUUID: "three", State: "FAILURE", Error: "it failed" },
  ]);
});

test("a message that cannot be read is kept aside, and one that it has no handler for is left for others", async () => {
  const w = await world({ tasks: arithmetic });
  await w.redis.rpush(QUEUE, "not JSON");
  const { code } = await w.app.send(task("elsewhere"));
  expect(await w.run(add(1))).toBe(1);
  expect(await w.app.deadLetters().list()).toMatchObject([
    { message: "not JSON", reason: expect.stringContaining("cannot be read") },
  ]);
  await w.app.worker({ tasks: { elsewhere: () => "found" } }).start();
  expect(await w.app.result(code)).toBe("found");
});

test("a task runs once although the reply to its claim was lost", async () => {
  const w = await world();
  const proxy = await startProxy(w.port);
  const { code } = await w.app.send(task("count"));
  await w.depth(1);
  let calls = 0;
  const dropped = proxy.dropReplyTo(/\r\nvecna_tasks\r\n/);
  await (await w.connect({ broker: proxy.url })).worker({ tasks: { count: () => ++calls }, lease: 3000 }).start();
  await dropped;
  expect(await w.app.result(code)).toBe(1);
});

test("bad options are refused by name", async () => {
  const { app } = await world({ lead: false });
  expect(() => app.worker({ tasks: { a: 1 } })).toThrow("tasks.a: must be a function");
  expect(() => app.worker({ tasks: arithmetic, concurrency: 0 })).toThrow("concurrency: must be at least 1");
});
