import { hostname, userInfo } from "node:os";
import { expect, test } from "vitest";
import { task } from "../../src/index.js";
import { carillon } from "../support/command.js";
import { range, until } from "../support/wait.js";
import { add, arithmetic, keys, QUEUE, world } from "../support/world.js";

const ME = `${userInfo().username}@${hostname()}`;
const YEARLY = "0 0 1 1 *";
const brief = (changes) => changes.map(({ action, code, queue }) => `${action} ${code ?? queue}`).reverse();

test.each([1, 3])("every call that changes something is recorded, in order, on %i shards", async (shards) => {
  const { app, url, redis } = await world({ tasks: arithmetic, shards });
  const schedule = { code: 'a/"b"\n', cron: YEARLY, run: task("fail", ["s3cret"]) };
  const { code } = await app.schedule(schedule);
  await app.schedule({ ...schedule, cron: "0 0 2 1 *" });
  await app.pause(code, { note: "s3cret" });
  await app.resume(code);
  const { runId } = await app.trigger(code);
  await app.result(code, { runId }).catch(() => {});
  await app.pauseQueue(QUEUE);
  await app.retry(code, runId);
  await app.cancelRun(code, runId);
  await app.backfill(code, { from: "2020-01-01", to: "2023-01-01", concurrency: 1 });
  await app.stopBackfill(code);
  await app.cancel(code);
  await app.resumeQueue(QUEUE);
  await app.apply([{ code: "x:1", cron: YEARLY, run: add(1) }], { name: "file" });
  await app.cancelPrefix("x:");
  await redis.rpush(QUEUE, "not a message");
  await until(async () => (await app.deadLetters().purge("all")) > 0);

  const own = "schedule schedule pause resume trigger retry cancelRun backfill stopBackfill cancel".split(" ");
  const changes = await app.changes();
  expect(brief(changes)).toEqual([
    ...own.map((action) => `${action} ${code}`).toSpliced(5, 0, `pauseQueue ${QUEUE}`),
    `resumeQueue ${QUEUE}`,
    "apply x:1",
    "cancelPrefix x:1",
    `deadLetters.purge ${QUEUE}`,
  ]);
  expect(new Set(changes.map(({ by }) => by))).toEqual(new Set([ME]));
  expect(changes).toContainEqual({ at: expect.any(Date), action: "retry", code, by: ME, runId });
  expect(JSON.stringify(changes)).not.toContain("s3cret");
  expect(brief(await app.changes({ code }))).toEqual(own.map((action) => `${action} ${code}`));
  expect(await app.changes({ code: "x:" })).toEqual([]);
  expect(brief(await app.changes({ prefix: "x:", limit: 1 }))).toEqual(["cancelPrefix x:1"]);
  const { stdout } = await carillon(["changes", "x:1", "--broker", url]).ended;
  expect(stdout.split("\n")[1].split(/ +/).slice(1)).toEqual([ME, "cancelPrefix", "x:1"]);
});

test("new one-offs, unchanged schedules and calls that find nothing leave no entry", async () => {
  const { app } = await world({ tasks: arithmetic });
  const daily = { code: "daily", cron: YEARLY, run: add(1) };
  await app.schedule(daily);
  await app.scheduleMany([daily, ...range(100).map(() => ({ in: "1h", run: add(1) }))]);
  await app.result((await app.send(add(1), { code: "once" })).code);
  await app.send(add(1), { code: "once", in: "1h", ifExists: "restart" });
  await Promise.all([app.cancel("none"), app.resume("daily"), app.stopBackfill("daily"), app.resumeQueue(QUEUE)]);
  await app.cancelPrefix("d", { dryRun: true });
  expect(brief(await app.changes())).toEqual(["schedule daily"]);
  await app.send(add(1), { code: "once", in: "2h" });
  expect(brief(await app.changes())).toEqual(["schedule daily", "schedule once"]);
});

test("the log is bounded, and a flood of cancelled reminders does not push a pause out", async () => {
  const { app, redis } = await world({ lead: false });
  await app.schedule({ code: "billing", cron: YEARLY, run: add(1) });
  await app.pause("billing");
  await app.pause("billing");
  await app.scheduleMany(range(12_000).map((index) => ({ code: `r:${index}`, in: "1h", run: add(1) })));
  await app.cancelPrefix("r:");
  expect(brief(await app.changes({ code: "billing" }))).toEqual(["pause billing"]);
  const counts = (await redis.lrange(keys.changes("routine"), 0, -1)).map((entry) => Number.parseInt(entry, 10));
  expect(counts.reduce((sum, count) => sum + count)).toBe(10_000);
  expect(await app.changes({ prefix: "r:", limit: 10_000 })).toHaveLength(10_000);
});

test("a damaged log stops no change", async () => {
  const { app, redis } = await world({ lead: false });
  await redis.set(keys.changes("notable"), "text");
  await redis.lpush(keys.changes("routine"), "no entry");
  await app.schedule({ code: "daily", cron: YEARLY, run: add(1) });
  await app.pause("daily");
  expect(await app.get("daily")).toHaveProperty("paused");
  expect(brief(await app.changes())).toEqual(["schedule daily"]);
  await expect(app.changes({ limit: 0 })).rejects.toThrow("limit: must be at least 1");
});
