// Whatever a Celery app sets for its own messages must not change how Carillon learns an outcome.
import { describe, expect, test } from "vitest";
import { chain, task } from "../../src/index.js";
import { testPort } from "../support/redis.js";
import { until } from "../support/wait.js";
import { add, keys, multiply } from "../support/world.js";
import { celeryWorld } from "./celery.js";

const AT_ONCE = { type: "fixed", delay: 0 };
const PATIENT = { retries: 2, backoff: AT_ONCE, timeout: "1h" };

async function withWorker(profile, options) {
  const w = await celeryWorld(profile);
  const worker = await w.celery.worker(options);
  const ended = async (workflow) => {
    const { code } = await w.app.send(workflow);
    await w.app.result(code).catch(() => {});
    return w.latest(code);
  };
  return { ...w, worker, ended };
}

test.each([
  "listed-queues",
  "gzip",
  "bzip2",
  "router",
  "pickle",
  "msgpack",
  "yaml",
  "ignore-result",
  "busy",
  "protocol-1",
])("on the %s app, each task runs as often as it should and has its true outcome", async (profile) => {
  const w = await withWorker(profile);
  expect(await w.run(task("count", ["once"], { ...PATIENT, priority: 6 }))).toBe(1);
  expect(await w.run(task("count", ["flaky", 2], PATIENT))).toBe(3);
  expect(await w.run(chain(task("retrying", [1]), multiply(7)))).toBe(7);
  const failed = await w.ended(task("count", ["doomed", 9], { ...PATIENT, priority: 6 }));
  expect(failed.error).toBe(profile === "yaml" ? "ValueError" : "ValueError: run 3 failed ☃");
  if (profile !== "yaml") expect(failed.steps[0].stack).toMatch(/^Traceback .*app\.py.*\nValueError: run 3 failed ☃$/s);

  const unsendable = await w.ended(task("count_and_return_a_set", ["set"], PATIENT));
  expect(unsendable.error).toMatch(/^the task ran, but its worker could not send the result: EncodeError/);
  const silent = [task("nobody.knows"), task("settle", ["FAILURE", "no funds"]), task("settle", ["SUCCESS"])];
  expect(await Promise.all(silent.map(w.ended))).toMatchObject([
    { error: expect.stringMatching(/^NotRegistered/) },
    { error: expect.stringMatching(/^ValueError/) },
    { state: "SUCCESS", result: null },
  ]);
  expect(await w.redis.mget("once", "flaky", "doomed", "set")).toEqual(["1", "3", "3", "1"]);
  // Every receipt went to a list that is read, and could be read.
  await until(async () => (await w.redis.keys("carillon:*receipts*")).length === 0);
  expect((await w.app.status()).setAside).toEqual([]);
  expect(w.worker.stderr).not.toMatch(/DecodeError|ContentDisallowed|QueueNotFound/);
});

test.each(["solo", "threads"])("the %s pool reports outcomes, on an app whose backend is rpc://", async (pool) => {
  const w = await withWorker("rpc", { more: [`--pool=${pool}`] });
  expect(await w.run(chain(add(1, 1), task("count", ["flaky", 1], { ...PATIENT, immutable: true })))).toBe(2);
});

test("a task whose receipt the app's router refuses is not run again", async () => {
  const w = await withWorker("raising-router");
  const runs = await Promise.all([
    w.ended(task("count", ["patient"], PATIENT)),
    w.ended(task("count", ["hasty"], { ...PATIENT, timeout: "900ms" })),
  ]);
  const error = expect.stringMatching(/^the task ran, but its (outcome is lost|worker could not send).*KeyError/);
  expect(runs[0]).toMatchObject({ error, steps: [{ attempts: 1 }] });
  expect([runs[1].error, await w.redis.get("patient")]).toEqual([error, "1"]);
});

describe("on an app that pickles its results", () => {
  test("a step that timed out on its queue runs when a worker comes", async () => {
    const w = await celeryWorld("pickle");
    const { code } = await w.app.send(task("add", [1, 1], { timeout: "1s", retries: -1, backoff: AT_ONCE }));
    await until(async () => (await w.latest(code))?.steps[0].attempts > 1);
    await w.celery.worker();
    expect(await w.app.result(code)).toBe(2);
  });

  test("a failed chain goes on when it is retried", async () => {
    const w = await withWorker("pickle");
    const { code, steps } = await w.ended(chain(task("count", ["key", 1]), multiply(10)));
    await until(() => w.redis.exists(`celery-task-meta-${steps[1].id}`));
    await w.app.retry(code);
    expect(await w.app.result(code)).toBe(20);
  });

  test("a result that only the backend holds is not guessed at, and its task is not run again", async () => {
    const w = await withWorker("pickle");
    expect(await w.ended(task("settle", ["SUCCESS", 5], PATIENT))).toMatchObject({
      error: expect.stringContaining("a format that Carillon does not read"),
      steps: [{ attempts: 1 }],
    });
    expect((await w.ended(task("settle", ["SUCCESS", 5], { ignoreResult: true }))).state).toBe("SUCCESS");
  });
});

test("a task that sets its state and raises Ignore ends with that state, and a bare Ignore at its timeout", async () => {
  const w = await withWorker("default");
  const runs = [
    chain(task("settle", ["SUCCESS", 4]), multiply(10)),
    task("settle", ["FAILURE", "no funds"], { retries: 1, backoff: AT_ONCE }),
    task("settle", ["REVOKED", { exc_type: "Stop", exc_message: ["enough"] }], PATIENT),
    task("settle", ["IGNORED"], PATIENT),
    task("settle", ["PROGRESS", { done: 1 }], { timeout: "3s" }),
    task("walk_away", ["ignore"], { timeout: "3s" }),
    task("walk_away", ["reject"]),
    task("replaced", [1, 2]),
    task("replaced_by_failing_group"),
  ];
  expect(await Promise.all(runs.map(w.ended))).toMatchObject([
    { result: 40 },
    { error: "ValueError: no funds", steps: [{ attempts: 1 }] },
    { error: "Stop: enough", steps: [{ attempts: 1 }] },
    { error: "the task set its state to IGNORED", steps: [{ attempts: 1 }] },
    { error: expect.stringMatching(/^timed out/) },
    { error: expect.stringMatching(/^timed out/) },
    { error: expect.stringMatching(/^Reject: not mine/) },
    { result: 30 },
    { error: expect.stringMatching(/^ChordError/) },
  ]);
});

test("with keepTimeLimits, a task's own time_limit holds under a longer timeout", async () => {
  const w = await withWorker("default");
  const keeping = await w.connect({ protocol: "celery", celery: { keepTimeLimits: true } });
  const { code } = await keeping.send(task("limited", ["never"], { timeout: "1h" }));
  await expect(keeping.result(code)).rejects.toThrow("TimeLimitExceeded: 1");
});

test("a late success ends its step, and a copy that the worker has fetched ahead is revoked", async () => {
  const w = await celeryWorld("default");
  const worker = await w.celery.worker({ concurrency: 1, prefetch: 2 });
  const app = await w.connect({ protocol: "celery", celery: { keepTimeLimits: true } });
  const slow = task("block", ["began", "gate"], { timeout: 300, retries: -1, backoff: AT_ONCE });
  const { code } = await app.send(slow);
  await worker.says(/(?:Task block\S+ received[\s\S]*){2}/);
  await w.redis.rpush("gate", "first");
  expect(await app.result(code)).toBe("first");
  await worker.says(/flagged as revoked/i);
  await until(async () => (await w.redis.llen("celery")) === 0);
});

test("Flower shows a task's arguments, and AsyncResult.collect() ends", async () => {
  const [w, port] = [await withWorker("busy"), await testPort()];
  const flower = w.celery.flower(port);
  await flower.says(/Connected to redis/);
  const kwargs = { greeting: 'it\'s "you"' };
  // Flower learns only of tasks that run after it has begun to listen.
  const shown = await until(async () => {
    const { steps } = await w.ended(task("greet", [["Zoë", 1.5, null, true, { a: 2n ** 70n }]], { kwargs }));
    const reply = await fetch(`http://127.0.0.1:${port}/api/task/info/${steps[0].id}`).catch(() => undefined);
    const info = reply?.ok && (await reply.json());
    return info?.name && info;
  });
  const [args, keywords, collected] = await w.celery.python(`
print(repr([["Zoë", 1.5, None, True, {"a": 2**70}]]))
print(repr({"greeting": "it's \\"you\\""}))
print([result.id for result, _ in app.AsyncResult("${shown.uuid}").collect(intermediate=True, timeout=60)])`);
  expect([shown.name, shown.args, shown.kwargs, collected]).toEqual(["greet", args, keywords, `['${shown.uuid}']`]);
});

test("a cancelled task that a stopping worker gives back is taken off the queue", async () => {
  const w = await withWorker("default", { concurrency: 1, prefetch: 4 });
  await w.app.send(task("block", ["began", "gate"]));
  await w.depth(1, "began");
  const { code } = await w.app.send(task("count", ["canceled"]));
  await w.worker.says(/Task count\S+ received/);
  expect(await w.app.cancel(code)).toEqual({ found: true, withdrawn: 0, running: 1 });
  await w.worker.says(/flagged as revoked/);
  // The leader has looked at it since, and seen the worker's REVOKED.
  const firstLook = await w.redis.zrange(keys.strays, 0, 0, "WITHSCORES");
  await until(async () => (await w.redis.zscore(keys.strays, firstLook[0])) !== firstLook[1]);
  await w.worker.stop();
  expect(w.worker.stderr + w.worker.stdout).toMatch(/Restoring 1 unacknowledged/);
  await until(async () => (await w.redis.llen("celery")) === 0);
  expect(await w.redis.get("canceled")).toBeNull();
});
