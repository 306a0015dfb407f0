// Policies in combination: every occurrence runs once, or has a record of why it did not.
import { describe, expect, test } from "vitest";
import { group, task } from "../../src/index.js";
import { TestApp } from "../../src/testing/index.js";
import { occurrenceOf, steered } from "../support/steered.js";
import { range, until } from "../support/wait.js";
import { add, arithmetic, QUEUE, world } from "../support/world.js";

const [MINUTE, HOUR] = [60_000, 3_600_000];
const iso = (instant) => new Date(instant).toISOString();
const history = async (w) => (await w.app.runs("x")).reverse();

/** An hourly schedule that has missed `count` occurrences, with no leader yet. */
async function behind(count, policies) {
  const w = await steered({ every: "1h", missed: "all", ...policies }, { lead: false });
  const first = (await w.now()) - (count - 0.5) * HOUR;
  await w.rewind("x", first);
  return { ...w, missed: range(count).map((n) => first + n * HOUR) };
}

describe("a change of timing while no scheduler runs", () => {
  test("sends the due occurrence, and the new timing counts from the change", async () => {
    const w = await steered({ every: "1h", grace: "1d" }, { lead: false });
    const due = (await w.now()) - 8 * MINUTE;
    await w.rewind("x", due);
    const before = await w.now();
    const { next } = await w.app.schedule({ code: "x", every: "1m", grace: "1d", run: add(1) });
    await w.scheduler.start();
    await w.depth(1);
    await w.caughtUp();
    expect((await w.queued()).map(occurrenceOf)).toEqual([due]);
    expect(Number(next)).toBeGreaterThanOrEqual(before + MINUTE);
  });

  test.each([{ every: "1h" }, { cron: "0 0 29 2 *" }, { in: "1h" }, { every: "1m", end: "2020-01-01" }])(
    "to %j sends all that was due under the old",
    async (timing) => {
      const w = await steered({ every: "1m", grace: "1d" }, { lead: false });
      const first = (await w.now()) - 7.1 * MINUTE;
      await w.rewind("x", first);
      await w.app.schedule({ code: "x", ...timing, grace: "1d", run: add(1) });
      await w.scheduler.start();
      await w.depth(8);
      await w.caughtUp();
      expect((await w.queued()).map(occurrenceOf)).toEqual(range(8).map((n) => first + n * MINUTE));
    },
  );

  test("records those that the missed policy drops", async () => {
    const w = await behind(8, { missed: "once" });
    await w.app.schedule({ code: "x", every: "1000d", run: add(1) });
    await w.scheduler.start();
    await w.depth(1);
    expect(await history(w)).toMatchObject([
      { state: "SKIPPED", error: expect.stringContaining(`from ${iso(w.missed[0])} to ${iso(w.missed[6])}`) },
      { state: "PENDING", scheduledAt: new Date(w.missed[7]) },
    ]);
  });
});

describe("a one-off that is due and unsent", () => {
  test.each([{ in: "1h" }, { every: "1h" }, { at: "2100-01-01" }])(
    "is recorded when its code is registered with %j, and runs if it is registered once more",
    async (timing) => {
      const w = await world({ lead: false, tasks: arithmetic });
      const first = { code: "x", at: new Date((await w.now()) - 1000), run: add(1) };
      await w.app.schedule(first);
      await w.app.schedule({ code: "x", ...timing, run: add(2) });
      await w.scheduler.start();
      await until(() => w.latest("x"));
      expect(await history(w)).toMatchObject([
        { state: "SKIPPED", scheduledAt: first.at, error: expect.stringMatching(/^replaced: /) },
      ]);
      await w.app.schedule(first);
      expect(await w.app.result("x")).toBe(1);
    },
  );

  test("gives way to a later send, whose result is the code's, and keeps its instant if only its work changes", async () => {
    const w = await world({ lead: false, tasks: arithmetic });
    const rehearsal = new TestApp({ tasks: arithmetic });
    const at = new Date((await w.now()) - 1000);
    for (const n of [1, 2]) {
      for (const app of [w.app, rehearsal]) await app.send(add(n), { code: "x" });
      await w.app.send(add(n), { code: "y", at });
    }
    await w.scheduler.start();
    expect([await w.app.result("x"), await w.app.result("y"), await rehearsal.result("x")]).toEqual([2, 2, 2]);
    expect([(await history(w)).map(({ state }) => state), (await w.app.runs("y")).length]).toEqual([
      ["SKIPPED", "SUCCESS"],
      1,
    ]);
  });
});

describe("a catch-up", () => {
  const stopped = (w, from) => ({
    state: "SKIPPED",
    error: expect.stringContaining(
      `the occurrences from ${iso(w.missed[from])} to ${iso(w.missed.at(-1))} were unsent`,
    ),
  });

  test.each(["pause", "stopBackfill"])("stops at %s, with a record of the rest", async (call) => {
    const w = await behind(10, { overlap: "skip" });
    await w.scheduler.start();
    const message = await w.take();
    await w.app[call]("x");
    await w.succeed(message, 1);
    await until(async () => (await w.states()).length > 1);
    await w.caughtUp();
    expect([await history(w), await w.queued()]).toMatchObject([[{ state: "SUCCESS" }, stopped(w, 1)], []]);
  });

  test("stops at the failure that pauses its schedule, and gives its places under the limit back", async () => {
    const w = await behind(10, { overlap: "skip", pauseAfterFailures: 2, limit: 10 });
    await w.scheduler.start();
    for (const _ of range(2)) await w.fail(await w.take(), "no");
    await until(async () => (await w.states()).length > 2);
    await w.caughtUp();
    expect(await history(w)).toMatchObject([{ state: "FAILURE" }, { state: "FAILURE" }, stopped(w, 2)]);
    expect([await w.queued(), (await w.app.resume("x")).next]).toEqual([[], new Date(w.missed[9] + HOUR)]);
  });

  test("that fills the limit leaves a record of the rest, since a pause may give its places back", async () => {
    const w = await behind(5, { overlap: "skip", limit: 3 });
    await w.scheduler.start();
    await w.depth(1);
    const error = expect.stringContaining(`limit: the occurrences from ${iso(w.missed[3])} to ${iso(w.missed[4])}`);
    expect(await history(w)).toMatchObject([{ state: "PENDING" }, { state: "SKIPPED", error }]);
  });

  test.each(["skip", "queue", "replace"])("under %s runs five missed groups of 500 in turn", async (overlap) => {
    const w = await behind(5, { overlap, run: group(range(500).map((n) => add(n))) });
    await w.app.worker({ tasks: arithmetic, concurrency: 100 }).start();
    await w.scheduler.start();
    await until(() => w.log.lines.filter(({ message }) => /^run (succeeded|skipped)/.test(message)).length >= 5);
    const runs = await history(w);
    expect(runs.map(({ state, scheduledAt }) => [state, +scheduledAt])).toEqual(w.missed.map((at) => ["SUCCESS", at]));
    expect(runs.filter((run, index) => run.startedAt < runs[index - 1]?.finishedAt)).toEqual([]);
  });
});

test("what was due and unsent at a pause has a record, even if it is resumed before any scheduler sees that", async () => {
  const w = await behind(3, {});
  await w.app.pause("x");
  await w.app.resume("x");
  await w.scheduler.start();
  await until(() => w.latest("x"));
  const error = `paused: the occurrences from ${iso(w.missed[0])} to ${iso(w.missed[2])} were unsent when the schedule was paused`;
  expect([await history(w), await w.queued()]).toMatchObject([[{ state: "SKIPPED", error }], []]);
});

describe("every backfilled occurrence runs", () => {
  const hours = range(3).map((n) => Date.UTC(2024, 1, 29, n));
  const backfilling = async (overlap) => {
    const w = await steered({ every: undefined, cron: "0 * 29 2 *", overlap });
    await w.app.backfill("x", { from: new Date(hours[0]), to: new Date(hours[2]) });
    return w;
  };

  test.each([undefined, "replace"])("under replace, though it is triggered with the overlap %s", async (overlap) => {
    const w = await backfilling("replace");
    const first = await w.take();
    const { runId } = await w.app.trigger("x", { overlap });
    await w.caughtUp();
    await w.succeed(first, 1);
    for (const _ of range(3)) await w.succeed(await w.take(), 1);
    await w.app.result("x", { runId });
    await until(async () => (await history(w)).every(({ finishedAt }) => finishedAt));
    expect((await history(w)).map(({ cause, state }) => `${cause} ${state}`)).toEqual(
      ["backfill", "trigger", "backfill", "backfill"].map((cause) => `${cause} SUCCESS`),
    );
  });

  test("under queue, though another occurrence falls due during each run", async () => {
    const w = await backfilling("queue");
    const sent = [];
    for (const _ of hours) {
      const message = await w.take();
      sent.push(occurrenceOf(message));
      await w.occur();
      await w.succeed(message, 1);
    }
    expect(sent).toEqual(hours);
    expect(occurrenceOf(await w.take())).toBeGreaterThan(hours[2]);
  });
});

test("after a cancel and a new registration, result waits for the new run", async () => {
  const w = await steered({});
  await w.occur();
  await w.app.cancel("x");
  await w.app.schedule({ code: "x", every: "1000d", run: add(2) });
  await expect(w.app.result("x", { timeout: 1 })).rejects.toMatchObject({ code: "TIMEOUT" });
  const result = w.app.result("x");
  await w.due();
  await w.succeed(await w.take(), 2);
  expect(await result).toBe(2);

  const rehearsal = new TestApp({ tasks: arithmetic });
  await rehearsal.schedule({ code: "x", every: "1h", run: task("add", [1], { delay: "30m" }) });
  await rehearsal.advance("1h");
  await rehearsal.cancel("x");
  await rehearsal.schedule({ code: "x", every: "1h", run: add(2) });
  expect(await rehearsal.result("x")).toBe(2);
});

test("after a cancel and a new registration, retry takes an earlier run only by its id", async () => {
  const w = await steered({});
  await w.occur();
  await w.fail(await w.take(), "no");
  await expect(w.app.result("x")).rejects.toThrow("no");
  await w.app.cancel("x");
  await w.app.schedule({ code: "x", every: "1000d", run: add(2) });
  await expect(w.app.retry("x")).rejects.toMatchObject({ code: "NOT_FOUND" });
  await w.app.retry("x", (await w.latest("x")).id);
  await w.depth(1);
});

test("an at that is further past than codes are remembered runs, with a warning that names missed: skip", async () => {
  const w = await world({ resultsExpireIn: "1h" });
  const register = async (code, age, missed) =>
    (await w.app.schedule({ code, at: new Date((await w.now()) - age), missed, run: add(1) })).warning;
  expect(await register("old", 2 * HOUR)).toMatch(/further past than the 1h .* missed: skip$/);
  expect([await register("recent", 30 * MINUTE), await register("guarded", 2 * HOUR, "skip")]).toEqual([
    undefined,
    undefined,
  ]);
  await w.caughtUp();
  expect(await w.redis.llen(QUEUE)).toBe(2);
  expect(w.log.lines.filter(({ message }) => message.includes("missed: skip"))).toMatchObject([
    { level: "warn", codes: ["old"] },
  ]);
});
