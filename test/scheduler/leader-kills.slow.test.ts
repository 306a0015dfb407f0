import { expect, test } from "vitest";
import { carillon } from "../support/command.js";
import { DURABLE } from "../support/redis.js";
import { range, until } from "../support/wait.js";
import { add, QUEUE, valuesOf, world } from "../support/world.js";

const [ITEMS, KILLS] = [10_000, 12];

test("with the leader of three killed again and again, each of 10,000 items is queued once and none early", async () => {
  const w = await world({ lead: false, redisArgs: DURABLE });
  const serve = () => carillon(["serve", "--broker", w.url], { env: { CARILLON_LEASE: "500ms" } });
  const schedulers = range(3).map(serve);
  await Promise.all(schedulers.map((scheduler) => scheduler.says(/leading|standing by/)));

  // Redis's own record of when each push happened.
  const pushedAt = new Map();
  const monitor = await w.redis.monitor();
  monitor.on("error", () => {});
  monitor.on("monitor", (time, [command, key, ...messages]) => {
    if (command.toUpperCase() !== "RPUSH" || key !== QUEUE) return;
    for (const message of messages) pushedAt.set(Number(/"value":(\d+)/.exec(message)[1]), time * 1000);
  });

  // They fall due in waves, so that every kill comes while some are being sent, however slow the machine is.
  const dues = [];
  for (const wave of range(KILLS)) {
    const start = (await w.now()) + 100;
    const items = range(ITEMS).filter((item) => item % KILLS === wave);
    for (const item of items) dues[item] = start + (item % 700);
    const depth = await w.redis.llen(QUEUE);
    await w.app.scheduleMany(items.map((item) => ({ at: new Date(dues[item]), run: add(item) })));
    await w.depth(depth + 1 + ((wave * 53) % 400));
    const index = await until(async () => {
      const name = (await w.app.status()).leader?.name ?? "";
      return schedulers.findIndex(({ pid }) => name.includes(`:${pid}:`)) + 1;
    });
    await schedulers[index - 1].stop("SIGKILL");
    schedulers[index - 1] = serve();
    await w.depth(depth + items.length);
  }
  await w.caughtUp();
  await until(() => pushedAt.size === ITEMS);
  monitor.disconnect();

  expect((await w.queued()).map((message) => valuesOf(message)[0]).sort((a, b) => a - b)).toEqual(range(ITEMS));
  expect(range(ITEMS).filter((item) => pushedAt.get(item) + 0.01 < dues[item])).toEqual([]);
  expect((await w.app.status()).leader.term).toBeGreaterThan(KILLS);
});

test("a leader that is frozen while another takes over doubles nothing when it wakes", async () => {
  const w = await world({ lead: false });
  const frozen = carillon(["serve", "--broker", w.url], { env: { CARILLON_LEASE: "1s" } });
  await frozen.says(/leading/);
  const { next } = await w.app.schedule({ every: 2, run: add(1) });
  await w.depth(50);
  frozen.signal("SIGSTOP");
  await w.scheduler.start();
  await until(() => w.scheduler.isLeader);
  frozen.signal("SIGCONT");
  await frozen.says(/lost leadership[\s\S]*standing by/);
  await w.caughtUp();
  const sent = (await w.queued()).map((message) => Date.parse(message.Headers.carillon_scheduled_at));
  expect(sent).toEqual(sent.map((_, index) => Number(next) + index * 2));
  expect(w.scheduler.isLeader).toBe(true);
});
