import { expect, test } from "vitest";
import { chain, group, task } from "../../src/index.js";
import { errorPattern } from "../../src/workflow/error-pattern.js";
import { serveApi } from "../support/api.js";
import { carillon } from "../support/command.js";
import { collect, range, until } from "../support/wait.js";
import { world } from "../support/world.js";

const YEARLY = "0 0 1 1 *";

/** `charge` fails until `mend` is called. `charged` has the argument of each success. */
async function shop(options) {
  const [charged, state] = [[], { isBroken: true }];
  const tasks = {
    charge: ([who]) => (state.isBroken ? Promise.reject(new Error(`card ${who} was declined`)) : charged.push(who)),
    mail: () => Promise.reject(new Error("the mail server is down")),
    ok: () => 1,
  };
  const w = await world({ protocol: "node", tasks, ...options });
  const settled = () => until(async () => (await collect(w.app.findRuns({ state: "UNFINISHED" }))).length === 0);
  const ended = (code, more) => w.app.result(code, more).catch(() => {});
  const fail = async (count, run = (index) => task("charge", [index]), prefix = "pay:") => {
    await w.app.scheduleMany(range(count).map((index) => ({ code: prefix + index, run: run(index) })));
    await Promise.all(range(count).map((index) => ended(prefix + index)));
  };
  return { ...w, charged, settled, ended, fail, mend: () => Object.assign(state, { isBroken: false }) };
}

test.each([1, 3])("each run that the filter finds is retried once, on %i shards", async (shards) => {
  const w = await shop({ shards });
  await w.fail(130);
  await w.fail(3, () => chain(task("ok"), task("mail")), "mail:");
  expect(await w.app.retryRuns({ task: "charge" }, { dryRun: true })).toEqual({ count: 130, skipped: [] });
  // They fail again at once, and must not be met a second time.
  const progress = [];
  expect((await w.app.retryRuns({ prefix: "pay:" }, { onProgress: (...step) => progress.push(step) })).count).toBe(130);
  expect(progress.at(-1)).toEqual([130, 130]);
  await w.settled();
  w.mend();
  const filter = { error: "card 7 was declined" };
  const replies = await Promise.all([w.app.retryRuns(filter), (await w.connect()).retryRuns(filter)]);
  expect(replies[0].count + replies[1].count).toBe(130);
  await w.settled();
  expect(w.charged.toSorted((one, other) => one - other)).toEqual(range(130));
  expect(await collect(w.app.findRuns({ state: "FAILURE" }))).toHaveLength(3);
  const kept = await Promise.all(w.app.store.shards.map(({ keys }) => w.redis.hget(keys.meta, "failuresKept")));
  expect(kept.reduce((sum, count) => sum + Number(count), 0)).toBe(3);
  await expect(w.app.retryRuns({ state: "SUCCESS" })).rejects.toThrow("state: must be FAILURE");
  await expect(w.app.retryRuns({ tsak: "charge" })).rejects.toThrow('did you mean "task"');
});

test("work that was cancelled, done again or scheduled again is left alone, also once its code is forgotten", async () => {
  const w = await shop();
  await w.fail(5);
  await w.app.schedule({ code: "daily", cron: YEARLY, run: task("charge", ["daily"]) });
  const occurrence = { from: "2020-01-01", to: "2020-01-01" };
  await w.app.backfill("daily", { ...occurrence, to: "2021-01-01" });
  await until(async () => (await w.app.runs("daily")).filter(({ state }) => state === "FAILURE").length === 2);
  w.mend();
  await w.app.backfill("daily", occurrence);
  await w.app.send(task("charge", [0]), { code: "pay:0", ifExists: "restart" });
  await w.app.send(task("charge", ["other"]), { code: "pay:1" });
  await w.app.send(task("charge", [2]), { code: "pay:2", in: "1h" });
  expect((await w.app.cancel("pay:3")).found).toBe(false);
  await until(() => w.charged.length === 3);
  await w.settled();
  await w.forgetEnded();

  const planned = await w.app.retryRuns({}, { dryRun: true });
  expect(await w.app.retryRuns({})).toEqual(planned);
  expect(Object.fromEntries(planned.skipped.map(({ code, reason }) => [code, reason]))).toEqual({
    daily: expect.stringMatching(/^the run \w+ has taken its work over/),
    "pay:0": "its code has been registered again",
    "pay:1": "its code has been registered again",
    "pay:2": "its code has been registered again",
    "pay:3": "its code has been canceled",
  });
  await w.settled();
  expect(w.charged.slice(3).sort()).toEqual([4, "daily"]);
  expect(await w.app.changes({ code: "pay:3" })).toMatchObject([{ action: "cancel" }]);
});

test("a one-off that was sent again stays done when its success has expired, and a cancel outlasts a new schedule", async () => {
  const w = await shop({ resultsExpireIn: "300ms" });
  const daily = { code: "daily", cron: YEARLY, run: task("charge", ["old"]) };
  const trigger = async () => w.ended("daily", { runId: (await w.app.trigger("daily")).runId });
  await w.fail(1);
  await w.app.schedule(daily);
  await trigger();
  await w.app.cancel("daily");
  w.mend();
  await w.app.schedule({ ...daily, run: task("charge", ["new"]) });
  await trigger();
  await w.app.send(task("charge", [0]), { code: "pay:0", ifExists: "restart" });
  await until(async () => w.charged.length === 2 && (await w.app.runs("pay:0")).length === 1);
  expect(await w.app.retryRuns({})).toMatchObject({ count: 0, skipped: { length: 2 } });
});

test("an occurrence is left to a backfill that is about to run it, and to an earlier run that has since succeeded", async () => {
  const w = await shop();
  await w.app.schedule({ code: "daily", cron: "0 0 * * *", paused: true, run: task("charge", [1]) });
  const backfill = async (from, to, count, more) => {
    await w.app.backfill("daily", { from: `2020-01-0${from}`, to: `2020-01-0${to}`, ...more });
    await until(async () => (await w.app.runs("daily")).length === count);
  };
  await backfill(1, 4, 4);
  await backfill(1, 1, 5);
  await w.settled();
  w.mend();
  await w.app.retry("daily", (await w.app.runs("daily")).at(-1).id);
  await w.settled();
  await w.app.pauseQueue("default");
  await backfill(2, 4, 6, { concurrency: 1 });
  expect(await w.app.retryRuns({})).toMatchObject({ count: 0, skipped: { length: 4 } });
});

test("callers that race cannot make runs overlap, nor can a handler that has outlasted its timeout", async () => {
  const w = await shop();
  await w.app.schedule({ code: "sync", cron: "0 0 * * *", overlap: "skip", paused: true, run: task("charge", [1]) });
  await w.app.backfill("sync", { from: "2020-01-01", to: "2020-12-31", concurrency: 100 });
  await until(async () => (await collect(w.app.findRuns({ state: "FAILURE" }))).length === 366);
  await w.app.pauseQueue("default");
  const middle = (await w.app.runs("sync"))[183].startedAt;
  const replies = await Promise.all([w.app.retryRuns({ to: middle }), w.app.retryRuns({ from: middle })]);
  expect([replies[0].count + replies[1].count, (await w.app.status()).steps]).toEqual([1, 1]);

  const handler = {};
  await w.app
    .worker({ queues: ["slow"], tasks: { hang: () => new Promise((end) => Object.assign(handler, { end })) } })
    .start();
  await w.app.schedule({
    code: "slow",
    cron: YEARLY,
    overlap: "skip",
    run: task("hang", [], { queue: "slow", timeout: "1s" }),
  });
  await w.ended("slow", { runId: (await w.app.trigger("slow")).runId });
  expect((await w.app.retryRuns({ prefix: "slow" })).count).toBe(0);
  await w.app.pauseQueue("slow");
  handler.end();
  await until(async () => (await w.app.retryRuns({ prefix: "slow" })).count === 1);
});

test("a firing that was worked out before a run opened again is not committed", async () => {
  const w = await shop();
  await w.app.schedule({ code: "sync", cron: YEARLY, overlap: "skip", run: task("charge", [1]) });
  const { runId } = await w.app.trigger("sync");
  await w.ended("sync", { runId });
  await w.app.pauseQueue("default");
  const [other, { backends }] = [await w.connect(), w.app.store];
  // The leader calls this between reading a due schedule and committing its firing.
  const markPending = backends.markPending.bind(backends);
  backends.markPending = async (...args) => {
    if (args[0].length + (await w.app.status()).due === 0) return markPending(...args);
    backends.markPending = markPending;
    await other.retry("sync", runId);
  };
  const second = await w.app.trigger("sync");
  const run = await until(async () => (await w.app.runs("sync")).find(({ id }) => id === second.runId));
  expect(run.state).toBe("SKIPPED");
});

test("a schedule whose runs may not overlap has one retried at a time", async () => {
  const w = await shop();
  await w.app.schedule({ code: "sync", cron: YEARLY, overlap: "skip", run: task("charge", [1]) });
  for (const _ of range(3)) await w.ended("sync", await w.app.trigger("sync").then(({ runId }) => ({ runId })));
  await w.app.pauseQueue((await w.latest("sync")).steps[0].queue);
  expect(await w.app.retryRuns({})).toMatchObject({ count: 1, skipped: { length: 2 } });
  expect((await w.app.runs("sync")).map(({ finishedAt }) => Boolean(finishedAt))).toEqual([true, true, false]);
  expect((await w.app.retryRuns({})).count).toBe(0);
});

test("over HTTP, failures are grouped, and retried in pages", async () => {
  const w = await shop();
  await w.fail(25);
  await w.fail(2, () => task("mail"), "mail:");
  const api = await serveApi(w.url, { CARILLON_PROTOCOL: "vecna" });
  const { body } = await api.call("GET", "/v1/failures/groups");
  expect(body).toMatchObject({
    count: 27,
    isComplete: true,
    groups: [
      { error: "card … was declined", count: 25 },
      { error: "the mail server is down", count: 2, latest: { code: expect.stringMatching(/^mail:/) } },
    ],
  });
  const counts = [];
  let cursor;
  do {
    const page = await api.call("POST", "/v1/runs/retry", { body: { error: body.groups[0].error, limit: 10, cursor } });
    counts.push(page.body.count);
    cursor = page.body.cursor;
  } while (cursor);
  expect(counts.reduce((sum, count) => sum + count)).toBe(25);
  expect(Math.max(...counts)).toBe(10);
});

test("the command counts first, and needs --yes without a terminal", async () => {
  const w = await shop();
  await w.fail(3);
  const retry = (...args) => carillon(["retry", "--broker", w.url, ...args]).ended;
  expect(await retry()).toMatchObject({ status: 2, stderr: expect.stringContaining("give a code, a filter") });
  expect((await retry("--task", "charge", "--dry-run")).stdout).toBe("Would retry 3 runs.\n");
  expect(await retry("--all")).toMatchObject({ status: 2, stderr: expect.stringContaining("retry 3 failed runs") });
  expect(await w.app.changes()).toEqual([]);
  expect((await retry("--prefix", "pay:1", "--yes")).stdout).toBe("Retried 1 run.\n");
  expect(await w.app.changes()).toMatchObject([{ action: "retryRuns", code: "pay:1" }]);
});

test("show puts the failed step of a large group first, with its stack", async () => {
  const w = await shop();
  await w.fail(1, () => group(...range(80).map(() => task("ok")), task("mail")));
  const { stdout } = await carillon(["show", "pay:0", "--broker", w.url]).ended;
  expect(stdout).toMatch(/^STEP .*\nmail .*FAILURE.*\nok /m);
  expect(stdout).toMatch(/^Where mail failed:\n {2}Error: the mail server is down\n +at /m);
});

test("schedules are listed as paused, and as failing until a run succeeds", async () => {
  const w = await shop({ shards: 2 });
  const codes = ["a", "b", "b:1", "b:2", "c"];
  await w.app.scheduleMany(codes.map((code) => ({ code, cron: YEARLY, run: task("charge", [code]) })));
  const run = async (code) => w.ended(code, { runId: (await w.app.trigger(code)).runId });
  const listed = async (state, prefix = "", cursor = undefined) => {
    const page = await w.app.admin.schedules({ state, prefix, search: "", limit: 1, cursor });
    const here = (await collect(page.schedules)).map(({ code }) => code);
    return page.cursor ? [...here, ...(await listed(state, prefix, page.cursor))] : here;
  };
  for (const code of ["a", "b", "b:2", "c"]) await w.app.pause(code);
  await Promise.all(["a", "b:1", "c"].map(run));
  expect(await listed("paused", "b")).toEqual(["b", "b:2"]);
  expect(await listed("paused")).toEqual(["a", "b", "b:2", "c"]);
  expect(await listed("failing")).toEqual(["a", "b:1", "c"]);
  w.mend();
  await run("a");
  await w.app.cancel("c");
  await w.app.schedule({ code: "c", cron: YEARLY, run: task("ok") });
  expect(await listed("failing")).toEqual(["b:1"]);
});

test.each([
  ["user 41 of ada@example.com at 2026-01-01T06:00:00Z\nmore", "user … of … at …"],
  ["connect ECONNREFUSED 10.0.0.7:5432", "connect ECONNREFUSED …"],
  ["HTTP 503 for order 3f2a-77b1", "HTTP 503 for order …"],
  ["S3 upload of x7 failed", "S3 upload of … failed"],
  ["KeyError: 'name'", "KeyError: 'name'"],
  ["", "…"],
  [`${"word ".repeat(39)}status 503`, `${"word ".repeat(39)}`.trim()],
])("the pattern of %j", (error, pattern) => {
  expect([errorPattern(error), errorPattern(pattern)]).toEqual([pattern, pattern]);
});
