// A script that meets damaged data, or items that it must refuse, writes nothing that rests on what it left out.
import { expect, test } from "vitest";
import { task } from "../../src/index.js";
import { until } from "../support/wait.js";
import { add, keys, world } from "../support/world.js";

test.each([
  [
    "the hash of large records",
    (redis) => redis.set(keys.largeRecords, "junk"),
    (redis) => redis.del(keys.largeRecords),
  ],
  [
    "the count of revisions",
    (redis) => redis.hset(keys.meta, "revision", "junk"),
    (redis) => redis.hset(keys.meta, "revision", 99),
  ],
])("no run is lost while %s is damaged", async (_, damage, mend) => {
  const w = await world({ lead: false });
  await w.app.send(add(1), { code: "a" });
  await w.app.schedule({ code: "b", every: "1h", run: add(2) });
  await w.app.send(task("echo", ["x".repeat(6000)]), { code: "c" });
  await w.rewind("b", Number(await w.redis.zscore(keys.due, "a")));
  await damage(w.redis);
  await w.scheduler.start();
  await until(() => w.log.lines.some((line) => JSON.stringify(line).includes("starting due runs failed")));
  expect(await w.dataKeys()).not.toContainEqual(expect.stringMatching(/:run:|:runs$/));
  await mend(w.redis);
  await w.depth(3);
  expect((await w.queued()).map(({ Headers }) => Headers.carillon_code).sort()).toEqual(["a", "b", "c"]);
});

test.each(["5", '{"old":"junk"}'])(
  "a declaration whose list of replaced ones is %s hurts no schedule",
  async (replaced) => {
    const w = await world({ lead: false });
    await w.redis.hset(keys.declared, "b", `{"digest":"x","source":"file","replaced":${replaced}}`);
    await w.app.apply(
      ["a", "b"].map((code) => ({ code, every: "1h", run: add(1) })),
      { name: "file" },
    );
    expect(await w.redis.zrange(keys.codes, 0, -1)).toEqual(["a", "b"]);
  },
);

test.each([
  [1, true],
  [2, false],
])("a cancelled run's late failure does not count towards pauseAfterFailures: %i", async (limit, isPaused) => {
  const w = await world();
  await w.app.schedule({ code: "x", every: "1h", pauseAfterFailures: limit, run: add(1) });
  const { runId } = await w.app.trigger("x");
  const canceled = await w.take();
  await w.app.trigger("x");
  const failed = await w.take();
  await w.app.cancelRun("x", runId);
  const receipts = [canceled, failed].map(({ OnError: [callback] }) =>
    JSON.stringify({ ...callback, Args: [{ type: "string", value: "boom" }, ...callback.Args] }),
  );
  await w.redis.rpush(failed.OnError[0].RoutingKey, ...receipts);
  await until(async () => (await w.latest("x")).state === "FAILURE");
  expect(Boolean((await w.app.get("x")).paused)).toBe(isPaused);
});
