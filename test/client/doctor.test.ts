// What `doctor` and a timed-out `result` say of workers. The tests play the Go and Celery workers by hand.
import { Redis } from "ioredis";
import { expect, onTestFinished, test } from "vitest";
import { task } from "../../src/index.js";
import { carillon } from "../support/command.js";
import { until } from "../support/wait.js";
import { add, arithmetic, QUEUE, world } from "../support/world.js";

const problemsOf = async (app) =>
  (await app.admin.diagnose())
    .filter(({ level, topic }) => level !== "ok" && topic !== "Redis")
    .map(({ level, message }) => `${level}: ${message}`)
    .join("\n");
const waits = (app, count, queue) => until(async () => (await app.waiting({ queue })).depth === count);

test.each(["vecna", "machinery", "celery", "node"])(
  "on %s, a queue that nobody takes from is a failure",
  async (protocol) => {
    const { app } = await world({ protocol, tasks: arithmetic });
    const { code } = await app.send(task("add", [1], { queue: "reports" }));
    await waits(app, 1, "reports");
    expect(await problemsOf(app)).toMatch(
      /^failure: (nobody takes from|no worker reads) "reports", which has 1 waiting.*$/,
    );
    await expect(app.result(code, { timeout: 1 })).rejects.toMatchObject({
      code: "TIMEOUT",
      message: expect.stringMatching(/had no result within 1ms: no worker .*the queue "reports"/),
    });
    await app.worker({ tasks: arithmetic, queues: ["reports"] }).start();
    await app.result(code);
    expect(await problemsOf(app)).toBe("");
  },
);

test("Go workers that are absent are told from those that wait, and from those that are busy", async () => {
  const w = await world();
  expect(await problemsOf(w.app)).toMatch(/^warning: no vecna worker is waiting for work/);
  const worker = new Redis(w.url);
  onTestFinished(() => worker.disconnect());
  const taken = worker.blpop(QUEUE, 0);
  await until(
    async () => (await w.redis.info("clients")).match(/blocked_clients:[1-9]/) && (await problemsOf(w.app)) === "",
  );
  await w.app.scheduleMany([{ run: add(1) }, { run: add(2) }]);
  await taken;
  await waits(w.app, 1);
  expect(await problemsOf(w.app)).toMatch(/^warning: nothing is being taken .* all busy, or have died$/);
});

test("a worker of another protocol is named, on the same queue or beside it", async () => {
  const w = await world({ protocol: "celery", defaultQueue: "jobs" });
  const stranger = (await w.connect({ protocol: "vecna" })).worker({ tasks: arithmetic });
  await stranger.start();
  expect(await problemsOf(w.app)).toMatch(/^failure: a worker reads "jobs" as vecna, and it is sent celery/);
  await stranger.stop();
  await (await w.connect({ protocol: "node" })).worker({ tasks: arithmetic }).start();
  await w.app.send(add(1));
  await waits(w.app, 1);
  expect(await problemsOf(w.app)).toContain('a node worker waits on "jobs", where no celery step arrives');

  await w.redis.sadd("_kombu.binding.shared", "shared");
  const go = await w.connect({ protocol: "machinery", defaultQueue: "shared" });
  expect(await problemsOf(go)).toContain('a celery worker has read "shared", and cannot run machinery messages');
});

test("two namespaces, or two stores, that feed one queue are a warning, except on the node protocol", async () => {
  const w = await world({ namespace: "production", tasks: arithmetic });
  await w.run(add(1));
  expect(await problemsOf(w.app)).toBe("");
  const staging = await w.connect({ namespace: "staging" });
  await staging.scheduler().start();
  await until(async () => (await problemsOf(staging)).includes(`the namespace "production" also feeds "${QUEUE}"`));
  await staging.result((await staging.send(add(1))).code);
  await until(async () => (await problemsOf(w.app)).includes('the namespace "staging" also feeds'));
  const elsewhere = await w.connect({ store: `${w.url}/3` });
  expect(await problemsOf(elsewhere)).toContain("another store also feeds");
  expect(await problemsOf(await w.connect({ namespace: "review", protocol: "node" }))).not.toContain("feeds");
});

test("a wait that times out names a missing leader or a paused queue, and blames nothing that is in order", async () => {
  const w = await world({ lead: false, tasks: arithmetic });
  const { stderr } = await carillon(["schedule", "add", "1", "--wait", "1ms", "--broker", w.url]).ended;
  expect(stderr).toContain('within 1ms: no scheduler leads, so nothing is sent; start "carillon serve"');
  await w.app.pauseQueue(QUEUE);
  await w.scheduler.start();
  await w.app.send(add(1), { code: "held" });
  await until(() => w.latest("held"));
  await expect(w.app.result("held", { timeout: 1 })).rejects.toThrow(`the queue "${QUEUE}" is paused`);
  await w.app.send(add(1), { code: "later", in: "1h" });
  await expect(w.app.result("later", { timeout: 1 })).rejects.toThrow("within 1ms: it is not due until 2");
  await w.app.pause("later");
  await expect(w.app.result("later", { timeout: 1 })).rejects.toThrow("its schedule is paused");
  await w.app.resumeQueue(QUEUE);
  await w.app.send(task("fail", ["no funds"], { retries: 1, backoff: { type: "fixed", delay: "1h" } }), {
    code: "retried",
  });
  await until(async () => (await w.latest("retried"))?.state === "RETRY");
  await expect(w.app.result("retried", { timeout: 1 })).rejects.toThrow('a step is being retried after "no funds"');
  await w.app.send(task("add", [1], { delay: "1h" }), { code: "delayed" });
  await until(() => w.latest("delayed"));
  await expect(w.app.result("delayed", { timeout: 1 })).rejects.toThrow(/within 1ms$/);
});
