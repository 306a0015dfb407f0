// Carillon beside the habits of Go workers: they fetch ahead, push back what they do not know, and trust their dialect.
import { beforeAll, describe, expect, test } from "vitest";
import { chain, group, task } from "../../src/index.js";
import { carillon } from "../support/command.js";
import { range, until } from "../support/wait.js";
import { add, arithmetic, keys, world } from "../support/world.js";
import { buildStandIn, DIALECTS, goStep, standIn, unharmed } from "./go.js";

beforeAll(buildStandIn);

const AT_ONCE = { type: "fixed", delay: 0 };
const LARGEST = 2n ** 64n - 1n;
const block = (options) => task("block", ["began", "gate"], options);

async function goWorld(protocol, options) {
  const w = await world({ protocol, ...options });
  const pushes = async () => Number(/cmdstat_rpush:calls=(\d+)/.exec(await w.redis.info("commandstats"))?.[1] ?? 0);
  return {
    ...w,
    go: standIn(protocol, w.port),
    queue: `${protocol}_tasks`,
    async untilCircling() {
      const before = await pushes();
      await until(async () => (await pushes()) > before + 20);
    },
    /** A task that passes through the worker costs three pushes (message, receipt, index), unless something circles. */
    untilNothingCircles: () =>
      until(async () => {
        const before = await pushes();
        await w.run(add(1));
        return (await pushes()) === before + 3;
      }),
  };
}

describe.each(DIALECTS)("beside a %s worker", (dialect) => {
  const canceledState = dialect === "vecna" ? { state: "CANCELED" } : { state: "FAILURE", error: "canceled" };

  test("an unsigned integer of 2^63 or more arrives unchanged, from and to Node too", async () => {
    const w = await goWorld(dialect);
    const worker = await w.go.worker();
    const tasks = { text: (args) => args.join(), largest: () => ({ type: "uint64", value: LARGEST }) };
    await w.app.worker({ queues: ["node"], tasks }).start();
    const node = (name, ...args) => task(name, args, { queue: "node" });
    const run = (...steps) => unharmed(worker, w.run(chain(steps)));
    for (const value of [2n ** 63n, LARGEST]) {
      expect(await run(task("text_of_uint64", [{ type: "uint64", value }]))).toBe(String(value));
      expect(await run(task("echo_uint64", [{ type: "uint64", value }]), node("text"))).toBe(String(value));
    }
    expect(await run(node("text", { type: "[]uint", value: [1, LARGEST] }))).toBe(`1,${LARGEST}`);
    expect(await run(node("largest"), task("text_of_uint64"))).toBe(String(LARGEST));
    expect(await run(node("largest"))).toBe(LARGEST);

    const { ids } = await w.go.send({ chain: [goStep("largest", [], { queue: "node" }), goStep("text_of_uint64")] });
    const outcomes = await unharmed(worker, Promise.all(ids.map((id) => w.go.get(id))));
    expect(outcomes.map(({ results }) => results[0].value)).toEqual([LARGEST, String(LARGEST)]);
  });

  test("a cancel counts what the worker has fetched ahead, and calls only the rest cancelled", async () => {
    const w = await goWorld(dialect);
    await w.go.worker({ concurrency: 2 });
    const { code } = await w.app.send(group(range(20).map(() => block())));
    await until(async () => (await w.redis.llen("began")) === 2 && (await w.redis.llen(w.queue)) === 14);
    expect(await w.app.cancel(code)).toEqual({ found: true, withdrawn: 14, running: 6 });
    const ids = (await w.latest(code)).steps.map(({ id }) => id);
    const states = async () => (await w.redis.mget(ids)).map((text) => JSON.parse(text).State);
    const canceled = Array(14).fill(canceledState.state);
    expect(await states()).toEqual([...Array(2).fill("STARTED"), ...Array(4).fill("PENDING"), ...canceled]);
    await w.redis.rpush("gate", ...range(20));
    await until(async () => (await w.redis.zcard(keys.strays)) === 0);
    expect([await states(), await w.redis.llen("began")]).toEqual([[...Array(6).fill("SUCCESS"), ...canceled], 6]);
  });

  test("a late success ends its step, and no further attempt is sent", async () => {
    const w = await goWorld(dialect);
    await w.go.worker();
    const { code } = await w.app.send(
      chain(block({ timeout: 300, retries: 3, backoff: { type: "fixed", delay: 300 } }), task("echo_string")),
    );
    await w.depth(2, "began");
    // Redis serves the attempt that has waited longest, which is the first.
    await w.redis.rpush("gate", "first");
    expect(await w.app.result(code)).toBe("first");
  });

  test("a cancel counts the attempts that timed out in the worker's hands", async () => {
    const w = await goWorld(dialect);
    await w.go.worker();
    const { code } = await w.app.send(block({ timeout: 500, retries: 1, backoff: { type: "fixed", delay: "1h" } }));
    await until(async () => (await w.latest(code))?.state === "RETRY");
    expect(await w.app.cancel(code)).toEqual({ found: true, withdrawn: 0, running: 1 });
  });

  describe("a task whose name it does not know", () => {
    test("ends at a cancel, while other tasks on its queue all run once", async () => {
      const w = await goWorld(dialect);
      await Promise.all([w.go.worker(), w.go.worker()]);
      const others = [];
      for (const round of range(10)) {
        const { code } = await w.app.send(task("unknown"));
        await w.untilCircling();
        const sending = range(5).map((n) => w.run(task("record", ["ran", round * 5 + n], { delay: n * 2 })));
        const { withdrawn, running } = await w.app.cancel(code);
        others.push(...sending);
        expect(withdrawn + running).toBe(1);
        expect(await w.go.get((await w.latest(code)).steps[0].id)).toMatchObject(canceledState);
      }
      await Promise.all(others);
      await w.untilNothingCircles();
      expect((await w.redis.lrange("ran", 0, -1)).sort()).toEqual(
        range(50)
          .map((n) => `[${n}]`)
          .sort(),
      );
    });

    test("ends though it waited behind a long task at the cancel, and the leader has changed since", async () => {
      const w = await goWorld(dialect);
      await w.go.worker({ concurrency: 1 });
      await w.app.send(block());
      await w.depth(1, "began");
      const { code } = await w.app.send(task("unknown"));
      await until(async () => (await w.latest(code)) && (await w.redis.llen(w.queue)) === 0);
      await w.scheduler.stop();
      expect(await w.app.cancel(code)).toEqual({ found: true, withdrawn: 0, running: 1 });
      await w.redis.rpush("gate", "open");
      await w.untilCircling();
      await w.scheduler.start();
      expect(await w.go.get((await w.latest(code)).steps[0].id)).toMatchObject(canceledState);
      await w.untilNothingCircles();
    });

    test("leaves no copy behind when its attempts time out", async () => {
      const w = await goWorld(dialect);
      await w.go.worker();
      await expect(w.run(task("unknown", [], { timeout: 200, retries: 2, backoff: AT_ONCE }))).rejects.toThrow(
        "timed out",
      );
      await w.untilNothingCircles();
    });

    test("is dropped if its step says so", async () => {
      const w = await goWorld(dialect);
      await w.go.worker();
      const { code } = await w.app.send({ Name: "unknown", IgnoreWhenTaskNotRegistered: true });
      await until(() => w.latest(code));
      await w.untilNothingCircles();
      expect(await w.redis.zcard(keys.strays)).toBe(0);
    });
  });

  test("a task that parks itself for a retry after its cancel is taken back", async () => {
    const w = await goWorld(dialect);
    await w.go.worker({ concurrency: 1 });
    await w.app.send(block());
    await w.depth(1, "began");
    const { code } = await w.app.send(task("later", ["key", 3_600_000]));
    await until(async () => (await w.latest(code)) && (await w.redis.llen(w.queue)) === 0);
    expect(await w.app.cancel(code)).toMatchObject({ running: 1 });
    await w.redis.rpush("gate", "open");
    expect(await w.go.get((await w.latest(code)).steps[0].id)).toMatchObject(canceledState);
    expect([await w.redis.zcard("delayed_tasks"), await w.redis.get("attempts:key")]).toEqual([0, "1"]);
  });

  test.each([undefined, "/2"])("a queued task is PENDING, and keeps its name and time (backend %s)", async (db) => {
    const w = await goWorld(dialect, { lead: false });
    const app = await w.connect({ resultBackend: db && w.url + db });
    await app.scheduler().start();
    const { code } = await app.send(add(1));
    await w.depth(1, w.queue);
    const [{ id, sentAt }] = (await w.latest(code)).steps;
    if (db) await w.redis.multi().select(2).move(id, 0).select(0).exec();
    const before = await w.go.state(id);
    expect({ ...before, createdAt: new Date(before.createdAt) }).toEqual({
      id,
      name: "add",
      state: "PENDING",
      createdAt: sentAt,
    });
    await w.go.worker();
    await app.result(code);
    expect(await w.go.state(id)).toEqual({ ...before, state: "SUCCESS" });
  });

  test("messages in the other dialect do no harm, and the mismatch is reported until it is mended", async () => {
    const protocol = DIALECTS.find((other) => other !== dialect);
    const w = await world({ protocol, defaultQueue: `${dialect}_tasks` });
    const go = standIn(dialect, w.port);
    await w.redis.hset("", "code", "a periodic definition");
    await go.worker();
    const { code } = await w.app.send(add(1, 2));
    expect(await w.app.result(code)).toBe(3);
    expect(await go.get((await w.latest(code)).steps[0].id)).toMatchObject({ state: "SUCCESS" });
    expect(await w.redis.hgetall("")).toEqual({ code: "a periodic definition" });

    const reason = expect.stringContaining(`set protocol: ${dialect}`);
    expect(await w.log.seen(/another protocol/)).toMatchObject({ level: "error", reason });
    const { status, stdout } = await carillon(["doctor", "--broker", w.url, "--json"]).ended;
    expect([status, JSON.parse(stdout).filter(({ level }) => level === "failure")]).toMatchObject([
      1,
      [{ message: reason }],
    ]);

    await w.scheduler.stop();
    const mended = await w.connect({ protocol: dialect });
    await mended.scheduler().start();
    await until(async () => {
      await mended.result((await mended.send(add(1))).code);
      return (await mended.status()).setAside.length === 0;
    });
  });

  test("a task reads headers that are lists and objects", async () => {
    const w = await goWorld(dialect);
    await w.go.worker();
    const headers = { tenant: { id: 7, tags: ["a", null] } };
    expect(await w.run(task("header", ["tenant"], { headers }))).toBe("map[id:7 tags:[a <nil>]]");
  });
});

test("a Vecna task sees its schedule's code", async () => {
  const w = await goWorld("vecna");
  await w.go.worker();
  await w.app.send(task("code"), { code: 'say "ü"' });
  expect(await w.app.result('say "ü"')).toBe('say "ü"');
});

test("a Node worker that shares the queue of the other dialect reports the mismatch too", async () => {
  const w = await world({ protocol: "machinery", defaultQueue: "shared" });
  await (await w.connect({ protocol: "vecna" })).worker({ tasks: arithmetic }).start();
  expect(await w.run(add(1, 2))).toBe(3);
  expect((await w.app.status()).setAside).toMatchObject([{ kind: "workers", name: "shared" }]);
});
