// Requests under way and waiting: concurrency, priority, cancels, timeouts, and leaders that stop or die.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { CRASHES } from "../../../src/brokers/node-workers.js";
import { chain, task } from "../../../src/index.js";
import { TestApp } from "../../../src/testing/index.js";
import { carillon } from "../../support/command.js";
import { temporaryFolder } from "../../support/redis.js";
import { reply, startService } from "../../support/service.js";
import { range, until } from "../../support/wait.js";
import { add, arithmetic, keys, world } from "../../support/world.js";

const call = (name, options) => task(name, [], { target: "web", ...options });

/** The service answers a task named `quick` by itself, and leaves the others to the test. */
async function withService({ concurrency, ...options } = {}) {
  const service = await startService(({ body }, response) => body.task === "quick" && reply(response, 200, "done"));
  const targets = { web: { protocol: "http", url: `${service.origin}/{task}`, concurrency } };
  const w = await world({ targets, ...options });
  return {
    ...w,
    targets,
    service,
    calls: service.calls,
    nth: (index) => until(() => service.calls[index]),
    waiting: (depth) => until(async () => (await w.app.waiting({ target: "web" })).depth === depth),
  };
}

test("a target has only so many requests under way, however many schedulers run, and urgent ones go first", async () => {
  const w = await withService({ concurrency: 2, shards: 2 });
  await (await w.connect()).scheduler().start();
  for (const name of ["a", "b"]) await w.app.send(call(name));
  await w.nth(1);
  for (const [index, priority] of [0, 1, 9].entries()) {
    await w.app.send(call(`priority ${priority}`, { priority }));
    await w.waiting(index + 1);
  }
  for (const index of range(3)) {
    expect(w.calls).toHaveLength(index + 2);
    reply(w.calls[index].response, 200, null);
    await w.nth(index + 2);
  }
  expect(w.calls.slice(2).map(({ body }) => body.task)).toEqual(["priority 9", "priority 1", "priority 0"]);
  w.service.stop();
});

test("a cancel aborts the request under way, and takes back the one that waits", async () => {
  const w = await withService({ concurrency: 1 });
  await w.app.send(chain(call("first"), call("second")), { code: "running" });
  const first = await w.nth(0);
  await w.app.send(call("never", { priority: 5 }), { code: "waiting" });
  await w.waiting(1);
  expect(await w.app.cancel("waiting")).toEqual({ found: true, withdrawn: 1, running: 0 });
  expect(await w.app.cancel("running")).toEqual({ found: true, withdrawn: 0, running: 1 });
  await until(() => !first.isOpen);
  await w.run(call("quick"));
  expect(w.calls.map(({ body }) => body.task)).toEqual(["first", "quick"]);
  expect((await w.latest("running")).state).toBe("CANCELED");
});

test("a timeout aborts the request, and the retry has the same id", async () => {
  const w = await withService();
  await w.app.send(call("slow", { timeout: "1s", retries: 1, backoff: { type: "fixed", delay: 1 } }), { code: "x" });
  const [first, second] = [await w.nth(0), await w.nth(1)];
  reply(second.response, 200, "second");
  expect([await w.app.result("x"), second.body]).toEqual(["second", { ...first.body, attempt: 2 }]);
  await until(() => !first.isOpen);
});

test("a service that hangs or is down holds up no other target", async () => {
  const w = await withService({ concurrency: 1, tasks: arithmetic });
  await w.app.send(call("hangs"), { code: "x" });
  await w.nth(0);
  expect(await w.run(add(1, 2))).toBe(3);
  w.service.stop();
  await expect(w.app.result("x")).rejects.toThrow(`the link to ${w.service.origin} failed`);
  await expect(w.run(call("quick"))).rejects.toThrow("ECONNREFUSED");
  expect(await w.app.admin.diagnose()).toContainEqual({
    topic: "target web's URL",
    level: "failure",
    message: expect.stringContaining("cannot be reached"),
  });
});

test("a scheduler that stops lets its requests end, and the next leader has their results", async () => {
  const w = await withService();
  await w.app.send(call("slow"), { code: "x" });
  const { response } = await w.nth(0);
  const stopped = w.scheduler.stop();
  await (await w.connect()).scheduler().start();
  expect(await w.run(call("quick"))).toBe("done");
  reply(response, 200, "slow");
  await stopped;
  expect([await w.app.result("x"), w.calls.length]).toEqual(["slow", 2]);
});

test("a scheduler that loses its lead and wins it again goes on with its requests, within the same concurrency", async () => {
  const w = await withService({ concurrency: 1, lease: 1000, worker: { stopTimeout: 0 } });
  await w.app.send(call("slow"), { code: "x" });
  const first = await w.nth(0);
  await w.redis.del(keys.lock, keys.leader);
  await w.log.seen(/lost leadership/);
  await w.app.send(call("quick"), { code: "y" });
  await w.waiting(1);
  reply(first.response, 200, "slow");
  expect([await w.app.result("x"), await w.app.result("y"), w.calls.length]).toEqual(["slow", "done", 2]);
});

test("a request is repeated with its id after each death of the leader, and uses up no retry", async () => {
  const w = await withService({ lead: false });
  const cwd = temporaryFolder();
  writeFileSync(join(cwd, "config.yml"), JSON.stringify({ broker: w.url, lease: "200ms", targets: w.targets }));
  await w.app.send(call("slow"), { code: "x" });
  for (const index of range(CRASHES.toGiveUp)) {
    const leader = carillon(["serve", "--no-http"], { cwd });
    await w.nth(index);
    await leader.stop("SIGKILL");
  }
  await (await w.connect({ lease: 200 })).scheduler().start();
  reply((await w.nth(CRASHES.toGiveUp)).response, 200, "at last");
  expect(await w.app.result("x")).toBe("at last");
  expect(new Set(w.calls.map(({ raw }) => raw)).size).toBe(1);
});

test("steps for a target that has left the leader's settings show in the status, and go on when it is back", async () => {
  const w = await withService({ lead: false });
  const without = (await w.connect({ targets: {} })).scheduler();
  await without.start();
  await w.app.send(call("quick"), { code: "x" });
  const { reason } = await until(async () => (await w.app.status()).setAside[0]);
  expect(reason).toContain('give the target "web" no URL');
  await without.stop();
  await w.scheduler.start();
  expect(await w.app.result("x")).toBe("done");
  await until(async () => (await w.app.status()).setAside.length === 0);
});

test("no worker can be started on it, but in a TestApp a handler stands in for the service", async () => {
  const fake = new TestApp({ protocol: "http", url: "https://shop.example/", tasks: arithmetic });
  expect(await fake.result((await fake.send(add(1, 2))).code)).toBe(3);
  const { app } = await withService({ lead: false });
  expect(() => app.worker({ target: "web", tasks: arithmetic })).toThrow("go to its URL and not to a worker");
});
