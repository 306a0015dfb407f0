import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { chord, task } from "../../src/index.js";
import { carillon } from "../support/command.js";
import { startRedis, temporaryFolder } from "../support/redis.js";
import { range, until } from "../support/wait.js";
import { add, arithmetic, keys, valuesOf, world } from "../support/world.js";

const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
const occurrenceOf = (message) => Date.parse(message.Headers.carillon_scheduled_at);
const hourlyAt = (instant) => `${new Date(instant).getUTCMinutes()} * * * *`;
const thisMinute = async (w) => Math.floor((await w.now()) / MINUTE) * MINUTE;

test("of three schedulers whose leader is killed before an occurrence, the two that are left send it once", async () => {
  const w = await world({ lead: false });
  const leader = carillon(["serve", "--no-http", "--broker", w.url]);
  await leader.says(/leading/);
  const standbys = [w.scheduler, (await w.connect()).scheduler()];
  for (const standby of standbys) await standby.start();
  await w.app.schedule({ code: "x", every: "1h", run: add(1) });
  await w.caughtUp();
  await leader.stop("SIGKILL");
  const due = (await w.now()) + 1000;
  await w.rewind("x", due);
  await w.caughtUp(due + 1);
  expect((await w.queued()).map(occurrenceOf)).toEqual([due]);
  expect(Number((await w.app.get("x")).next)).toBe(due + HOUR);
});

test("after READONLY from a plain command, it reconnects and goes on", async () => {
  const w = await world({ lead: false, redis: { readTimeout: 30 } });
  const primary = await startRedis(["--repl-diskless-sync-delay", "3600"]);
  await w.redis.replicaof("127.0.0.1", primary.port);
  // The first write to a namespace is the SET that stores its number of shards.
  const sending = w.app.send(add(1));
  await w.log.seen(/lost the connection/);
  expect(await w.redis.info("commandstats")).toMatch(/cmdstat_set:.*rejected_calls=[1-9]/);
  await w.redis.replicaof("NO", "ONE");
  await sending;
  await w.scheduler.start();
  await w.caughtUp();
  expect((await w.queued()).map(valuesOf)).toEqual([[1]]);
});

test("new arguments between two occurrences leave the next in its place, and it carries them", async () => {
  const w = await world();
  const due = (await thisMinute(w)) + 30 * MINUTE;
  for (const value of [1, 2]) {
    const { next } = await w.app.schedule({ code: "x", cron: hourlyAt(due), run: add(value) });
    await w.caughtUp();
    expect([Number(next), await w.queued()]).toEqual([due, []]);
  }
  await w.rewind("x", due - HOUR);
  await w.caughtUp();
  expect((await w.queued()).map((message) => [occurrenceOf(message), valuesOf(message)])).toEqual([[due - HOUR, [2]]]);
});

test("a scheduler that declares a schedule as it starts still sends what fell due while it was down", async () => {
  const w = await world({ lead: false });
  const due = (await thisMinute(w)) - 5 * MINUTE;
  const start = async () => {
    const app = await w.connect({ schedules: [{ code: "x", cron: hourlyAt(due), run: add(1) }] });
    await app.scheduler().start();
    return app;
  };
  await (await start()).close();
  await w.rewind("x", due);
  await start();
  await w.caughtUp();
  expect([(await w.queued()).map(occurrenceOf), Number((await w.app.get("x")).next)]).toEqual([[due], due + HOUR]);
});

test("a chord that waits, and then runs, for longer than results are kept sends its callback once", async () => {
  const w = await world({ resultsExpireIn: "20ms" });
  const outlastResults = async () => {
    const { code } = await w.app.send(task("brief", [], { queue: "brief" }));
    const message = await w.take("brief");
    await w.succeed(message, 1);
    await until(async () => (await w.app.status()).receipts === 0 && (await w.redis.hexists(keys.past, code)) === 0);
  };
  await w.app.schedule({ code: "x", in: "2d", run: chord([add(1), add(2)], task("callback")) });
  await outlastResults();
  await w.rewind("x", await w.now());
  const [quick, slow] = [await w.take(), await w.take()];
  await w.succeed(quick, 1);
  await outlastResults();
  // The next leader has only what is stored to go by.
  await w.scheduler.stop();
  await w.scheduler.start();
  expect(await w.queued()).toEqual([]);
  await w.succeed(slow, 2);
  await w.caughtUp();
  expect((await w.queued()).map((message) => [message.Name, valuesOf(message)])).toEqual([["callback", [1, 2]]]);
});

test("two occurrences of a chord share no task id, and each callback gets its own members' results", async () => {
  const w = await world();
  await w.app.schedule({ every: 20, limit: 2, run: chord([add(1), add(2)], task("callback")) });
  await w.depth(4);
  const members = [];
  for (const _ of range(4)) members.push(await w.take());
  for (const index of [0, 2, 1, 3]) await w.succeed(members[index], index);
  const callbacks = [await w.take(), await w.take()];
  expect(new Set([...members, ...callbacks].map(({ ID }) => ID)).size).toBe(6);
  expect(callbacks.map(valuesOf).sort()).toEqual([
    [0, 1],
    [2, 3],
  ]);
});

test("a Celery task for next week stays out of the queue until it is due, and then goes once with no eta", async () => {
  const w = await world({ protocol: "celery" });
  const before = await w.now();
  const { next } = await w.app.schedule({ code: "x", in: "7d", run: add(1) });
  await w.caughtUp();
  expect([next - before >= 7 * DAY, await w.queued("celery")]).toEqual([true, []]);
  await w.rewind("x", await w.now());
  await w.caughtUp();
  expect((await w.queued("celery")).map(({ headers }) => [headers.task, headers.eta ?? null])).toEqual([["add", null]]);
  expect(await w.app.get("x")).toBeUndefined();
});

test.each([
  ["YAML", "big.yml", "schedules:\n  - code: x\n    run: { task: digits, args: [185135722552891243] }\n"],
  ["JSON", "big.json", '{"schedules": [{"code": "x", "run": {"task": "digits", "args": [185135722552891243]}}]}'],
])("an integer that no double holds reaches the worker whole from a %s file", async (_, name, text) => {
  const w = await world({ tasks: { digits: ([number]) => String(number) } });
  const cwd = temporaryFolder();
  writeFileSync(join(cwd, name), text);
  expect((await carillon(["apply", name, "--broker", w.url], { cwd }).ended).status).toBe(0);
  expect(await w.app.result("x")).toBe("185135722552891243");
});

test("the leader that found a queue's key to be no list sends its step when the key is mended", async () => {
  const w = await world({ tasks: arithmetic });
  await w.redis.set("broken", "text");
  await w.app.scheduleMany([{ run: task("kept", [], { queue: "broken" }) }, { code: "other", run: add(1) }]);
  expect(await w.app.result("other")).toBe(1);
  expect((await w.app.status()).setAside).toMatchObject([{ kind: "queue", name: "broken" }]);
  expect(await w.redis.getdel("broken")).toBe("text");
  await w.depth(1, "broken");
  await w.caughtUp();
  expect([(await w.queued("broken")).map(({ Name }) => Name), (await w.app.status()).setAside]).toEqual([["kept"], []]);
});

test("a scheduler on a host in Tokyo sends a New York schedule at New York's times", async () => {
  const w = await world({ lead: false });
  await carillon(["serve", "--no-http", "--broker", w.url], { env: { TZ: "Asia/Tokyo" } }).says(/leading/);
  const [start, cron, timezone] = ["2099-01-01", "30 16 * * *", "America/New_York"];
  await w.app.schedule({ code: "x", cron, timezone, start, run: add(1) });
  // The client works out the first occurrence of a backfill, and the leader the rest.
  await w.app.backfill("x", { from: "2025-09-13T00:00Z", to: "2025-09-15T00:00Z" });
  await w.caughtUp();
  expect((await w.queued()).map(occurrenceOf)).toEqual(["2025-09-13T20:30Z", "2025-09-14T20:30Z"].map(Date.parse));
});

test.each([
  [{ cron: "0 0 30 2 *" }, "cron", /never fires/],
  [{ cron: "0 */0 * * *" }, "cron", /hour field needs a step/],
  [{ cron: "5 4" }, "cron", /has 2 fields/],
  [{ cron: "" }, "cron", /is empty/],
  [{ cron: "* * * * *", timezone: "Mars/Base" }, "timezone", /not a known time zone/],
])("registering %j names the field and the fault, and stores nothing", async (when, field, fault) => {
  const w = await world({ lead: false });
  await expect(w.app.schedule({ code: "x", ...when, run: add(1) })).rejects.toMatchObject({
    code: "INVALID_INPUT",
    problems: [{ field }],
    message: expect.stringMatching(fault),
  });
  expect(await w.redis.dbsize()).toBe(0);
});
