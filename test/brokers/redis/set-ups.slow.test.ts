// The same behaviour on every set-up of Redis.
import { describe, expect, test } from "vitest";
import { chain, chord, group } from "../../../src/index.js";
import { SET_UPS, setUp } from "../../support/set-ups.js";
import { collect, range, until } from "../../support/wait.js";
import { arithmetic } from "../../support/world.js";

describe.each(Object.keys(SET_UPS))("%s", (name) => {
  test.each(["vecna", "celery"])("on %s", async (protocol) => {
    const w = await setUp(name, protocol);
    const { app, task, target } = w;
    const depth = async (queue) => (await app.waiting({ target, queue })).depth;
    const [ticks, aborted] = [[], []];
    const tasks = {
      add: (args) => arithmetic.add(args.flat()),
      multiply: (args) => arithmetic.multiply(args.flat()),
      flaky: (_, { attempt }) => (attempt < 3 ? arithmetic.fail([]) : attempt),
      tick: (_, { code, scheduledAt }) => ticks.push([code, Number(scheduledAt)]),
      wait: (_, { signal }) =>
        new Promise((_, reject) => signal.addEventListener("abort", () => reject(aborted.push(1)))),
    };
    await app.worker({ target, tasks, limits: { flaky: { rate: { max: 100, per: "1s" } } } }).start();

    // Workflows.
    const pair = [task("add", [1, 1]), task("add", [5, 5], { priority: 5 })];
    const retried = task("flaky", [], { retries: 2, backoff: { type: "fixed", delay: 5 }, delay: 5 });
    expect(
      await Promise.all(
        [chain(...pair, task("multiply", [4])), chord(pair, task("multiply")), group(pair), retried].map(w.run),
      ),
    ).toEqual([48, 20, [2, 10], 3]);

    // Each occurrence once, across a change of leader.
    const codes = range(12).map((n) => `tick:${n}`);
    const registered = await app.scheduleMany(codes.map((code) => ({ code, every: 100, limit: 8, run: task("tick") })));
    await until(() => ticks.length >= 24);
    await (await w.connect()).scheduler().start();
    await w.scheduler.stop();
    await until(async () => ticks.length >= 96 && (await app.status()).steps === 0);
    expect(ticks.sort()).toEqual(
      registered.flatMap(({ code, next }) => range(8).map((n) => [code, Number(next) + n * 100])).sort(),
    );

    // Cancelling: pending, queued and in mid-run.
    const idle = { queue: "idle" };
    await app.scheduleMany([
      { code: "x:pending", in: "1h", run: task("add") },
      { code: "x:queued", run: group(range(600).map(() => task("add", [], idle))) },
      { code: "x:running", run: chain(task("wait"), task("add", [], idle)) },
    ]);
    await until(async () => (await depth("idle")) === 600 && (await app.runs("x:running"))[0]?.state === "STARTED");
    expect((await collect(app.list({ prefix: "x:" }))).map(({ code }) => code)).toEqual(["x:pending"]);
    expect(await app.cancelPrefix("x:")).toEqual({
      codes: ["x:pending", "x:queued", "x:running"],
      withdrawn: 600,
      running: 1,
    });
    await until(() => aborted.length);

    // Cancelling in a race with the hand-over.
    for (const n of range(40)) {
      await app.send(task("add", [n], idle), { code: "race" });
      for (const _ of range(n % 8)) await app.get("race");
      expect([(await app.cancel("race")).running, await depth("idle")]).toEqual([0, 0]);
    }

    // Timeouts and controls.
    await expect(
      w.run(task("add", [], { ...idle, timeout: 50, retries: 1, backoff: { type: "fixed", delay: 0 } })),
    ).rejects.toThrow("no worker took it");
    await app.apply([{ code: "held", cron: "0 0 1 1 *", overlap: "replace", run: task("add", [], idle) }], {
      name: "file",
    });
    await app.pause("held");
    for (const count of [1, 2]) {
      await app.trigger("held");
      await until(async () => (await app.runs("held")).length === count && (await depth("idle")) === 1);
    }
    expect((await app.runs("held")).map(({ state }) => state)).toEqual(["PENDING", "CANCELED"]);
    expect(w.log.lines.filter(({ level }) => level === "error")).toEqual([]);
  });
});
