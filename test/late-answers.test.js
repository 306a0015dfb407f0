// Attempts that answer, or come back, after Carillon has given up on them. The workers are played by hand.
import { expect, onTestFinished, test } from "vitest";
import { chain, task } from "../src/index.js";
import { startProxy } from "./support/proxy.js";
import { startRedis } from "./support/redis.js";
import { range, until } from "./support/wait.js";
import { keys, QUEUE, world } from "./support/world.js";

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
