// What a released format holds must open, whole, in every later release. Its dump is never made again.
import { expect, onTestFinished, test } from "vitest";
import { task } from "../../src/index.js";
import { fixture } from "../support/fixtures.js";
import { startRedis } from "../support/redis.js";
import { collect, until } from "../support/wait.js";
import { add, keys, world } from "../support/world.js";

const BIG = 185135722552891243n;
const FORMATS = [1, 2];
const WRITERS = {
  string: (redis, key, value) => redis.set(key, value),
  hash: (redis, key, value) => redis.hset(key, value),
  list: (redis, key, value) => redis.rpush(key, value),
  set: (redis, key, value) => redis.sadd(key, value),
  zset: (redis, key, value) => redis.zadd(key, value.toReversed()),
  stream: (redis, key, value) => Promise.all(value.map(([id, fields]) => redis.xadd(key, id, ...fields))),
};

async function openDump(format, settings) {
  const w = await world({ lead: false });
  const far = w.redis.duplicate({ db: 1 });
  onTestFinished(() => far.disconnect());
  for (const { db, key, type, value, ttl } of fixture(`format-${format}.jsonl`)) {
    const redis = db === 0 ? w.redis : far;
    await WRITERS[type](redis, key, value);
    if (ttl) await redis.pexpire(key, ttl);
  }
  const targets = {
    python: { protocol: "celery" },
    node: { protocol: "node" },
    far: { broker: `${w.url}/1`, queue: "far" },
  };
  const lasting = { resultsExpireIn: "18250d", failuresExpireIn: "18250d" };
  return {
    redis: w.redis,
    far,
    app: await w.connect({ targets, lease: 600, ...(format > 1 && lasting), ...settings }),
  };
}

test.for(FORMATS)("format %i reads as it was written", async (format) => {
  const { app } = await openDump(format);
  const codes = (await collect(app.list())).map(({ code }) => code);
  const added = format > 1 ? ["lingering", "often", "side by side"] : [];
  expect(codes).toEqual(["failing", "paused", "policies", "waiting", ...added].sort());
  expect(await app.get("policies")).toMatchObject({
    cron: "0 6 29 2 *",
    timezone: "Europe/Berlin",
    missed: "all",
    grace: 300_000,
    jitter: 60_000,
    overlap: "skip",
    limit: 9,
    end: new Date("2399-12-31T23:00:00Z"),
    run: {
      chord: [
        { task: "echo", args: [BIG], retries: 2, backoff: { type: "linear", delay: 1000 } },
        { task: "py", target: "python", kwargs: { a: [] } },
      ],
      callback: { args: ["日本"], timeout: 3_600_000, onError: [{ args: ["sorry"] }] },
    },
  });
  expect((await app.get("policies")).next.toISOString()).toMatch(/^2096-02-29T05:00/);
  expect(await app.get("paused")).toMatchObject({ every: 3_600_000, note: "why", next: undefined });
  expect(await app.result("declared")).toBe(BIG);
  expect(await app.runs("failing")).toMatchObject([{ state: "FAILURE", error: "it failed", cause: "trigger" }]);
  await expect(app.result("canceled")).rejects.toMatchObject({ code: "RUN_CANCELED" });
  const status = await app.status();
  const blocked = format > 1 ? ["store far:mended"] : [];
  expect(status.shards).toHaveLength(2);
  expect(status.setAside.map(({ kind, name }) => `${kind} ${name}`).sort()).toEqual(["schedule damaged", ...blocked]);
  expect(await app.deadLetters().list()).toMatchObject([{ message: "no message" }]);
  const declared = { code: "declared", at: "2020-01-01", run: add(1) };
  expect(await app.apply([declared], { name: "file" })).toEqual([{ code: "declared", action: "ended" }]);
});

test.for(FORMATS)("the work that format %i holds goes on", async (format) => {
  const { app, redis, far } = await openDump(format);
  const tasks = { echo: ([value]) => value, fail: () => Promise.reject(new Error("again")) };
  await app.scheduler().start();
  await app.worker({ tasks, queues: ["vecna_tasks", "held"], lease: 600 }).start();
  await app.worker({ tasks, target: "far", queues: ["mended"] }).start();
  const results = ["halfway", "held", "in the outbox"].map((code) => app.result(code));
  expect(await Promise.all(results)).toEqual([3, 4, 7]);
  await until(async () => (await app.runs("waiting")).filter(({ state }) => state === "SUCCESS").length === 2);
  await app.trigger("failing");
  await until(async () => (await app.get("failing")).note === "2 runs in a row failed");
  await app.cancel("closing");
  expect([(await app.runs("closing"))[0].steps[0].state, await far.llen("far")]).toEqual(["CANCELED", 0]);
  expect(await app.cancel("delayed")).toEqual({ found: true, withdrawn: 0, running: 0 });
  await redis.zadd("carillon:queue:{celery}:later", 1, (await redis.zrange("carillon:queue:{celery}:later", 0, 0))[0]);
  await new Promise((py) => app.worker({ tasks: { py: () => py() }, target: "python" }).start());
});

test("format 2 keeps large and older runs, the index of runs, and the node protocol's values", async () => {
  const { app } = await openDump(2);
  expect(await app.result("large")).toBe("x".repeat(5100));
  expect((await app.runs("often")).map(({ result }) => result)).toEqual(Array(8).fill("y".repeat(1000)));
  expect(await app.result("node ended")).toEqual([new Date(0), BIG]);
  const failures = await collect(app.findRuns({ state: "FAILURE" }));
  expect(failures.map(({ code }) => code)).toEqual(["lingering", "node failed", "failing"]);
  expect(await collect(app.findRuns({ prefix: "side by side" }))).toHaveLength(2);
});

test("the work that only format 2 holds goes on", async () => {
  const { app, redis } = await openDump(2);
  const tasks = { echo: ([value]) => value, previous: (_, { previous }) => previous, fail: () => "mended" };
  await app.scheduler().start();
  await app.worker({ tasks, target: "node" }).start();
  await app.worker({ tasks, queues: ["twice"] }).start();
  await app.retry("node failed");
  const results = ["node halfway", "node sent", "node failed"].map((code) => app.result(code));
  expect(await Promise.all(results)).toEqual([new Date(1), 9, "mended"]);
  await until(async () => (await app.runs("side by side")).every(({ result }) => result === 10));
  await app.cancel("cut short");
  expect((await app.runs("cut short"))[0].finishedAt).toBeDefined();
  expect(await redis.exists("cut", "carillon:queue:{cut}:caught")).toBe(0);
});

test("format 2 keeps throttles, paused queues, changes, and the incidents of an alert", async () => {
  const { app } = await openDump(2, { alerts: [{ on: ["failure"], run: task("page", [], { queue: "pager" }) }] });
  expect((await app.changes({ code: "paused" })).map(({ action }) => action)).toEqual(["pause", "schedule"]);
  expect((await app.status()).pausedQueues).toMatchObject([{ queue: "resting", note: "why", held: 1 }]);
  const pages = [];
  await app.scheduler().start();
  await app
    .worker({
      tasks: { echo: ([value]) => value, page: ([text]) => pages.push(text) },
      queues: ["throttled", "resting", "pager"],
    })
    .start();
  await app.resumeQueue("resting");
  expect(await Promise.all(["in line", "on a paused queue"].map((code) => app.result(code)))).toEqual(["in line", 12]);
  await until(async () => (await app.status()).waiting.throttle === 1);
  expect((await app.runs("over its rate"))[0].steps[0].waiting).toEqual({ reason: "throttle", key: "rare" });
  await until(() => pages.some((text) => text.includes("• lingering: ")));
});

test("a Celery message that format 1 left in an outbox gets the binding that its receipt needs", async () => {
  const far = await startRedis();
  const w = await world({ targets: { py: { protocol: "celery", broker: far.url } } });
  await w.app.send(task("a", [], { target: "py" }));
  const message = await until(() => far.redis.rpop("celery"));
  expect(await far.redis.keys("_kombu*")).toEqual([]);
  const [outbox] = await w.redis.keys(keys.outbox("*"));
  await w.redis.xadd(outbox, "*", "epoch", "earlier", "message", message.replace('"origin":"carillon",', ""));
  await w.scheduler.stop();
  await w.scheduler.start();
  await until(() => far.redis.llen("celery"));
  const receipts = `${keys.receipts("celery")}:${await w.redis.hget(keys.meta, "id")}`;
  expect(await far.redis.smembers(`_kombu.binding.${receipts}`)).toEqual([`${receipts}\x06\x16\x06\x16${receipts}`]);
});
