// Real Celery workers on a real RabbitMQ.
import { afterAll, beforeAll, expect, test } from "vitest";
import { chain, chord, task } from "../../src/index.js";
import { amqpClient } from "../support/amqp-worker.js";
import { startRabbit } from "../support/rabbitmq.js";
import { reply, startService } from "../support/service.js";
import { until } from "../support/wait.js";
import { add, arithmetic, multiply, world } from "../support/world.js";
import { celeryOn, celeryTarget } from "./celery.js";

const PATIENT = { retries: 2, backoff: { type: "fixed", delay: 0 }, timeout: "1h" };
let rabbit;

beforeAll(async () => {
  rabbit = await startRabbit();
});
afterAll(() => rabbit?.stop());

async function onRabbit(profile, options) {
  const [w, amqp] = [await world({ lead: false }), amqpClient(rabbit.urlOf())];
  await amqp(async (channel) => {
    for (const queue of ["celery", "work"]) await channel.deleteQueue(queue);
    await channel.deleteExchange("celery");
  });
  const { resultBackend = profile === "no-backend" ? undefined : w.url, ...target } = celeryTarget(profile, w.url);
  const app = await w.connect({ ...target, resultBackend, store: w.url, broker: rabbit.urlOf(), ...options });
  await app.scheduler().start();
  const run = async (workflow) => app.result((await app.send(workflow)).code);
  return { ...w, app, amqp, run, celery: celeryOn(w.url, profile, { OTHER_BROKER: rabbit.urlOf() }) };
}

test.each([
  "default",
  "no-backend",
  "rpc",
  "strict",
  "listed-queues",
  "gzip",
  "bzip2",
  "router",
  "pickle",
  "msgpack",
  "ignore-result",
  "busy",
  "protocol-1",
  "own-control",
  "quorum",
])("on the %s app: a chain, a chord, a failure, retries and a cancel in mid-run", async (profile) => {
  const w = await onRabbit(profile);
  const worker = await w.celery.worker({ concurrency: 1, prefetch: 4 });
  expect(await w.run(chain(chord([add(1, 1), add(5, 5)], multiply()), add(1)))).toBe(21);
  expect(await w.run(task("count", ["flaky", 2], { ...PATIENT, priority: 6 }))).toBe(3);
  expect(await w.run(chain(task("retrying", [1]), multiply(7)))).toBe(7);
  const hasBackend = !["no-backend", "rpc"].includes(profile);
  await expect(w.run(task("count", ["doomed", 9], PATIENT))).rejects.toThrow(hasBackend ? "run 3 failed ☃" : "failed");

  await w.app.send(chain(task("block", ["began", "gate"]), task("record", ["after"])), { code: "x" });
  await w.depth(1, "began");
  expect(await w.app.cancel("x")).toEqual({ found: true, withdrawn: 0, running: 1 });
  await worker.says(/flagged as revoked/);
  await w.redis.rpush("gate", "open");
  expect(await w.run(add(2, 2))).toBe(4);
  expect([await w.redis.mget("flaky", "doomed"), await w.redis.exists("after")]).toEqual([["3", "3"], 0]);
  expect([(await w.latest("x")).state, (await w.app.status()).setAside]).toEqual(["CANCELED", []]);
});

test("a task that was cancelled while no worker ran is dropped by the worker that starts", async () => {
  const w = await onRabbit("default");
  await w.amqp((channel) => channel.assertQueue("celery"));
  await w.app.send(task("count", ["canceled"]), { code: "x" });
  await until(async () => (await w.app.waiting()).depth === 1);
  await w.app.cancel("x");
  await w.celery.worker({ concurrency: 1, mingles: true });
  expect([await w.run(add(1, 1)), await w.redis.get("canceled")]).toEqual([2, null]);
});

test("one workflow crosses Redis, RabbitMQ and HTTP, and its values pass unchanged", async () => {
  const service = await startService(({ body }, response) => reply(response, 200, { total: body.previous }));
  const targets = { node: { protocol: "node" }, web: { protocol: "http", url: service.origin } };
  const w = await onRabbit("default", { targets });
  await Promise.all([w.app.worker({ target: "node", tasks: arithmetic }).start(), w.celery.worker()]);
  const steps = [task("add", [1, 2], { target: "node" }), multiply(10), task("wrap", [], { target: "web" })];
  expect(await w.run(chain(...steps, task("describe", [2n ** 70n, "é☃"])))).toEqual([
    "{'total': 30}",
    `${2n ** 70n}`,
    "'é☃'",
  ]);
  const headers = { big: 2n ** 62n, half: 0.5, name: "é" };
  for (const [name, value] of Object.entries(headers))
    expect(await w.run(task("header", [name], { headers }))).toBe(value);
});
