// How long ended runs and codes are kept, and that the leader then frees all of their memory.
import { expect, test } from "vitest";
import { group, task } from "../../src/index.js";
import { MOST_FAILURES, RUNS_ALWAYS_KEPT } from "../../src/policy/retention.js";
import { CLOSING_COMMIT } from "../support/commits.js";
import { startProxy } from "../support/proxy.js";
import { collect, range, until } from "../support/wait.js";
import { add, arithmetic, keys, world } from "../support/world.js";

const FAIL = task("fail");
const LONG = "x".repeat(6000);
const BRIEF = { resultsExpireIn: "100ms" };
const NOTHING_KEPT = { ...BRIEF, failuresExpireIn: "100ms" };
const DAY = 86_400_000;

/** A world that keeps everything until `retain` gives it a leader with other settings. */
async function retaining(tasks = arithmetic) {
  const w = await world({ tasks });
  let { scheduler } = w;
  return {
    ...w,
    stopLeader: () => scheduler.stop(),
    /** The codes that have ended so far are forgotten at once, as if a short retention had always been in force. */
    async retain(settings) {
      await scheduler.stop();
      await w.forgetEnded();
      scheduler = (await w.connect(settings)).scheduler();
      await scheduler.start();
    },
    async finish(code, run) {
      await w.app.send(run, { code });
      await w.app.result(code).catch(() => {});
      return (await w.latest(code)).id;
    },
    /** Resolves once everything that has ended so far has outlived `results_expire_in`, and the leader has seen that. */
    async expiry() {
      const { code } = await w.app.send(add(1));
      await until(async () => !(await w.app.get(code)) && (await w.redis.exists(keys.firstOpen)) === 0);
      await until(async () => (await w.redis.exists(keys.endings, keys.pages("ended"))) === 0);
    },
    emptied: () => expect.poll(w.dataKeys, { timeout: 60_000, interval: 20 }).toEqual([]),
    found: async (filter) => (await collect(w.app.findRuns(filter))).map(({ code }) => code),
  };
}

test("a failure outlives the results and its code, and then expires too", async () => {
  const w = await retaining();
  await w.finish("good", add(1));
  const id = await w.finish("bad", FAIL);
  await w.retain(BRIEF);
  await w.expiry();
  expect([await w.found(), await w.redis.hkeys(keys.past)]).toEqual([["bad"], ["bad"]]);
  expect(await w.app.runs("bad")).toMatchObject([{ id, steps: [{ state: "FAILURE", error: "it failed" }] }]);
  await expect(w.app.result("bad")).rejects.toMatchObject({ code: "RUN_FAILED" });
  await expect(w.app.result("good")).rejects.toMatchObject({ code: "NOT_FOUND" });
  // The code has been forgotten, so the same definition runs again.
  expect(await w.finish("bad", FAIL)).not.toBe(id);
  await w.retain(NOTHING_KEPT);
  await w.emptied();
  expect(await w.redis.hget(keys.meta, "failuresKept")).toBe("0");
});

test.each([
  [{}, 7 * DAY],
  [{ resultsExpireIn: "30d" }, 30 * DAY],
  [{ resultsExpireIn: 60, failuresExpireIn: 1 }, 60_000],
])("with %o, a leader keeps failures for %i ms, never less than results", async (settings, kept) => {
  const w = await world(settings);
  expect(Number(await w.redis.hget(keys.meta, "failureRetention"))).toBe(kept);
});

test("nothing stays in Redis of any kind of run or code that has expired", async () => {
  const w = await retaining({ ...arithmetic, long: () => LONG });
  const unserved = task("add", [], { queue: "unserved" });
  const oneOffs = [
    add(1),
    FAIL,
    task("long"),
    task("echo", [LONG]),
    task("fail", [LONG]),
    group(...range(40).map(() => add(1))),
  ];
  await Promise.all(oneOffs.map((run, index) => w.finish(`one-off\n"é${index}`, run)));
  await w.finish("changed", add(1));
  await w.finish("changed", task("echo", [LONG]));
  await w.finish("changed", add(2));
  await w.finish("retried", FAIL);
  await w.app.retry("retried");
  await w.app.result("retried").catch(() => {});
  await w.app.scheduleMany([
    { code: "stop:unfired", every: "1h", run: task("echo", [LONG]) },
    { code: "stop:failing", every: "1h", pauseAfterFailures: 5, run: FAIL },
    { code: "stop:open", every: "1h", run: group(unserved, task("add", [LONG], { queue: "unserved" })) },
    { code: "stop:queued", every: "1h", overlap: "queue", run: unserved },
    { code: "stop:skipping", every: "1h", overlap: "skip", run: unserved },
  ]);
  const { runId } = await w.app.trigger("stop:failing");
  await expect(w.app.result("stop:failing", { runId })).rejects.toThrow("it failed");
  for (const code of ["stop:open", "stop:queued", "stop:skipping"]) {
    await w.app.trigger(code);
    await until(() => w.latest(code));
    await w.app.trigger(code);
  }
  await until(async () => (await w.redis.exists(keys.waits)) === 1 && (await w.storedRuns("stop:skipping")) === 1);
  await w.app.cancelPrefix("stop:");
  expect(await w.dataKeys()).toEqual(expect.arrayContaining([keys.past, keys.largeRecords, keys.endings]));
  await w.retain(NOTHING_KEPT);
  await w.emptied();
});

test("a code that a file declares is remembered after its run has been removed", async () => {
  const w = await retaining();
  const declared = [{ code: "once", run: add(1) }];
  await w.app.apply(declared, { name: "file" });
  await w.app.result("once");
  await w.retain(BRIEF);
  await w.expiry();
  expect(await w.storedRuns("once")).toBe(0);
  expect(await w.app.apply(declared, { name: "file" })).toMatchObject([{ action: "ended" }]);
  expect((await w.app.send(add(1), { code: "once" })).next).toBeUndefined();
});

test("a long history moves to the older runs, and is read, retried and trimmed there", async () => {
  let isMended = false;
  const report = (_, { scheduledAt }) => {
    if (scheduledAt.getUTCDate() === 1 && !isMended) throw new Error("the first of the month");
    // Some results are too long for a line, so those runs are spread.
    return scheduledAt.getUTCDate() === 2 ? LONG : Number(scheduledAt);
  };
  const w = await retaining({ ...arithmetic, report });
  await w.app.schedule({ code: "x", cron: "0 0 * * *", run: task("report") });
  await w.app.pause("x");
  const { count } = await w.app.backfill("x", { from: "2021-01-01", to: "2021-12-31" });
  await until(async () => (await w.storedRuns("x")) === count);
  expect(await w.redis.zcard(keys.older("x"))).toBeGreaterThan(3);

  const runs = await w.app.runs("x");
  const days = range(365).map((back) => new Date(Date.UTC(2021, 11, 31) - back * DAY));
  expect(runs.map(({ scheduledAt, result }) => [scheduledAt, result])).toEqual(
    days.map((day) => [day, day.getUTCDate() > 2 ? Number(day) : [undefined, LONG][day.getUTCDate() - 1]]),
  );
  for (const limit of [1, 21, 150]) expect(await w.app.runs("x", { limit })).toEqual(runs.slice(0, limit));
  expect((await collect(w.app.findRuns())).map(({ id }) => id)).toEqual(runs.map(({ id }) => id));
  expect(await w.app.result("x", { runId: runs[200].id })).toBe(runs[200].result);

  isMended = true;
  const { id: runId, scheduledAt } = runs.at(-1);
  await w.app.retry("x", runId);
  expect([await w.app.result("x", { runId }), await w.storedRuns("x")]).toEqual([Number(scheduledAt), count]);

  const latest = runs.slice(0, RUNS_ALWAYS_KEPT);
  const kept = [...latest, ...runs.slice(RUNS_ALWAYS_KEPT, -1).filter(({ state }) => state === "FAILURE")];
  await w.retain(BRIEF);
  await until(async () => (await w.storedRuns("x")) === kept.length);
  expect([await w.app.runs("x"), await w.redis.keys(keys.run("*"))]).toEqual([kept, []]);
  expect(await w.app.runs("x", { limit: 25 })).toEqual(kept.slice(0, 25));
  await w.retain(NOTHING_KEPT);
  await until(async () => (await w.storedRuns("x")) === latest.length && (await w.redis.exists(keys.trims)) === 0);
  expect([await w.app.runs("x"), await w.found()]).toEqual([latest, []]);
  await w.app.cancel("x");
  await w.emptied();
});

test("a run that ended long after it began is found and retried, and no script reads the whole history", async () => {
  const w = await retaining();
  const runId = await w.finish("x", FAIL);
  await w.stopLeader();
  // The run moves to the older runs, behind 2,000 members that have greater labels than its id.
  const [usedUntil, record, line] = (await w.redis.hget(keys.past, "x")).split("\t");
  const labels = range(2001).map((n) => `z${String(n).padStart(23, "0")}`);
  const members = [
    `${labels.pop()}\n=${record.split("\n").slice(4).join("\n")}${line}`,
    ...labels.map((l) => `${l}\n=`),
  ];
  await w.redis.zadd(keys.older("x"), ...members.flatMap((member) => [0, member]));
  await w.redis.hset(keys.past, "x", `${usedUntil}\t${record}\t`);

  // Each script asks for the time once, so that command parts the scripts in Redis's log.
  await w.redis.config("SET", "slowlog-max-len", "100000");
  await w.redis.config("SET", "slowlog-log-slower-than", "0");
  await expect(w.app.result("x", { runId: "0".repeat(24) })).rejects.toMatchObject({ code: "NOT_FOUND" });
  await expect(w.app.result("x", { runId })).rejects.toMatchObject({ code: "RUN_FAILED" });
  await w.app.retry("x", runId);
  const commands = (await w.redis.slowlog("GET", 100_000)).map(([, , , [name]]) => name).join(" ");
  const reads = commands.split(" TIME ").map((script) => script.match(/ZRANGEBYLEX/g)?.length ?? 0);
  expect(Math.max(...reads)).toBeGreaterThan(0);
  expect(Math.max(...reads)).toBeLessThan(300);
  expect(await w.latest("x")).toMatchObject({ id: runId, state: "RETRY" });
});

test("past the bound, the oldest failures go early, and status says so until they would have expired", async () => {
  const w = await retaining();
  // Each leader begins a page of its own, and the bound takes a page at a time.
  for (const code of ["first", "second", "third"]) {
    await w.retain(BRIEF);
    await w.finish(code, FAIL);
  }
  const notices = async () => (await w.app.status()).setAside;
  await w.redis.hincrby(keys.meta, "failuresKept", MOST_FAILURES - 3);
  await w.expiry();
  expect([await w.found(), await notices()]).toEqual([["third", "second", "first"], []]);

  await w.redis.hincrby(keys.meta, "failuresKept", 1);
  const notice = await until(async () => (await notices())[0]);
  const since = (await w.latest("second")).startedAt.toISOString();
  expect(notice).toMatchObject({ kind: "retention", reason: expect.stringContaining(`started before ${since}`) });
  expect([await w.found(), await w.storedRuns("first")]).toEqual([["third", "second"], 0]);
  expect(w.log.lines.filter(({ level }) => level === "warn").map(({ message }) => message)).toContain(notice.reason);
  expect(await w.app.admin.diagnose()).toContainEqual({ topic: "leader", level: "warning", message: notice.reason });

  await w.retain({ ...BRIEF, failuresExpireIn: "101ms" });
  await w.emptied();
});

test.each([
  ["failures are kept for a century", { failuresExpireIn: "36500d" }, 0],
  ["failures are kept no longer than results", { resultsExpireIn: "1h", failuresExpireIn: "1h" }, 1],
])("a notice of the bound is lifted if %s, and none is missing", async (_, settings, isBitten) => {
  const w = await world({ ...settings, lead: false });
  await w.redis.hset(keys.meta, "failuresSince", isBitten * (await w.now()));
  await w.redis.hset(keys.aside, "retention:failures", JSON.stringify({ at: await w.now(), reason: "too many" }));
  await w.scheduler.start();
  await expect.poll(async () => (await w.app.status()).setAside, { timeout: 60_000, interval: 20 }).toEqual([]);
});

test("the failed run of a forgotten code can be retried, and the code is then remembered again", async () => {
  let isMended = false;
  const w = await retaining({ ...arithmetic, flaky: () => (isMended ? 7 : Promise.reject(new Error("not yet"))) });
  const workflows = { small: task("flaky"), large: task("flaky", [LONG]) };
  for (const [code, run] of Object.entries(workflows)) await w.finish(code, run);
  await w.retain(BRIEF);
  await w.expiry();
  await w.stopLeader();
  isMended = true;
  for (const code of Object.keys(workflows)) await w.app.retry(code);
  await w.retain({});
  for (const [code, run] of Object.entries(workflows)) {
    expect(await w.app.result(code)).toBe(7);
    expect((await w.app.send(run, { code })).next).toBeUndefined();
  }
  await w.retain(NOTHING_KEPT);
  await w.emptied();
});

test("a failure that is kept never takes the place of a later run that has expired", async () => {
  const w = await retaining();
  const runId = await w.finish("x", FAIL);
  await w.finish("x", add(1));
  await w.retain(BRIEF);
  await w.expiry();
  expect(await w.app.runs("x")).toMatchObject([{ id: runId }]);
  await expect(w.app.retry("x")).rejects.toMatchObject({ code: "NOT_FOUND", message: expect.stringContaining("id") });
  await expect(w.app.result("x")).rejects.toMatchObject({ code: "NOT_FOUND" });
  await expect(w.app.result("x", { runId })).rejects.toMatchObject({ code: "RUN_FAILED" });
  expect(await w.app.retry("x", runId)).toEqual({ code: "x", runId });
});

test("a cancelled code's failure cannot be retried, however old the cancel, and is not a later schedule's run", async () => {
  const w = await retaining();
  await w.app.schedule({ code: "x", every: "1h", run: FAIL });
  const { runId } = await w.app.trigger("x");
  await expect(w.app.result("x", { runId })).rejects.toThrow("it failed");
  await w.app.cancel("x");
  await expect(w.app.retry("x", runId)).rejects.toMatchObject({ code: "RUN_CANCELED" });
  await w.retain(BRIEF);
  await w.expiry();
  await expect(w.app.retry("x", runId)).rejects.toMatchObject({ code: "RUN_CANCELED" });
  await expect(w.app.result("x")).rejects.toMatchObject({ code: "NOT_FOUND" });

  await w.app.schedule({ code: "x", every: "1h", run: add(1) });
  await expect(w.app.retry("x")).rejects.toMatchObject({ code: "NOT_FOUND" });
  await expect(w.app.result("x", { timeout: 1 })).rejects.toMatchObject({ code: "TIMEOUT" });
  expect(await w.app.retry("x", runId)).toEqual({ code: "x", runId });
});

test("a leader with a shorter retention frees runs, but remembers a code for as long as was promised", async () => {
  const w = await world({ resultsExpireIn: "30d", tasks: arithmetic });
  await w.app.send(add(1), { code: "once" });
  await w.app.result("once");
  await w.scheduler.stop();
  await (await w.connect(BRIEF)).scheduler().start();
  const lookAt = await until(() => w.redis.zscore(keys.trims, "once"));
  expect(lookAt - (await w.now())).toBeGreaterThan(29 * DAY);
  expect((await w.app.send(add(1), { code: "once" })).next).toBeUndefined();

  await w.forgetEnded();
  await w.redis.zadd(keys.trims, 1, "once");
  await expect.poll(w.dataKeys, { timeout: 60_000, interval: 20 }).toEqual([]);
});

test("a one-off is remembered while its cancelled run has yet to be ended", async () => {
  const w = await world(BRIEF);
  await w.app.send(add(1), { code: "once" });
  await w.depth(1);
  const [{ id }, firedBy] = [await w.latest("once"), await w.now()];
  await until(async () => (await w.now()) > firedBy + 100);
  const proxy = await startProxy(w.port);
  const holding = proxy.hold(CLOSING_COMMIT);
  const canceling = (await w.connect({ broker: proxy.url })).cancelRun("once", id);
  const release = await holding;
  expect((await w.app.send(add(1), { code: "once" })).next).toBeUndefined();
  await Promise.all([release(), canceling]);
});
