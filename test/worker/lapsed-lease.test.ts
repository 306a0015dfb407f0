// A Node worker that is cut off past its lease may be alive, and still at work.
import { expect, test } from "vitest";
import { queueKeys } from "../../src/brokers/redis/keys.js";
import { task } from "../../src/index.js";
import { startProxy } from "../support/proxy.js";
import { steered } from "../support/steered.js";
import { until } from "../support/wait.js";
import { QUEUE, world } from "../support/world.js";

/** Starts a worker behind a proxy. Each call of its handler ends only when the test says so. */
async function farWorker(w) {
  const proxy = await startProxy(w.port);
  const calls = [];
  const app = await w.connect({ broker: proxy.url });
  const tasks = { job: () => new Promise((finish) => calls.push(finish)) };
  await app.worker({ lease: 600, concurrency: 1, tasks }).start();
  return {
    calls,
    cutOff: () => proxy.silence(true),
    reconnect() {
      proxy.silence(false);
      proxy.cut();
    },
  };
}

test("its success counts although another worker has run the copy and failed, and the retry is called off", async () => {
  const w = await world();
  const far = await farWorker(w);
  await w.app.send(task("job", [], { retries: 1, backoff: { type: "fixed", delay: 0 } }), { code: "x" });
  await until(() => far.calls.length === 1);
  far.cutOff();
  let retry;
  const job = (_, { attempt, signal }) => {
    if (attempt === 1) throw new Error("locked by another worker");
    retry = signal;
    return new Promise((_, reject) => signal.addEventListener("abort", () => reject(signal.reason)));
  };
  await w.app.worker({ lease: 600, tasks: { job } }).start();
  await until(() => retry);
  far.calls[0](7);
  far.reconnect();
  expect(await w.app.result("x")).toBe(7);
  await until(() => retry.aborted);
});

const leaseEnd = async ({ redis }) => Number((await redis.zrange(queueKeys(QUEUE).workers, 0, 0, "WITHSCORES"))[1]);

test("it has time to come back before its step is taken for lost", async () => {
  const w = await world({ lostAfter: 500 });
  const far = await farWorker(w);
  await w.app.send(task("job"), { code: "x" });
  await until(() => far.calls.length === 1);
  far.cutOff();
  await w.caughtUp((await leaseEnd(w)) + 1000);
  far.reconnect();
  far.calls[0](7);
  expect(await w.app.result("x")).toBe(7);
});

test("it has time to come back before its timed-out task stops blocking the schedule", async () => {
  const w = await steered({ overlap: "skip", run: task("job", [], { timeout: "1s" }) });
  const far = await farWorker(w);
  await w.due();
  await expect(w.app.result("x")).rejects.toThrow("timed out");
  far.cutOff();
  await w.caughtUp((await leaseEnd(w)) + 500);
  await w.due();
  await until(async () => (await w.states()).length === 2);
  expect(await w.states()).toEqual(["FAILURE", "SKIPPED"]);
  far.reconnect();
  far.calls[0]();
});
