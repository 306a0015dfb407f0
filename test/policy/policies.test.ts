// Each policy, with the leader changed at the moment that is worst for it.
import { describe, expect, test } from "vitest";
import { chain, chord, nextRuns, task } from "../../src/index.js";
import { carillon } from "../support/command.js";
import { HAND_OVER, RECEIPTS_COMMIT } from "../support/commits.js";
import { startProxy } from "../support/proxy.js";
import { occurrenceOf, steered } from "../support/steered.js";
import { range, until } from "../support/wait.js";
import { add, arithmetic, keys, QUEUE, valuesOf, world } from "../support/world.js";

const [MINUTE, HOUR] = [60_000, 3_600_000];

describe("overlap", () => {
  test("allow starts a run beside the unfinished one", async () => {
    const w = await steered({});
    await w.occur();
    await w.between(w.due);
    expect([await w.states(), await w.redis.llen(QUEUE)]).toEqual([["PENDING", "PENDING"], 2]);
  });

  test("skip records why, but not for a run whose receipt only waited for a leader", async () => {
    const w = await steered({ overlap: "skip" });
    await w.occur();
    await w.between(w.due);
    expect(await w.latest("x")).toMatchObject({
      state: "SKIPPED",
      error: expect.stringMatching(/^overlap: the previous run is unfinished/),
    });
    await w.between(async () => Promise.all([w.succeed(await w.take(), 1), w.due()]));
    expect(await w.states()).toEqual(["SUCCESS", "SKIPPED", "PENDING"]);
  });

  test("queue holds one run back, and starts it once when the leader dies as the previous one ends", async () => {
    const w = await steered({ overlap: "queue" });
    const [, second] = [await w.occur(), await w.occur(), await w.occur()];
    expect([await w.states(), await w.redis.llen(QUEUE)]).toEqual([["PENDING", "SKIPPED"], 1]);
    await w.scheduler.stop();
    await w.succeed(await w.take(), 1);
    await w.dieAt(RECEIPTS_COMMIT, "dropReplyTo");
    expect([(await w.queued()).map(occurrenceOf), await w.states()]).toEqual([
      [second],
      ["SUCCESS", "SKIPPED", "PENDING"],
    ]);
  });

  test("replace takes the old message back before it sends the new, though the leader dies between the two", async () => {
    const w = await steered({ overlap: "replace" });
    await w.occur();
    await w.scheduler.stop();
    const second = await w.due();
    await w.dieAt(/carillon:queue:/);
    await until(async () => (await w.states()).length === 2);
    expect([(await w.queued()).map(occurrenceOf), await w.states()]).toEqual([[second], ["CANCELED", "PENDING"]]);
  });

  test("a dead worker blocks a schedule only until its step is lost", async () => {
    const w = await world({ lostAfter: 300 });
    await w.app.schedule({ code: "x", every: 50, overlap: "skip", run: add(1) });
    await w.take();
    await w.take();
    expect((await w.app.runs("x")).at(-1)).toMatchObject({ state: "FAILURE", error: expect.stringMatching(/^lost/) });
  });
});

test("jitter is the same for every leader, sends nothing early and loses nothing, even past the interval", async () => {
  const w = await world();
  const when = { code: "x", every: 40, jitter: 100, start: new Date((await w.now()) + 300) };
  const expected = nextRuns(when, { after: new Date(when.start - 1), count: 20 });
  expect((await w.app.schedule({ ...when, limit: 20, run: add(1) })).next).toEqual(expected[0]);
  for (const depth of [5, 10])
    await w
      .depth(depth)
      .then(() => w.scheduler.stop())
      .then(() => w.scheduler.start());
  await w.depth(20);
  const runs = (await w.app.runs("x")).reverse();
  expect(runs.map(({ scheduledAt }) => scheduledAt - when.start)).toEqual(range(20).map((n) => n * 40));
  expect(runs.filter(({ startedAt }, index) => startedAt < expected[index])).toEqual([]);
  const offsets = expected.map((at, index) => at - runs[index].scheduledAt);
  expect([offsets.every((offset) => offset >= 0 && offset < 100), new Set(offsets).size > 10]).toEqual([true, true]);
});

test("start and end bound a schedule, also when no leader is there as they pass", async () => {
  const w = await world({ lead: false });
  const start = (await w.now()) + 300;
  const schedule = { code: "x", every: 20, start: new Date(start), end: new Date(start + 60), run: add(1) };
  await w.app.schedule(schedule);
  await until(async () => (await w.now()) > start + 200);
  await w.scheduler.start();
  await w.caughtUp();
  expect([(await w.queued()).map((message) => occurrenceOf(message) - start), await w.app.get("x")]).toEqual([
    [0, 20, 40, 60],
    undefined,
  ]);
  expect((await w.app.schedule({ ...schedule, code: "late" })).next).toBeUndefined();
  expect(
    nextRuns({ cron: "0 6 * * *", timezone: "Europe/Berlin", start: "2030-01-02 06:00", end: "2030-01-03 06:00" }),
  ).toEqual(["2030-01-02T05:00Z", "2030-01-03T05:00Z"].map((text) => new Date(text)));
});

test("limit counts runs and not skips, though the leader dies as it commits the last", async () => {
  const w = await steered({ limit: 2, overlap: "skip" });
  await w.occur();
  await w.occur();
  await w.succeed(await w.take(), 1);
  await w.between(() => {});
  await w.scheduler.stop();
  await w.due();
  await w.dieAt(HAND_OVER, "dropReplyTo");
  expect([await w.states(), await w.app.get("x")]).toEqual([["SUCCESS", "SKIPPED", "PENDING"], undefined]);
  expect((await w.app.schedule({ code: "x", every: 1, limit: 2, run: add(2) })).next).toBeUndefined();
});

test("failures in a row pause a schedule, with the failure itself, and resuming starts the count anew", async () => {
  const w = await steered({ pauseAfterFailures: 2 });
  const end = async (how) => {
    await w.occur();
    const message = await w.take();
    await w.between(() => (how === "fail" ? w.fail(message, "no") : w.succeed(message, 1)));
  };
  for (const how of ["fail", "succeed", "fail"]) await end(how);
  expect((await w.app.get("x")).paused).toBeUndefined();
  await w.occur();
  await w.between(async () => Promise.all([w.fail(await w.take(), "no"), w.due()]));
  expect([await w.app.get("x"), await w.queued()]).toMatchObject([
    { paused: expect.any(Date), note: "2 runs in a row failed", next: undefined },
    [],
  ]);
  await w.app.resume("x");
  await end("fail");
  expect((await w.app.get("x")).paused).toBeUndefined();
});

describe("pause and resume", () => {
  test("an occurrence that passes during a pause is not sent on resuming, and registering again does not resume", async () => {
    const w = await world({ lead: false });
    const passed = Math.floor((await w.now()) / MINUTE) * MINUTE - 10 * MINUTE;
    const schedule = {
      code: "x",
      cron: `${new Date(passed).getUTCMinutes()} ${new Date(passed).getUTCHours()} * * *`,
      run: add(1),
    };
    await w.app.schedule(schedule);
    await w.app.pause("x", { note: "maintenance" });
    await w.rewind("x", passed);
    for (const run of [add(1), add(2)]) expect((await w.app.schedule({ ...schedule, run })).next).toBeUndefined();
    expect(await w.app.get("x")).toMatchObject({ note: "maintenance", run: add(2) });
    expect(Number((await w.app.resume("x", { note: "done" })).next)).toBe(passed + 24 * HOUR);
    await w.scheduler.start();
    await w.caughtUp();
    expect([await w.queued(), (await w.app.get("x")).note]).toEqual([[], "done"]);
  });

  test("a leader that read the schedule before the pause sends nothing", async () => {
    const w = await steered({}, { lead: false });
    const proxy = await startProxy(w.port);
    const holding = proxy.hold(HAND_OVER);
    await w.due();
    await (await w.connect({ broker: proxy.url })).scheduler().start();
    const release = await holding;
    await w.app.pause("x");
    await release();
    await w.caughtUp();
    expect(await w.queued()).toEqual([]);
  });

  test("every keeps its grid, and a one-off runs when it is resumed", async () => {
    const w = await world({ lead: false, tasks: arithmetic });
    const [{ next }] = await w.app.scheduleMany([
      { code: "grid", every: 7, run: add(1) },
      { code: "once", run: add(5) },
    ]);
    for (const code of ["grid", "once"]) await w.app.pause(code);
    await w.scheduler.start();
    await w.caughtUp(Number(next) + 30);
    expect([await w.app.runs("once"), ((await w.app.resume("grid")).next - next) % 7]).toEqual([[], 0]);
    await w.app.resume("once");
    expect(await w.app.result("once")).toBe(5);
    await expect(w.app.pause("once")).rejects.toMatchObject({ code: "NOT_FOUND" });
  });
});

test("trigger runs once without moving the schedule, with no leader at hand and its reply lost", async () => {
  const w = await steered({ limit: 1 }, { lead: false, tasks: arithmetic });
  const proxy = await startProxy(w.port);
  const { next } = await w.app.get("x");
  const dropped = proxy.dropReplyTo(/"triggers"/);
  const { runId } = await (await w.connect({ broker: proxy.url })).trigger("x");
  await dropped;
  const results = Promise.all([w.app.result("x", { runId }), w.app.result("x")]);
  await w.scheduler.start();
  expect(await results).toEqual([1, 1]);
  expect([await w.app.runs("x"), (await w.app.get("x")).next]).toMatchObject([[{ id: runId, cause: "trigger" }], next]);
});

describe("backfill", () => {
  const hours = (count) => range(count).map((n) => Date.UTC(2026, 0, 1, n));

  test("sends each occurrence once and in order, in bounded commits, though the leader dies in the middle", async () => {
    const w = await steered({ every: undefined, cron: "0 * * 1 *" }, { lead: false });
    await w.app.pause("x");
    expect(await w.app.backfill("x", { from: "2026-01-01", to: "2026-01-20 00:00" })).toEqual({
      code: "x",
      count: 457,
    });
    await w.dieAt(/2026-01-06T00:00/, "dropReplyTo");
    await until(async () => !(await w.app.get("x")).backfills);
    expect((await w.queued()).map(occurrenceOf)).toEqual(hours(457));
    // Five commits of 100 runs at most, the marker of `dieAt`, and two entries about the marker's end.
    expect(await w.redis.info("commandstats")).toMatch(/cmdstat_rpush:calls=8,/);
  });

  test("under an overlap policy it runs one at a time and skips none, and it can be stopped", async () => {
    const w = await steered({ every: undefined, cron: "0 * * 1 *", overlap: "skip" });
    await w.app.pause("x");
    await w.app.backfill("x", { from: "2026-01-01", to: "2026-01-02" });
    for (const hour of hours(3)) {
      const message = await w.take();
      await w.caughtUp();
      expect([occurrenceOf(message), await w.queued()]).toEqual([hour, []]);
      if (hour === hours(3)[2]) await w.app.stopBackfill("x");
      await w.between(() => w.succeed(message, 1));
    }
    expect(await w.queued()).toEqual([]);
  });

  test("a range that is backwards, in the future or too long is refused", async () => {
    const w = await steered({ every: "1s" }, { lead: false });
    await expect(w.app.backfill("x", { from: "2026-01-02", to: "2026-01-01" })).rejects.toThrow("to: is earlier");
    await expect(w.app.backfill("x", { from: "2026-01-01", to: "2999-01-01" })).rejects.toThrow("to: is in the future");
    await expect(w.app.backfill("x", { from: "2020-01-01", to: "2026-01-01" })).rejects.toThrow("limit of 100000");
  });
});

test("retry repeats only what failed, with its retries and its onError anew", async () => {
  const calls = [];
  const note = (name, act) => (args) => calls.push(name) && act(args);
  const flaky = () => (calls.filter((name) => name === "flaky").length <= 4 ? arithmetic.fail([]) : 5);
  const w = await world({
    tasks: { add: note("add", arithmetic.add), flaky: note("flaky", flaky), sorry: note("sorry", () => {}) },
  });
  const step = task("flaky", [], { retries: 1, backoff: { type: "fixed", delay: 0 }, onError: [task("sorry")] });
  await w.app.send(chord([add(2), chain(step, add(1))], add()), { code: "x" });
  await expect(w.app.result("x")).rejects.toThrow("it failed");
  await w.app.retry("x");
  await expect(w.app.result("x")).rejects.toThrow("it failed");
  await w.scheduler.stop();
  await w.app.retry("x");
  expect([await w.redis.zrange(keys.unfinished, 0, -1), await w.storedRuns("x")]).toEqual([
    [(await w.latest("x")).id],
    0,
  ]);
  await w.scheduler.start();
  expect(await w.app.result("x")).toBe(8);
  expect(calls.join(" ")).toBe("add flaky flaky sorry flaky flaky sorry flaky add add");
  await expect(w.app.retry("x")).rejects.toThrow("only a failed run");
});

test("cancelling one run leaves the others and the schedule, and lets a queued one start", async () => {
  const w = await steered({ overlap: "queue" });
  const [, second] = [await w.occur(), await w.occur()];
  const { id } = await w.latest("x");
  expect((await w.app.cancelRun("other", id)).found).toBe(false);
  expect(await w.app.cancelRun("x", id)).toEqual({ found: true, withdrawn: 1, running: 0 });
  expect([occurrenceOf(await w.take()), await w.states(), (await w.app.get("x")).code]).toEqual([
    second,
    ["CANCELED", "PENDING"],
    "x",
  ]);
});

test("the commands steer a schedule, cancel by prefix and list a queue", async () => {
  const w = await world();
  const run = async (...args) => (await carillon([...args, "--broker", w.url]).ended).stdout;
  await run(
    "schedule",
    "add",
    "7",
    "--code",
    "u*:a",
    "--cron",
    "0 0 29 2 *",
    "--overlap",
    "queue",
    "--limit",
    "3",
    "--jitter",
    "1m",
  );
  await w.app.scheduleMany([
    { code: "u*:b", run: add(8) },
    { code: "us:c", in: "1h", run: add(9) },
  ]);
  await run("pause", "u*:a", "--note", "why");
  expect(await run("show", "u*:a")).toMatch(/Next +paused\nPolicies +jitter 1m, overlap queue, limit 3\nNote +why/);
  await run("trigger", "u*:a");
  await w.depth(2);
  expect(await run("backfill", "u*:a", "--from", "2020-01-01", "--to", "2025-01-01")).toBe(
    "Backfilling 2 occurrences of u*:a.\n",
  );
  expect(await run("resume", "u*:a")).toMatch(/next run \d+-02-29T00:00:/);
  expect(await run("queue")).toMatch(/u\*:b +add\(8\)\n.*u\*:a +add\(7\)\n2 waiting on vecna_tasks/);
  expect(await run("cancel", "--prefix", "u*", "--dry-run")).toBe("u*:a\nu*:b\nWould cancel 2 codes.\n");
  expect((await w.queued()).map(valuesOf)).toEqual([[8], [7]]);
  expect(await run("cancel", "--prefix", "u*")).toContain("2 messages withdrawn");
  expect([await w.queued(), await w.redis.hkeys(keys.schedules)]).toEqual([[], ["us:c"]]);
});

test("next explains a spec, and flags the runs that a clock change bears on", async () => {
  const next = async (after) =>
    (await carillon(["next", "30 2 * * *", "--timezone", "Europe/Berlin", "--after", after, "--count", "2"]).ended)
      .stdout;
  expect(await next("2027-03-27")).toMatch(
    /^At 02:30\n[\s\S]*02:30:00 \+01:00 +2027-03-27T01:30:00Z\n.*03:30:00 \+02:00 +2027-03-28T01:30:00Z +moved: the clocks skip 02:30/,
  );
  expect(await next("2027-10-31")).toMatch(/2027-10-31T00:30:00Z +02:30 comes twice.*\n.*2027-11-01T01:30:00Z\n$/);
});

test.each(["queue", "skip", "replace"])(
  "missed: all with overlap: %s runs each missed occurrence, one after another",
  async (overlap) => {
    const w = await steered({ every: "1h", missed: "all", overlap }, { lead: false });
    const first = (await w.now()) - 4.5 * HOUR;
    await w.rewind("x", first);
    await w.scheduler.start();
    for (const n of range(5)) {
      const message = await w.take();
      // An ordinary occurrence in the middle replaces none of them.
      if (n === 4 && overlap === "replace") await w.occur();
      expect([occurrenceOf(message), await w.queued()]).toEqual([first + n * HOUR, []]);
      await w.succeed(message, 1);
    }
    await until(async () => (await w.states()).filter((state) => state === "SUCCESS").length === 5);
  },
);

test("a trigger can be cancelled before it starts, and a run's own result outlives its schedule's cancel", async () => {
  const w = await steered({}, { lead: false, tasks: arithmetic });
  const [dropped, kept] = [await w.app.trigger("x"), await w.app.trigger("x")];
  expect(await w.app.cancelRun("x", dropped.runId)).toEqual({ found: true, withdrawn: 0, running: 0 });
  await w.scheduler.start();
  await w.app.result("x");
  await w.app.cancel("x");
  expect([await w.states(), await w.app.result("x", { runId: kept.runId })]).toEqual([["SUCCESS"], 1]);
});

test("resuming keeps an occurrence that jitter has put off until later", async () => {
  const w = await steered({ jitter: "900d" }, { lead: false });
  await w.rewind("x", (await w.now()) - 1);
  const { next } = await w.app.get("x");
  await w.app.pause("x");
  expect((await w.app.resume("x")).next).toEqual(next);
});
