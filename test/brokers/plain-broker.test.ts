// Carillon on a broker that can only send messages and give receipts. The store is a real Redis.
import { expect, onTestFinished, test, vi } from "vitest";
import { readSettings } from "../../src/config/settings.js";
import { Carillon, chain, task } from "../../src/index.js";
import { PROTOCOL_NAMES, protocolOf } from "../../src/protocols/index.js";
import { startRedis } from "../support/redis.js";
import { recorder, until } from "../support/wait.js";
import { conformance } from "./conformance.js";
import { plainBroker } from "./plain-broker.js";

const routeFor = (protocol) => ({ protocol, queue: "work", remote: "plain", broker: "plain" });

conformance("a broker with no optional ability", {
  protocols: PROTOCOL_NAMES,
  abilities: [],
  start: async (protocol) => ({ ...plainBroker(), route: routeFor(protocol) }),
});

async function plainWorld(protocol = "vecna") {
  const [server, plain, route] = [await startRedis(), plainBroker(), routeFor(protocol)];
  const settings = readSettings({ broker: server.url, logger: recorder() }, "milliseconds");
  const app = await Carillon.open({
    ...settings,
    targets: new Map([...settings.targets, ["plain", route]]),
    remotes: new Map([["plain", { broker: plain.broker }]]),
  });
  onTestFinished(() => app.close());
  await app.scheduler().start();
  return {
    ...plain,
    app,
    task: (name, args, options) => task(name, args, { target: "plain", ...options }),
    next: async () => protocolOf(protocol).readDelivery(await until(() => plain.take("work")), route),
    answer({ dispatches }) {
      for (const { list, message } of dispatches) plain.report(list, message);
    },
  };
}

test.each(PROTOCOL_NAMES)(
  "on %s, a chain runs through a retry, and a receipt that comes twice counts once",
  async (protocol) => {
    const w = await plainWorld(protocol);
    await w.app.worker({ tasks: { double: ([number], { previous = number }) => 2 * previous } }).start();
    const flaky = w.task("add", [1, 2], { retries: 1, backoff: { type: "fixed", delay: 1 } });
    const { code } = await w.app.send(chain(flaky, task("double"), w.task("show")));
    w.answer((await w.next()).failed({ error: "not yet" }, 0));
    const retry = await w.next();
    for (const result of [3, 4]) w.answer(retry.succeeded(result, 0));
    const last = await w.next();
    w.answer(last.succeeded("done", 0));
    const input = last.previous === undefined ? last.args : [last.previous];
    expect([retry.attempt, input, await w.app.result(code), w.take("work")]).toEqual([2, [6], "done", null]);
  },
);

test("a cancel counts what it cannot take back as running, and nothing follows from that", async () => {
  const w = await plainWorld();
  await w.app.send(chain(w.task("first"), w.task("second")), { code: "x" });
  const first = await w.next();
  expect(await w.app.cancel("x")).toEqual({ found: true, withdrawn: 0, running: 1 });
  w.answer(first.succeeded(1, 0));
  await w.app.send(w.task("marker"), { code: "marker" });
  w.answer((await w.next()).succeeded("marked", 0));
  expect([await w.app.result("marker"), (await w.app.runs("x"))[0].state, w.take("work")]).toEqual([
    "marked",
    "CANCELED",
    null,
  ]);
});

test("while it is down its steps wait and show in the status, and one that is cancelled meanwhile is never sent", async () => {
  const w = await plainWorld();
  const restart = w.stop();
  for (const code of ["canceled", "kept"]) await w.app.send(w.task(code), { code });
  await until(async () => (await w.app.status()).steps === 2);
  const notice = await until(async () => (await w.app.status()).setAside[0]);
  expect(notice).toMatchObject({ kind: "target", reason: expect.stringContaining("the plain broker is down") });
  await w.app.cancel("canceled");
  restart();
  expect([(await w.next()).name, w.take("work")]).toEqual(["kept", null]);
});

test("a step that is cancelled while the relay waits for the broker is never sent", async () => {
  const w = await plainWorld();
  const waiting = [];
  w.broker.connect = () => new Promise((resolve) => waiting.push(resolve));
  await w.app.send(w.task("canceled"), { code: "x" });
  await until(() => waiting.length > 0);
  await w.app.cancel("x");
  w.broker.connect = async () => {};
  for (const resolve of waiting) resolve();
  await w.app.send(w.task("marker"));
  expect((await w.next()).name).toBe("marker");
});

test("a message that arrived without a confirmation is not sent again after its run has been cancelled", async () => {
  const w = await plainWorld();
  const { send } = w.broker;
  let restart;
  w.broker.send = async (shipment) => {
    w.broker.send = send;
    await send(shipment);
    restart = w.stop();
    await w.broker.connect();
  };
  await w.app.send(w.task("canceled", [], { retries: 1, backoff: { type: "fixed", delay: "1h" } }), { code: "x" });
  w.answer((await w.next()).failed({ error: "not yet" }, 0));
  await until(async () => (await w.app.runs("x"))[0].steps[0].state === "RETRY");
  expect(await w.app.cancel("x")).toEqual({ found: true, withdrawn: 0, running: 0 });
  restart();
  await w.app.send(w.task("marker"));
  expect((await w.next()).name).toBe("marker");
});

test("a silent attempt times out, and is sent again", async () => {
  const w = await plainWorld();
  await w.app.send(w.task("slow", [], { timeout: 50, retries: 1, backoff: { type: "fixed", delay: 1 } }), {
    code: "x",
  });
  await expect(w.app.result("x")).rejects.toThrow("timed out: no outcome was reported within 50ms");
  expect((await w.app.runs("x"))[0].steps[0].attempts).toBe(2);
});

test("a call that needs an ability says which is missing, and the overviews do without", async () => {
  const { app } = await plainWorld();
  const target = "plain";
  await expect(app.waiting({ target })).rejects.toThrow("target: the plain broker cannot show what waits");
  expect(() => app.deadLetters({ target })).toThrow("target: the plain broker keeps no dead letters");
  await expect(app.worker({ target, tasks: { a() {} } }).start()).rejects.toThrow("cannot serve Node workers");
  expect((await app.admin.queues()).map((queue) => queue.target)).toEqual([""]);
  expect(await app.admin.diagnose()).toContainEqual({
    topic: "target plain",
    level: "ok",
    message: "connected to the plain broker",
  });
});

test("closing the app closes the broker, once", async () => {
  const { app, broker } = await plainWorld();
  broker.close = vi.fn();
  await app.admin.diagnose();
  await Promise.all([app.close(), app.close()]);
  expect(broker.close).toHaveBeenCalledTimes(1);
});
