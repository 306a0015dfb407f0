// Attempts that answer, or come back, after Carillon has given up on them. The workers are played by hand.
import { once } from "node:events";
import { expect, onTestFinished, test } from "vitest";
import { chain, task } from "../../src/index.js";
import { carillon } from "../support/command.js";
import { startProxy } from "../support/proxy.js";
import { startRedis } from "../support/redis.js";
import { range, until } from "../support/wait.js";
import { keys, QUEUE, world } from "../support/world.js";

const AT_ONCE = { type: "fixed", delay: 0 };
const stateKey = (message) => `celery-task-meta-${message.headers.id}`;

/** Pushes the callback of a Celery message as its worker would. `kind` is `callbacks` or `errbacks`. */
function answer(redis, message, kind, first) {
  const [{ args, options }] = JSON.parse(Buffer.from(message.body, "base64"))[2][kind];
  const body = JSON.stringify([[first, ...args], {}, {}]);
  const receipt = { body, "content-type": "application/json", headers: options.headers, properties: {} };
  return redis.lpush(options.routing_key, JSON.stringify(receipt));
}

test.each([
  ["the audit", {}],
  ["its timeout", { timeout: "1s" }],
])("%s does not fail a step whose receipt waits on a target that is out of reach", async (_, options) => {
  const [w, far] = [await world({ lead: false }), await startRedis()];
  const proxy = await startProxy(far.port);
  const targets = { py: { protocol: "celery", broker: proxy.url, resultBackend: w.url } };
  const app = await w.connect({ targets, redis: { readTimeout: "300ms" } });
  await app.scheduler().start();
  const { code } = await app.send(task("a", [], { target: "py", ...options }));
  const message = JSON.parse(await until(() => far.redis.rpop("celery")));
  proxy.silence(true);
  await answer(far.redis, message, "callbacks", 42);
  await w.redis.set(stateKey(message), Buffer.from("\x85\xa6status\xa7SUCCESS\xa6result\x2a", "latin1"));
  const looks = async () => Number(/cmdstat_mget:calls=(\d+)/.exec(await w.redis.info("commandstats"))?.[1] ?? 0);
  const before = await looks();
  await until(async () => (await looks()) >= before + 3 || (await w.latest(code)).finishedAt);
  proxy.silence(false);
  proxy.cut();
  expect(await app.result(code)).toBe(42);
});

test("a retry that a late success has made needless is taken back, though the leader ends at that moment", async () => {
  const w = await world({ lead: false, lease: "1s" });
  const proxy = await startProxy(w.port);
  const first = await w.connect({ broker: proxy.url, redis: { readTimeout: "300ms" } });
  await first.scheduler().start();
  await w.app.send(
    chain(task("a", [], { timeout: "2s", retries: 1, backoff: AT_ONCE }), task("b", [], { queue: "next" })),
  );
  const slow = await w.take();
  await w.depth(1);
  const marking = proxy.hold(/void:0\r\n\$1\r\n2\r\n/);
  await w.succeed(slow, 1);
  await marking;
  proxy.silence(true);
  await first.close();
  await w.scheduler.start();
  await until(async () => (await w.redis.llen(QUEUE)) === 0);
  expect(await w.queued("next")).toHaveLength(1);
});

test("an attempt that answers after its step has failed no longer counts as running", async () => {
  const w = await world();
  const { code } = await w.app.send(task("a", [], { timeout: "1s", onError: [task("sorry")] }));
  const slow = await w.take();
  await w.depth(1);
  await w.succeed(slow, 1);
  await w.caughtUp();
  expect(await w.app.cancel(code)).toEqual({ found: true, withdrawn: 1, running: 0 });
});

test("a step that fails with no other attempt out is not revoked, so that it can be retried", async () => {
  const w = await world({ protocol: "celery" });
  const [listener, heard] = [w.redis.duplicate(), []];
  onTestFinished(() => listener.disconnect());
  await listener.on("message", (_, text) => heard.push(text)).subscribe("/0.celery.pidbox");
  const { code } = await w.app.send(
    task("a", [], { timeout: "1s", retries: 1, backoff: { type: "fixed", delay: "1h" } }),
  );
  const message = JSON.parse(await until(() => w.redis.rpop("celery")));
  await until(async () => (await w.latest(code)).steps[0].failures.length > 0);
  // The leader writes RETRY just after its commit. A stop waits for that, so it cannot replace the failure below.
  await w.scheduler.stop();
  await w.scheduler.start();
  await w.redis.set(stateKey(message), '{"status": "FAILURE", "result": {"exc_type": "EncodeError"}}');
  await answer(w.redis, message, "errbacks", message.headers.id);
  await expect(w.app.result(code)).rejects.toThrow("the task ran");
  await w.app.retry(code);
  await w.depth(1, "celery");
  await w.redis.publish("/0.celery.pidbox", "last");
  await until(() => heard.includes("last"));
  expect(heard).toEqual(["last"]);
});

test("a cancel takes back every attempt of a step, however far apart they lie", async () => {
  const w = await world({ protocol: "celery" });
  const { code } = await w.app.send(task("a", [], { timeout: "2s", retries: 1, backoff: AT_ONCE }));
  const slow = await until(() => w.redis.rpop("celery"));
  await w.redis.lpush("celery", ...range(600).map(String));
  await w.depth(601, "celery");
  await w.scheduler.stop();
  await w.redis.rpush("celery", slow);
  expect(await w.app.cancel(code)).toEqual({ found: true, withdrawn: 1, running: 0 });
  expect(await w.redis.llen("celery")).toBe(600);
});

test("an attempt that came back and was taken earlier does not count as running at a cancel", async () => {
  const w = await world();
  const { code } = await w.app.send(task("a", [], { timeout: "1s", retries: -1, backoff: AT_ONCE }));
  const slow = await until(() => w.redis.lpop(QUEUE));
  await w.depth(1);
  await w.redis.lpush(QUEUE, slow);
  await until(async () => !(await w.redis.lrange(QUEUE, 0, -1)).includes(slow));
  await w.scheduler.stop();
  expect(await w.app.cancel(code)).toMatchObject({ running: 0 });
  expect(JSON.parse(await w.redis.get(JSON.parse(slow).ID)).State).toBe("CANCELED");
  await w.scheduler.start();
  await until(async () => (await w.redis.zcard(keys.strays)) === 0);
});

test("a compressed state is left as it is", async () => {
  const w = await world({ protocol: "celery" });
  const { code } = await w.app.send(task("a"));
  await w.depth(1, "celery");
  const [key, state] = [stateKey((await w.queued("celery"))[0]), "\0celery-compressed\0application/x-bz2\0BZh"];
  await w.redis.set(key, state);
  await w.app.cancel(code);
  expect(await w.redis.get(key)).toBe(state);
});

test("a revoked message that comes back long after its cancel is taken off the front of its queue", async () => {
  const w = await world({ protocol: "celery" });
  const { code } = await w.app.send(task("a"));
  const message = await until(() => w.redis.rpop("celery"));
  await w.scheduler.stop();
  await w.app.cancel(code);
  await w.redis.set(stateKey(JSON.parse(message)), '{"status": "REVOKED"}');
  const stray = JSON.parse((await w.redis.zpopmin(keys.strays))[0]);
  const aged = JSON.stringify({ ...stray, since: stray.since - 3_600_000 });
  await w.redis.zadd(keys.strays, 1, aged);
  await w.scheduler.start();
  await until(async () => (await w.redis.zscore(keys.strays, aged)) !== "1");
  await w.redis.rpush("celery", message);
  await until(async () => (await w.redis.llen("celery")) === 0);
  expect(Number(await w.redis.zscore(keys.strays, aged))).toBeGreaterThan(await w.now());
});

test("a cancel counts and revokes an attempt that a worker holds though its run has timed out", async () => {
  const w = await world({ protocol: "celery" });
  const listener = w.redis.duplicate();
  onTestFinished(() => listener.disconnect());
  await listener.subscribe("/0.celery.pidbox");
  const { code } = await w.app.send(task("a", [], { timeout: "1s" }));
  const message = JSON.parse(await until(() => w.redis.rpop("celery")));
  await expect(w.app.result(code)).rejects.toThrow("timed out");
  const revoked = once(listener, "message");
  expect(await w.app.cancel(code)).toEqual({ found: false, withdrawn: 0, running: 1 });
  expect(atob(JSON.parse((await revoked)[1]).body)).toContain(message.headers.id);
  await w.redis.set(stateKey(message), '{"status": "SUCCESS"}');
  expect(await w.app.cancel(code)).toEqual({ found: false, withdrawn: 0, running: 0 });
});

test("the doctor says when Celery's failures are not in the result backend that Carillon reads", async () => {
  const w = await world({ protocol: "celery" });
  const { code } = await w.app.send(task("a"));
  await answer(w.redis, JSON.parse(await until(() => w.redis.rpop("celery"))), "errbacks", "id");
  await expect(w.app.result(code)).rejects.toThrow("no result backend holds the reason");
  const { stdout } = await carillon(["doctor", "--broker", w.url]).ended;
  expect(stdout).toMatch(/warning.*give its URL and database as result_backend/);
});
