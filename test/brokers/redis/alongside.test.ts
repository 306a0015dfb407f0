// Living in a Redis that Go producers and workers already use.
import { describe, expect, test } from "vitest";
import { chain, task } from "../../../src/index.js";
import { carillon } from "../../support/command.js";
import { startSlotted } from "../../support/hosted.js";
import { DURABLE, startRedis, testPort } from "../../support/redis.js";
import { CHAIN, CHORD, DEFINITIONS, GROUP, VECNA, vecnaWorld } from "../../support/vecna-world.js";
import { range } from "../../support/wait.js";
import { add, arithmetic, QUEUE, world } from "../../support/world.js";

test("cancel removes what a Vecna producer parked under the code, and its periodic definition", async () => {
  const w = await vecnaWorld();
  const members = (await w.parked()).filter(({ Code }) => Code === CHORD);
  expect(await w.app.cancel(CHORD)).toEqual({ found: true, withdrawn: 2, running: 0 });
  expect([await w.redis.hlen(""), await w.redis.hlen("delayed_tasks_cache"), (await w.parked()).length]).toEqual([
    3, 5, 5,
  ]);
  for (const { ID } of members)
    expect(JSON.parse(await w.redis.get(ID))).toMatchObject({ TaskID: ID, TaskName: "add", State: "CANCELED" });
  expect((await w.app.cancel("task_l5E8CmBKKTWi9hpXC6n7j")).found).toBe(false);
});

test.each([
  ["the broker", false, startRedis],
  ["a lock server", true, startRedis],
  ["a broker with slots", false, startSlotted],
])("cancel frees Vecna's lock on %s, and no other", async (_, isApart, start) => {
  const [broker, apart] = [await start(), await startRedis()];
  const app = await (await world({ lead: false })).connect({
    broker: broker.url,
    lock: isApart ? apart.url : undefined,
  });
  const { redis } = isApart ? apart : broker;
  const locks = VECNA.map(({ key }) => key).filter((key) => key.startsWith("vecna_lock_"));
  for (const lock of locks) await redis.set(lock, "1");
  await broker.redis.hset("", DEFINITIONS);
  expect((await app.cancel(GROUP)).found).toBe(true);
  const left = await redis.keys("vecna_lock_*");
  expect(locks.filter((lock) => !left.includes(lock))).toEqual([expect.stringContaining(GROUP)]);
});

test("a Node worker fails a step that it is to drop for want of a handler", async () => {
  const w = await world({ tasks: arithmetic });
  await expect(w.run(task("other", [], { ignoreWhenTaskNotRegistered: true }))).rejects.toThrow(
    'no handler named "other"',
  );
});

test("delayed tasks are promoted byte for byte, in order and only when due, past those that cannot be", async () => {
  const w = await world({ lead: false, promoteDelayedTasks: true, redis: { delayedTasksKey: "later" } });
  const message = (n, queue = "") =>
    Buffer.from(`{ "ID":"t${n}", "RoutingKey":"${queue}", "x":[1.0,"\xff\\u003c"] }`, "latin1");
  const due = range(1200).map((n) => message(n));
  await w.redis.set("broken", "text");
  await w.redis.zadd(
    "later",
    ...range(600).flatMap((n) => [0, n % 2 ? `junk ${n}` : message(n, "broken")]),
    ...due.flatMap((text, n) => [n + 1, text]),
  );
  await w.redis.zadd("later", `${(await w.now()) + 3_600_000}000000`, message("future"));
  await w.scheduler.start();
  expect(await w.log.seen(/cannot be moved/)).toMatchObject({ count: 600 });
  expect([await w.redis.lrangeBuffer(QUEUE, 0, -1), await w.redis.zcard("later")]).toEqual([due, 601]);
  await w.redis.del("broken");
  await w.depth(300, "broken");
});

describe("a signature is a workflow", () => {
  const signature = (Name, values, more) => ({
    Name,
    Args: values.map((Value) => ({ Type: "int64", Value })),
    ...more,
  });

  test("Vecna's own chain, group and chord run, and bring their code and spec", async () => {
    const w = await world({ tasks: arithmetic });
    for (const [code, result] of [
      [CHAIN, 8],
      [GROUP, [2, 10]],
      [CHORD, 20],
    ]) {
      const run = JSON.parse(DEFINITIONS[code]);
      expect(await w.run(chain(run))).toEqual(result);
      await w.app.schedule({ run });
      expect((await w.app.get(code)).cron).toMatch(/\*|@every/);
    }
  });

  test("Immutable, retries, callbacks, types and ETA keep their meaning", async () => {
    const w = await world({ tasks: arithmetic });
    expect(
      await w.run(
        signature("add", [1], {
          Immutable: true,
          OnSuccess: [signature("add", [5], { OnSuccess: [signature("multiply", [2])] })],
        }),
      ),
    ).toBe(10);
    const run = {
      UUID: "u",
      name: "a",
      ETA: "2099-01-01T00:00:00.123456789Z",
      RoutingKey: "q",
      RetryCount: 2,
      RetryTimeout: 5,
      OnError: [signature("b", [])],
      Args: [{ Type: "int8", Value: 1 }],
    };
    expect(await w.app.get((await w.app.send(run)).code)).toMatchObject({
      at: new Date("2099-01-01T00:00:00.123Z"),
      run: {
        task: "a",
        queue: "q",
        retries: 2,
        backoff: { delay: 8000 },
        onError: [{ task: "b" }],
        args: [{ type: "int8", value: 1 }],
      },
    });
    await expect(w.app.send({ Name: "a", Args: [1] })).rejects.toThrow(
      "run: looks like a Vecna or machinery signature, but its Args",
    );
    await expect(w.app.send({ Name: "a", Args: [{ Type: "map", Value: {} }] })).rejects.toThrow(
      'run.Args[0].type: "map" is not a type',
    );
  });
});

test("a message can never be routed to a queue of another protocol", async () => {
  const w = await world({ lead: false, targets: { python: { protocol: "celery" } } });
  await expect(w.app.send(task("a", [], { queue: "celery" }))).rejects.toThrow('is the queue of the target "python"');
  await expect(w.app.send(task("a", [], { target: "python", queue: "unacked" }))).rejects.toThrow("Celery's own keys");
  await expect(w.connect({ defaultQueue: "celery" })).rejects.toThrow("targets.python.queue:");
});

describe("doctor", () => {
  const doctor = async (url, env) => {
    const { status, stdout } = await carillon(["doctor", "--broker", url, "--json"], { env }).ended;
    return [
      status,
      JSON.parse(stdout)
        .filter(({ level }) => level !== "ok")
        .map(({ level, message }) => `${level}: ${message}`),
    ];
  };

  test("finds nothing wrong with a sound set-up, and says so when Redis is out of reach", async () => {
    const w = await world({ redisArgs: DURABLE, tasks: { add: () => 1 } });
    await w.run(add(1));
    expect(await doctor(w.url)).toEqual([0, []]);
    const nowhere = `redis://127.0.0.1:${await testPort()}`;
    expect(await doctor(nowhere, { REDIS_READ_TIMEOUT: "200ms" })).toEqual([
      1,
      [expect.stringMatching(/ECONNREFUSED.*check the broker/)],
    ]);
  });

  test("says what to do about each finding", async () => {
    const w = await vecnaWorld();
    await w.redis.config("SET", "maxmemory-policy", "allkeys-lru");
    await w.redis.zadd("delayed_tasks", 1, "overdue");
    await w.redis.rpush(QUEUE, '{"UUID":"u","Name":"add"}');
    const cures = [
      /set it to noeviction/,
      /set appendonly/,
      /no leader.*carillon serve/,
      /set protocol: machinery/,
      /no vecna worker is waiting/,
      /nobody takes from/,
      /promote_delayed_tasks/,
      /import vecna/,
    ];
    expect(await doctor(w.url)).toEqual([1, cures.map((cure) => expect.stringMatching(cure))]);
    expect((await doctor(w.url, { DEFAULT_QUEUE: "delayed_tasks_x", CARILLON_PROTOCOL: "celery" }))[1]).toHaveLength(4);
    await w.redis.set("celery", "text");
    expect((await doctor(w.url, { CARILLON_PROTOCOL: "celery" }))[1]).toContainEqual(
      expect.stringMatching(/holds a string; delete or rename/),
    );
  });
});
