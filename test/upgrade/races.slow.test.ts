// Single moments of an upgrade, each brought about step by step on a store that the released commit has filled.
import keySlot from "cluster-key-slot";
import { beforeEach, expect, test } from "vitest";
import { Commit } from "../../src/store/commit/commit.js";
import { PASSES_FOR, sweep } from "../../src/store/format-1/sweep.js";
import { continueUpgrade, takeOverShard } from "../../src/store/format-1/upgrade.js";
import { readTimers } from "../../src/store/runs/timers.js";
import { startCluster, startSingle } from "../support/topologies.js";
import { collect, range, until } from "../support/wait.js";
import { CRONS, LATE, task } from "./fill.js";
import { whyNoRelease } from "./release.js";
import { stage } from "./stage.js";

beforeEach(({ skip }) => {
  const reason = whyNoRelease();
  if (reason) skip(reason);
});

test("beside an old leader, a new worker works and a new client is refused", async () => {
  const { connectOld, connectNew, formats } = await stage(startSingle, { protocol: "celery", lease: 60_000 });
  const [old, app] = [await connectOld(), await connectNew({ redis: { readTimeout: "2s" } })];
  await old.scheduler().start();
  await app.worker({ tasks: { one: () => 1 }, limits: { one: { rate: { max: 9, per: "1s" } } } }).start();
  expect(await old.result((await old.send(task("one"))).code)).toBe(1);
  await expect(app.send(task("one"))).rejects.toMatchObject({
    code: "INCOMPATIBLE_STORE",
    message: expect.stringContaining("start a scheduler of this release first"),
  });
  expect(await formats()).toEqual(["1"]);
});

test("a commit writes nothing to a shard that is in format 1, as it may be again after a failover", async () => {
  const { connectOld, connectNew, redis, shards } = await stage(startSingle);
  await (await connectOld()).send(task("one"));
  const commit = new Commit((await connectNew()).store.shards[0], 0);
  commit.note("receipt", "inbox", "a reason");
  await expect(commit.run()).rejects.toMatchObject({ code: "INCOMPATIBLE_STORE" });
  expect(await redis.exists(shards[0].aside)).toBe(0);
});

test("the leader at once takes over a cancel that the upgrade has cut short", async () => {
  const { connectOld, connectNew } = await stage(startSingle);
  const [old, app] = [await connectOld(), await connectNew()];
  const [shard] = app.store.shards;
  await old.scheduler().start();
  await old.send(task("one", { queue: LATE }), { code: "cut" });
  await until(async () => (await old.waiting({ queue: LATE })).depth === 1);
  const canceler = old.store.cancelerOf("cut");
  const closeRuns = canceler.closeRuns.bind(canceler);
  canceler.closeRuns = (...args) => takeOverShard(shard).then(() => closeRuns(...args));
  await expect(old.cancel("cut")).rejects.toMatchObject({ code: "INCOMPATIBLE_STORE" });
  expect((await readTimers(shard)).abandonedCancels).toEqual(["cut"]);
  await app.scheduler().start();
  await until(async () => (await app.runs("cut"))[0].finishedAt);
  expect((await app.waiting({ queue: LATE })).depth).toBe(0);
});

test("an old cancel by prefix fails, since it cannot see the runs that a new leader has started", async () => {
  const { connectOld, connectNew } = await stage(startSingle);
  const [old, app] = [await connectOld(), await connectNew()];
  await old.send(task("one", { queue: LATE }), { code: "user:1:mail" });
  await app.scheduler().start();
  await until(async () => (await app.waiting({ queue: LATE })).depth === 1);
  await expect(old.cancelPrefix("user:1:")).rejects.toMatchObject({ code: "REDIS_REFUSED" });
});

test("two processes that take turns finish the sweep on a server that refuses INFO", async () => {
  const { connectOld, connectNew, redis, formats } = await stage(startSingle);
  await (await connectOld()).scheduleMany(CRONS);
  const apps = [await connectNew(), await connectNew()];
  await redis.acl("SETUSER", "default", "-info");
  for (const { store } of apps) await takeOverShard(store.shards[0]);
  for (const turn of range(50)) await continueUpgrade(apps[turn % 2].store.shards[0]);
  expect(await formats()).toEqual(["2"]);
  expect(await collect(apps[0].list())).toHaveLength(CRONS.length);
});

test("the sweep misses no key while a Cluster moves the shard's slot", async () => {
  const { connectOld, connectNew, shards, ownerOf, moveSlot, oldKeys } = await stage(startCluster);
  const old = await connectOld();
  const schedules = range(100).map((index) => ({ code: `gone:${index}`, at: "2096-01-01", run: task("one") }));
  await old.scheduleMany(schedules);
  await old.cancelPrefix("gone:");
  expect(await oldKeys()).toHaveLength(100);
  const [shard] = (await connectNew()).store.shards;
  await takeOverShard(shard);
  while (await sweep(shard, PASSES_FOR["code index"]));

  const slot = keySlot(shards[0].base);
  const source = (await ownerOf(slot)).redis;
  await source.config("RESETSTAT");
  const finish = async () => {
    while (await continueUpgrade(shard));
  };
  let finished;
  await moveSlot(slot, {
    batch: 50,
    async meanwhile() {
      finished ??= finish();
      await until(async () => (await source.info("commandstats")).includes("cmdstat_scan:"));
    },
  });
  await finished;
  expect([shard.format, await oldKeys()]).toEqual(["2", []]);
});
