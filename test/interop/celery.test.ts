import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { chain, chord, group, task } from "../../src/index.js";
import { carillon } from "../support/command.js";
import { blocksOf } from "../support/markdown.js";
import { temporaryFolder } from "../support/redis.js";
import { until } from "../support/wait.js";
import { add, multiply, world } from "../support/world.js";
import { celeryOn, celeryWorld } from "./celery.js";
import { runFlowControl } from "./celery-matrix.js";

describe.each(["default", "no-backend", "strict", "prefixed", "protocol-1"])("on the %s app", (profile) => {
  const hasBackend = profile !== "no-backend";

  test("priorities, a periodic task, a chain, a group, a chord, a failure, retry() and an unregistered name", async () => {
    const w = await celeryWorld(profile);
    const urgencies = await w.app.send(
      group([9, 4, 0].map((priority) => task("record", [priority, "order"], { priority }))),
    );
    await until(async () => (await w.latest(urgencies.code))?.steps[0].attempts);
    await w.celery.worker({ concurrency: 1 });
    await w.app.result(urgencies.code);
    expect(await w.redis.lrange("order", 0, -1)).toEqual(["[0]", "[4]", "[9]"]);

    await w.app.schedule({ code: "tick", every: 200, run: task("greet", ["Zoë"], { kwargs: { greeting: "Hi" } }) });
    await until(async () => (await w.app.runs("tick")).filter(({ result }) => result === "Hi, Zoë").length >= 2);
    await w.app.cancel("tick");

    expect(await w.run(chain(add(1, 1), add(5, 5), multiply(4)))).toBe(48);
    expect(await w.run(group(add(1, 1), add(5, 5)))).toEqual([2, 10]);
    expect(await w.run(chord([add(1, 1), add(5, 5)], task("describe", ["own"])))).toEqual(["[2, 10]", "'own'"]);
    expect(await w.run(task("retrying", [2]))).toBe(2);

    const text = hasBackend ? "ValueError: no funds" : "the task failed; no result backend holds the reason";
    const failing = task("fail", ["no funds"], {
      retries: 1,
      backoff: { type: "fixed", delay: 0 },
      onError: [task("record", ["errors"])],
    });
    await expect(w.run(failing)).rejects.toMatchObject({ code: "RUN_FAILED", message: text });
    expect(await w.redis.lrange("errors", 0, -1)).toEqual([`['${text}']`]);

    // Without a backend, a worker leaves no trace of a name that it does not know.
    const unknown = task("nobody.knows", [], hasBackend ? {} : { timeout: "1s" });
    await expect(w.run(unknown)).rejects.toThrow(hasBackend ? "NotRegistered: nobody.knows" : "timed out");
  });

  test.runIf(hasBackend)("AsyncResult.get() gives the result, or raises TaskRevokedError after a cancel", async () => {
    const w = await celeryWorld(profile);
    await w.celery.worker();
    await w.app.send(chain(add(1, 1), task("block", ["began", "gate"]), task("record", ["after"])), { code: "x" });
    await until(() => w.redis.llen("began"));
    const [first, , last] = (await w.latest("x")).steps.map(({ id }) => id);
    const client = w.celery.start(
      `print(app.AsyncResult("${first}").get(timeout=60))\napp.AsyncResult("${last}").get(timeout=60)`,
    );
    await until(async () => (await w.redis.pubsub("CHANNELS", `*${last}`)).length);
    expect(await w.app.cancel("x")).toEqual({ found: true, withdrawn: 0, running: 1 });
    expect(await client.ended).toMatchObject({
      stdout: "2\n",
      stderr: expect.stringContaining("celery.exceptions.TaskRevokedError: canceled"),
    });
    await w.redis.rpush("gate", "open");
    expect([await w.run(add(1)), await w.redis.exists("after")]).toEqual([1, 0]);
  });
});

test.each(["default", "prefixed", "own-control", "no-fanout-prefix", "pickle"])(
  "a cancel takes back queued steps, and revokes those that a %s worker has prefetched",
  async (profile) => {
    const w = await celeryWorld(profile);
    const worker = await w.celery.worker({ concurrency: 1, prefetch: 2 });
    await w.app.send(task("block", ["began", "gate"]));
    await until(() => w.redis.llen("began"));
    await w.app.send(group([1, 2, 3, 4, 5].map((n) => task("record", [n, "ran"], { priority: n }))), { code: "x" });
    await worker.says(/Task record\[.*\] received/);
    const { withdrawn, running } = await w.app.cancel("x");
    expect([withdrawn + running, withdrawn > 0, running > 0]).toEqual([5, true, true]);
    await worker.says(/flagged as revoked/i);
    await w.redis.rpush("gate", "open");
    expect([await w.run(task("add", [1], { priority: 9 })), await w.redis.exists("ran")]).toEqual([1, 0]);
  },
);

test("values, headers and time limits", async () => {
  const w = await celeryWorld("default");
  const worker = await w.celery.worker();
  const instant = new Date("2027-01-01T06:00:00Z");
  const values = [
    2n ** 70n,
    [],
    {},
    null,
    "☃ 𝄞",
    Number.NaN,
    Buffer.from([0, 255]),
    instant,
    { type: "int32", value: 1 },
  ];
  expect(await w.run(chain(task("echo", [values]), task("echo")))).toEqual(values);
  const made = (kind) => task("exotic", [kind]);
  expect(await w.run(group(["numbers", "bytes", "instant", "decimal"].map(made)))).toEqual([
    [Number.NaN, Number.POSITIVE_INFINITY, 2n ** 70n, 2],
    Buffer.from([0, 255]),
    instant,
    { __type__: "decimal", __value__: "1.10" },
  ]);
  expect(await w.run(chord([made("numbers"), made("decimal")], task("describe")))).toEqual([
    "[[nan, inf, 1180591620717411303424, 2.0], Decimal('1.10')]",
  ]);
  await expect(w.run(task("exotic", ["object"], { retries: -1 }))).rejects.toThrow("EncodeError");
  expect(await w.run(task("unsendable", [], { ignoreResult: true }))).toBeNull();
  expect(await w.run(task("header", ["tenant"], { headers: { tenant: "ü" } }))).toBe("ü");

  await expect(w.run(task("block", ["began", "never"], { timeout: "1s" }))).rejects.toThrow(
    /timed out|TimeLimitExceeded/,
  );
  await worker.says(/Hard time limit \(1s\) exceeded/);
});

test("no name that Celery's request has can be overwritten by a header", async () => {
  const w = await celeryWorld("default");
  const names = await w.celery.python("from celery.app.task import Context\nprint('\\n'.join(dir(Context)))");
  const accepted = [];
  for (const name of names)
    await w.app.send(task("add", [], { headers: { [name]: "x" } })).then(
      () => accepted.push(name),
      () => {},
    );
  expect([names.length > 30, accepted]).toEqual([true, []]);
});

test("the configuration on the page for Celery beat drives a real worker", async () => {
  const [w, cwd] = [await world({ lead: false }), temporaryFolder()];
  const [config] = blocksOf("docs/celery.md", "yaml");
  writeFileSync(join(cwd, "config.yml"), config.replaceAll("redis://localhost:6379", w.url));
  await Promise.all([celeryOn(w.url, "strict").worker(), carillon(["serve"], { cwd }).says(/leading/)]);
  await w.rewind("weekday-totals", await w.now());
  expect([await w.app.result("greeting"), await w.app.result("weekday-totals")]).toEqual(["Hello, Ada", 20]);
});

test("a throttle, an expiry and a pause", async () => {
  const w = await celeryWorld("default");
  await runFlowControl(w, () => w.celery.worker({ concurrency: 1, prefetch: 4 }));
});

test("doctor tells a queue with a real worker from one whose worker has gone, and a failed step has its traceback", async () => {
  const w = await celeryWorld("default");
  const onQueue = async () => (await w.app.admin.diagnose()).filter(({ topic }) => topic === "default target");
  const worker = await w.celery.worker();
  const { code } = await w.app.send(task("fail", ["no funds"]));
  await w.app.result(code).catch(() => {});
  expect((await w.app.runs(code))[0].steps[0].stack).toMatch(/^Traceback .*, in fail\n.*\nValueError: no funds$/s);
  expect(await onQueue()).toMatchObject([{ level: "ok" }]);
  await worker.stop();
  await until(async () => /no celery worker is waiting/.test((await onQueue())[0].message));
  await w.app.send(add(1));
  await w.depth(1, "celery");
  expect((await onQueue()).at(-1)).toMatchObject({
    level: "failure",
    message: expect.stringMatching(/^nobody takes from/),
  });
});
