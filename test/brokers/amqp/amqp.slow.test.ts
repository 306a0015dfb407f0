// RabbitMQ as a broker, on a real server. The workers are played by hand here; test/interop has real ones.
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { Carillon, task } from "../../../src/index.js";
import { protocolOf } from "../../../src/protocols/index.js";
import { amqpClient, publish, textOf } from "../../support/amqp-worker.js";
import { makeCertificate } from "../../support/certificates.js";
import { startProxy } from "../../support/proxy.js";
import { startRabbit } from "../../support/rabbitmq.js";
import { startRedis, testPort } from "../../support/redis.js";
import { range, recorder, until } from "../../support/wait.js";
import { add, arithmetic, keys, world } from "../../support/world.js";
import { conformance } from "../conformance.js";

const MAX_MESSAGE_SIZE = 300_000;
let [rabbit, tls] = [];

beforeAll(async () => {
  rabbit = await startRabbit({
    vhosts: ["shop/eu"],
    async settings(tlsPort, folder) {
      ({ tls } = await makeCertificate(folder));
      return [
        `max_message_size = ${MAX_MESSAGE_SIZE}`,
        `listeners.ssl.default = 127.0.0.1:${tlsPort}`,
        `ssl_options.cacertfile = ${tls.ca}`,
        `ssl_options.certfile = ${tls.cert}`,
        `ssl_options.keyfile = ${tls.key}`,
      ];
    },
  });
});
afterAll(() => rabbit?.stop());

/** The queue "work" does not exist at first. */
async function byHand(protocol, url = rabbit.urlOf()) {
  const amqp = amqpClient(url);
  await amqp((channel) => channel.deleteQueue("work"));
  const get = (queue = "work") => amqp((channel) => channel.get(queue, { noAck: true }));
  const take = async (queue) => {
    const message = await get(queue);
    return message ? textOf(protocol, message) : null;
  };
  return { amqp, get, take, declare: (args) => amqp((channel) => channel.assertQueue("work", { arguments: args })) };
}

/** Declares the inbox if it does not exist, as a machinery worker does. */
async function report(amqp, inbox, body, options) {
  await amqp((channel) => channel.checkQueue(inbox)).catch(() => amqp((channel) => channel.assertQueue(inbox)));
  await amqp((channel) => publish(channel, inbox, body, options));
}

async function startedOn(protocol) {
  const [{ url }, { amqp, take, declare }] = [await startRedis(), await byHand(protocol)];
  await amqp((channel) => channel.deleteQueue("carillon:{test}:receipts"));
  await declare();
  const app = await Carillon.connect({
    store: url,
    broker: rabbit.urlOf(),
    protocol,
    defaultQueue: "work",
    logger: recorder(),
  });
  onTestFinished(() => app.close());
  const route = app.store.options.targets.get("");
  return {
    broker: app.store.brokers.get(route),
    route,
    take,
    report: (inbox, text) => report(amqp, inbox, text),
    obstruct: (queue) => amqp((channel) => channel.deleteQueue(queue)).then(() => () => declare()),
    async stop() {
      await rabbit.saveDeclarations();
      await rabbit.kill();
      return rabbit.start;
    },
    async listenForRevokes() {
      await amqp(async (channel) => {
        await channel.assertExchange("celery.pidbox", "fanout", { durable: false });
        await channel.deleteQueue("listener");
        await channel.bindQueue((await channel.assertQueue("listener")).queue, "celery.pidbox", "");
      });
      const heard = () => until(() => amqp((channel) => channel.get("listener", { noAck: true })));
      return async () => JSON.parse((await heard()).content).arguments.task_id;
    },
  };
}

conformance("RabbitMQ", { protocols: ["celery"], abilities: ["revoke", "queues"], start: startedOn });
conformance("RabbitMQ", { protocols: ["machinery"], abilities: ["queues"], start: startedOn });

async function onRabbit({ protocol = "celery", url, ...target } = {}) {
  const hand = await byHand(protocol, url);
  const far = { protocol, broker: url ?? rabbit.urlOf(), queue: "work", ...target };
  const w = await world({ targets: { far }, tasks: arithmetic, redis: { readTimeout: "2s" } });
  const next = async () =>
    protocolOf(protocol).readDelivery(await until(() => hand.take()), { protocol, queue: "work" });
  return {
    ...w,
    ...hand,
    next,
    send: (name, options) =>
      w.app.send(task(name, options?.args ?? [], { target: "far", ...options?.task }), { code: name }),
    notice: async () => (await until(async () => (await w.app.status()).setAside[0])).reason,
    noNotice: () => until(async () => (await w.app.status()).setAside.length === 0),
    /** The names of all that is on the queue, once a last step has shown that nothing else is on its way. */
    async names() {
      await w.app.send(task("last", [], { target: "far" }));
      const names = [];
      for (let { name } = await next(); name !== "last"; { name } = await next()) names.push(name);
      return names;
    },
  };
}

describe("a broker in trouble holds only its own steps, says so, and goes on unaided", () => {
  test("without the queue, and a step that is cancelled meanwhile is never sent", async () => {
    const w = await onRabbit();
    for (const name of ["kept", "canceled"]) await w.send(name);
    expect(await w.notice()).toContain('has no queue named "work"');
    expect(await w.run(add(1, 2))).toBe(3);
    expect(JSON.stringify(await w.app.admin.diagnose())).toContain("has no queue named");
    await w.app.cancel("canceled");
    await w.declare();
    expect(await w.names()).toEqual(["kept"]);
    await w.noNotice();
  });

  test("with a queue that is full, and nothing that it took is repeated", async () => {
    const w = await onRabbit();
    await w.declare({ "x-max-length": 2, "x-overflow": "reject-publish" });
    await w.app.send({ group: range(5).map((n) => task(`${n}`, [], { target: "far" })) });
    expect(await w.notice()).toContain("maximum length");
    expect((await w.names()).sort()).toEqual(["0", "1", "2", "3", "4"]);
  });

  test("under an alarm, and nothing is repeated", async () => {
    const w = await onRabbit();
    await w.declare();
    await rabbit.control("set_vm_memory_high_watermark", "0.0000001");
    onTestFinished(() => rabbit.control("set_vm_memory_high_watermark", "0.4"));
    await w.send("first");
    expect(await w.notice()).toContain("blocked by an alarm: low on memory");
    await w.send("second");
    expect(await w.run(add(1, 2))).toBe(3);
    await rabbit.control("set_vm_memory_high_watermark", "0.4");
    expect(await w.names()).toEqual(["first", "second"]);
  });

  test.each([
    ["a wrong password", () => rabbit.urlOf().replace("word", "wort"), "ACCESS_REFUSED"],
    ["no such virtual host", () => rabbit.urlOf("absent"), "check that the virtual host exists"],
  ])("with %s, which no message shows", async (_, urlOf, cause) => {
    const w = await world({ targets: { far: { protocol: "celery", broker: urlOf() } } });
    await w.app.send(task("a", [], { target: "far" }), { code: "x" });
    await until(async () => (await w.app.status()).setAside.some(({ reason }) => reason.includes(cause)));
    const shown = JSON.stringify([
      await w.app.status(),
      await w.app.admin.diagnose(),
      await w.app.admin.queues(),
      w.log.lines,
    ]);
    expect(shown).not.toMatch(/rabbit(?:\/|%2F)pass/);
    expect(await w.app.cancel("x")).toMatchObject({ found: true });
  });
});

test.each(["celery", "machinery"])(
  "on %s, a message past the server's limit fails its step alone",
  async (protocol) => {
    const w = await onRabbit({ protocol });
    await w.declare();
    const steps = ["before", "large", "after"].map((name) =>
      task(name, [name === "large" ? "x".repeat(MAX_MESSAGE_SIZE) : ""], { target: "far", retries: 3 }),
    );
    await w.app.send({ group: steps }, { code: "x" });
    expect(await w.names()).toEqual(["before", "after"]);
    const failed = await until(async () => (await w.latest("x")).steps.find(({ state }) => state === "FAILURE"));
    expect(failed).toMatchObject({
      attempts: 1,
      error: expect.stringContaining(`max_message_size of ${MAX_MESSAGE_SIZE}`),
    });
  },
);

test("a message that the server rejects fails its step, and the outbox goes on", async () => {
  const w = await onRabbit();
  await w.declare();
  await w.scheduler.stop();
  await w.app.send(
    { group: ["bad", "after"].map((name) => task(name, [], { target: "far", headers: { [name]: "a" } })) },
    { code: "x" },
  );
  // No registered task can have this header, so it is put into the stored schedule.
  await w.redis.hset(keys.schedules, "x", (await w.redis.hget(keys.schedules, "x")).replace('{"bad":', '{"CC":'));
  await w.scheduler.start();
  expect((await w.next()).name).toBe("after");
  const failed = await until(async () => (await w.latest("x")).steps.find(({ state }) => state === "FAILURE"));
  expect([failed.error, await w.names()]).toEqual([expect.stringContaining("RabbitMQ rejects it"), []]);
});

test("a step's timeout begins again after an outage", async () => {
  const proxy = await startProxy(rabbit.port);
  const w = await onRabbit({ broker: rabbit.urlOf().replace(`:${rabbit.port}/`, `:${new URL(proxy.url).port}/`) });
  await w.declare();
  proxy.silence(true);
  await w.send("x", { task: { timeout: "5s" } });
  expect(await w.notice()).toContain("is down");
  const { sentAt } = (await w.latest("x")).steps[0];
  await until(async () => (await w.now()) > sentAt.getTime() + 6000);
  proxy.silence(false);
  proxy.cut();
  const back = await w.now();
  await expect(w.app.result("x")).rejects.toThrow("timed out");
  expect([await w.names(), (await w.latest("x")).finishedAt - back > 2000]).toEqual([["x"], true]);
});

test("the leader revokes a task whose cancel could not reach the broker", async () => {
  const w = await onRabbit();
  await w.declare();
  await w.send("x");
  const { id } = await w.next();
  await (await w.connect({ targets: {} })).cancel("x");
  await until(async () => {
    const [key] = await w.redis.keys("carillon:revoked:*");
    return key && w.redis.zscore(key, id);
  });
});

test("headers past AMQP's limits fail their step", async () => {
  const w = await onRabbit();
  await w.declare();
  await w.send("x", { task: { headers: { long: "x".repeat(100_000) } } });
  await expect(w.app.result("x")).rejects.toThrow("64 KiB");
  expect(await w.names()).toEqual([]);
});

test.each(["celery", "machinery"])("on %s, a priority queue gives the higher number first", async (protocol) => {
  const w = await onRabbit({ protocol });
  await w.declare({ "x-max-priority": 10 });
  for (const priority of [1, 10, 5]) await w.send(`${priority}`, { task: { priority } });
  await until(async () => (await w.app.waiting({ target: "far" })).depth === 3);
  expect(await w.names()).toEqual(["10", "5", "1"]);
});

test("it works over TLS, in a virtual host, on a quorum queue, past a node that is down", async () => {
  const plain = rabbit.urlOf("shop/eu");
  const secure = plain.replace("amqp:", "amqps:").replace(`:${rabbit.port}/`, `:${rabbit.tlsPort}/`);
  const w = await onRabbit({
    url: plain,
    broker: `${plain.replace(`:${rabbit.port}/`, `:${await testPort()}/`)};${secure}`,
    tls,
  });
  await w.declare({ "x-queue-type": "quorum" });
  await w.send("x");
  expect((await w.next()).name).toBe("x");
  const doubting = await w.connect({ targets: { far: { protocol: "celery", broker: secure } } });
  expect(JSON.stringify(await doubting.admin.diagnose())).toContain("give its authority in tls.ca");
});

test("RabbitMQ drops a machinery task that has expired, and its run is skipped if no worker is connected", async () => {
  const w = await onRabbit({ protocol: "machinery" });
  await w.declare();
  await w.send("x", { task: { expires: "1s" } });
  await expect(w.app.result("x")).rejects.toMatchObject({ code: "RUN_SKIPPED" });
  await until(async () => (await w.app.waiting({ target: "far" })).depth === 0);
  expect(await w.names()).toEqual([]);
});
