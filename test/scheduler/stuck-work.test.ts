// Nothing waits for ever, and nothing stays that is not needed.
import { describe, expect, test } from "vitest";
import { diagnose } from "../../src/client/doctor/doctor.js";
import { readSettings } from "../../src/config/settings.js";
import { chain, task } from "../../src/index.js";
import { startRedis } from "../support/redis.js";
import { steered } from "../support/steered.js";
import { range, until } from "../support/wait.js";
import { add, arithmetic, keys, QUEUE, world } from "../support/world.js";

const [MINUTE, HOUR] = [60_000, 3_600_000];
const listed = async (app, kind) => (await app.status()).setAside.find((item) => item.kind === kind);

describe("on a full Redis", () => {
  test.each(["the broker", "another database"])(
    "open runs on %s go on under a new leader, and new ones wait and are reported",
    async (place) => {
      const server = await startRedis();
      const targets = { own: { broker: `${server.url}/${place === "the broker" ? 0 : 1}`, queue: "own" } };
      const w = await world({ broker: server.url, targets, lease: "1s" });
      const step = (...args) => task("add", args, { target: "own" });
      await w.app.send(chain(step(1), step(2)), { code: "open" });
      await until(() => w.latest("open"));
      await w.scheduler.stop();
      await w.app.send(step(5), { code: "new" });
      await server.redis.config("SET", "maxmemory", "1");
      await w.scheduler.start();
      await w.app.worker({ tasks: arithmetic, target: "own", limits: { add: { rate: { max: 9, per: 1 } } } }).start();
      expect(await w.app.result("open")).toBe(3);
      const { reason } = await until(() => listed(w.app, "store"));
      const findings = await diagnose(w.app.store, readSettings({ broker: server.url, targets }, "milliseconds"));
      expect([findings, await w.app.runs("new")]).toEqual([
        expect.arrayContaining([expect.objectContaining({ level: "failure", message: reason })]),
        [],
      ]);
      await server.redis.config("SET", "maxmemory", "0");
      expect(await w.app.result("new")).toBe(5);
      await until(async () => !(await listed(w.app, "store")));
    },
  );

  test("a run is not replaced until its successor can start", async () => {
    const w = await steered({ overlap: "replace" });
    await w.occur();
    await w.scheduler.stop();
    await w.due();
    await w.redis.config("SET", "maxmemory", "1");
    await w.scheduler.start();
    await until(() => listed(w.app, "store"));
    expect([await w.states(), await w.redis.llen(QUEUE)]).toEqual([["PENDING"], 1]);
    await w.redis.config("SET", "maxmemory", "0");
    await until(async () => (await w.states()).join() === "CANCELED,PENDING");
  });
});

describe("a target that loses its own broker while runs are open", () => {
  /** The run `x` has reached the target. The leader and the app that follow know the target without its broker. */
  async function orphaned(options) {
    const far = await startRedis();
    const w = await world({ targets: { far: { broker: far.url, queue: "far" } } });
    const run = task("add", [1], { target: "far", retries: 3, ...options });
    await w.app.schedule({ code: "x", every: "1000d", overlap: "skip", run });
    await w.app.trigger("x");
    await until(() => far.redis.llen("far"));
    await w.scheduler.stop();
    const app = await w.connect({ targets: { far: { queue: "far" } } });
    const leader = app.scheduler();
    await leader.start();
    return { ...w, far, changed: app, leader };
  }

  test("has them end at their deadlines, and leaves no message to be sent later", async () => {
    const w = await orphaned({ timeout: "2s" });
    const error = /^timed out: .* give the target "far" no broker of its own$/;
    await expect(w.changed.result("x")).rejects.toThrow(error);
    expect(await listed(w.changed, "target")).toMatchObject({ name: "far" });
    await expect(w.changed.result("x", await w.changed.trigger("x").then(({ runId }) => ({ runId })))).rejects.toThrow(
      error,
    );
    expect(await w.redis.xlen((await w.redis.keys(keys.outbox("*")))[0])).toBe(0);
  });

  test("shows in status, lets a cancel succeed, and has its message taken back once it is known again", async () => {
    const w = await orphaned();
    expect((await until(() => listed(w.changed, "target"))).reason).toMatch(/^the target "far" cannot be reached/);
    expect(await w.changed.cancel("x")).toEqual({ found: true, withdrawn: 0, running: 1 });
    expect((await w.latest("x")).state).toBe("CANCELED");
    await w.leader.stop();
    await w.scheduler.start();
    await until(async () => (await w.far.redis.llen("far")) === 0 && !(await listed(w.app, "target")));
  });
});

test("a target whose Redis is down shows in status until it is back", async () => {
  const far = await startRedis();
  const w = await world({ targets: { far: { broker: far.url, queue: "far" } } });
  await far.kill();
  await w.app.send(task("add", [1], { target: "far" }));
  expect((await until(() => listed(w.app, "target"))).reason).toContain(`${far.url}/0 is down`);
  await far.restart();
  await until(async () => (await far.redis.llen("far")) === 1 && !(await listed(w.app, "target")));
});

test.each([
  ["is full", (redis) => redis.config("SET", "maxmemory", "1"), /is full/],
  ["has another type of key for its queue", (redis) => redis.set("far", "text"), /the key far should hold a list/],
])("a target whose Redis %s shows in status until that is mended", async (_, spoil, cause) => {
  const far = await startRedis();
  const w = await world({ targets: { far: { broker: far.url, queue: "far" } } });
  await spoil(far.redis);
  await w.app.send(task("add", [1], { target: "far" }));
  const { reason } = await until(() => listed(w.app, "store"));
  expect([reason, reason]).toEqual([expect.stringMatching(/^the target "far" takes no/), expect.stringMatching(cause)]);
  await far.redis.config("SET", "maxmemory", "0");
  await far.redis.del("far");
  await until(async () => (await far.redis.llen("far")) === 1 && !(await listed(w.app, "store")));
});

describe("nothing stays that is not needed", () => {
  const marksOutlastingAnHour = async ({ redis }) => {
    const lives = await Promise.all((await redis.keys("*:withdrawn:*")).map((key) => redis.pttl(key)));
    return lives.filter((life) => life === -1 || life > HOUR).length;
  };

  test("the marks of timeouts last only while a worker may hold the message", async () => {
    const w = await world();
    await w.app.send(task("add", [1], { timeout: "1s" }), { code: "held" });
    const message = await w.take();
    await w.app.scheduleMany(range(200).map(() => ({ run: task("add", [1], { timeout: 1 }) })));
    await until(() => w.log.lines.filter((line) => line.message === "run failed").length === 201);
    expect(await marksOutlastingAnHour(w)).toBe(1);
    await w.redis.set(message.ID, JSON.stringify({ TaskID: message.ID, State: "SUCCESS" }));
    await until(async () => (await marksOutlastingAnHour(w)) === 0);
  });

  test("they do last while a Node worker holds an attempt that hangs, though a later attempt has succeeded", async () => {
    let finish;
    const job = (_, { attempt }) => (attempt === 1 ? new Promise((resolve) => (finish = resolve)) : 2);
    const w = await world({ tasks: { job } });
    expect(await w.run(task("job", [], { timeout: "1s", retries: 1, backoff: { type: "fixed", delay: 0 } }))).toBe(2);
    const nextLook = async () => (await w.redis.zrange(keys.strays, 0, 0, "WITHSCORES"))[1];
    const before = await nextLook();
    await until(async () => (await nextLook()) !== before);
    expect(await marksOutlastingAnHour(w)).toBe(1);
    finish();
    await until(async () => (await marksOutlastingAnHour(w)) === 0);
  });

  test("after a backfill, the history holds the runs that are kept, and no others", async () => {
    const w = await steered({ every: undefined, cron: "0 * * 1 *" }, { resultsExpireIn: "1s", tasks: arithmetic });
    await w.app.pause("x");
    const { count } = await w.app.backfill("x", { from: "2026-01-01", to: "2026-01-20" });
    await until(() => w.log.lines.filter(({ message }) => message === "run succeeded").length === count);
    await until(async () => (await w.redis.exists(keys.trims, keys.pages("ended"))) === 0);
    expect([await w.storedRuns("x"), (await w.app.runs("x")).length]).toEqual([20, 20]);
  });

  test("a schedule that ends with a catch-up under replace leaves no key for ever", async () => {
    const w = await steered({ every: "1h" }, { lead: false, tasks: arithmetic });
    const now = await w.now();
    await w.rewind("x", now - 2.5 * HOUR);
    const end = new Date(now - 10 * MINUTE);
    await w.app.schedule({ code: "x", every: "1h", end, missed: "all", overlap: "replace", run: add(1) });
    await w.scheduler.start();
    await until(async () => !(await w.app.get("x")));
    expect([await w.states(), await w.redis.llen(QUEUE)]).toEqual([["SUCCESS", "SUCCESS", "SUCCESS"], 0]);
    await w.scheduler.stop();
    await w.forgetEnded();
    await (await w.connect({ resultsExpireIn: "1ms" })).scheduler().start();
    await until(async () => (await w.dataKeys()).length === 0);
  });
});
