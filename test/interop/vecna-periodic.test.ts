// The main job, from end to end: Vecna's periodic workflows move to Carillon, cross languages, and stay cancelled.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { chain, task } from "../../src/index.js";
import { carillon } from "../support/command.js";
import { DURABLE, temporaryFolder } from "../support/redis.js";
import { until } from "../support/wait.js";
import { add, world } from "../support/world.js";
import { celeryOn } from "./celery.js";
import { buildStandIn, goStep, standIn, unharmed } from "./go.js";

beforeAll(buildStandIn);

const YEARLY = "0 4 1 1 *";
const pair = [goStep("add", [1, 1]), goStep("add", [5, 5])];

async function importVecna(w, ...flags) {
  const { status, stdout, stderr } = await carillon(["import", "vecna", "--broker", w.url, "--json", ...flags]).ended;
  expect([status, stderr]).toEqual([0, ""]);
  return JSON.parse(stdout);
}

test("periodic workflows of a Vecna producer are imported while its worker runs them, and go on firing there", async () => {
  const w = await world();
  const go = standIn("vecna", w.port);
  const worker = await go.worker();
  const spec = "@every 1s";
  const requests = [
    [{ task: goStep("header", ["tenant"], { headers: { tenant: { id: 7 } }, code: "nested" }) }, "map[id:7]"],
    [{ task: goStep("code", [], { code: "own code" }) }, "own code"],
    [{ chain: [...pair, goStep("multiply", [4])] }, 48],
    [{ group: pair }, [2, 10]],
    [{ chord: pair, callback: goStep("multiply") }, 20],
  ];
  const sent = [];
  for (const [request] of requests) sent.push(await go.send({ ...request, spec }));
  // Vecna has run each once by itself, and has parked the next.
  await unharmed(worker, Promise.all(sent.map(({ ids, callbackId }) => go.get(callbackId ?? ids.at(-1)))));

  expect((await importVecna(w)).map(({ outcome }) => outcome)).toEqual(requests.map(() => "imported"));
  for (const [index, { code }] of sent.entries()) {
    const results = await until(async () => {
      const ended = (await w.app.runs(code)).filter(({ finishedAt }) => finishedAt);
      return ended.length >= 2 && ended.map(({ result }) => result);
    });
    expect(results).toEqual(results.map(() => requests[index][1]));
  }
  await until(async () => (await w.redis.exists("", "delayed_tasks")) === 0);
  expect(await w.redis.keys("vecna_lock_*")).toEqual([]);
});

test("an import keeps IgnoreWhenTaskNotRegistered, and reads CRON_TZ=Local in the zone that it is given", async () => {
  const w = await world({ lead: false });
  const go = standIn("vecna", w.port);
  const step = goStep("add", [], { code: "x", ignoreWhenTaskNotRegistered: true });
  await go.send({ task: step, spec: `CRON_TZ=Local ${YEARLY}` });
  const { timeZone } = Intl.DateTimeFormat().resolvedOptions();
  const [{ ETA }] = (await w.redis.zrange("delayed_tasks", 0, -1)).map((text) => JSON.parse(text));
  await importVecna(w, "--timezone", timeZone);
  expect(await w.app.get("x")).toMatchObject({
    cron: YEARLY,
    next: new Date(ETA),
    run: { task: "add", ignoreWhenTaskNotRegistered: true },
  });
  expect(await w.redis.keys("vecna_lock_*")).toEqual([]);
});

test("after a cancel, a Vecna producer can register its periodic task or group again", async () => {
  const w = await world({ lead: false });
  const go = standIn("vecna", w.port);
  const single = { task: goStep("add", [], { code: "single" }), spec: YEARLY };
  const requests = [
    single,
    { ...single, spec: "0 5 1 1 *" },
    { group: [goStep("add", [], { code: "group" })], spec: YEARLY },
  ];
  for (const request of requests) await go.send(request);
  await expect(go.send(single)).rejects.toThrow("failed to acquire lock");
  expect(await w.app.cancel("single")).toEqual({ found: true, withdrawn: 2, running: 0 });
  await w.app.cancel("group");
  for (const request of requests) await go.send(request);
  expect(await w.redis.zcard("delayed_tasks")).toBe(3);
});

test("a chain crosses machinery and Celery, and one that is cancelled in mid-run stays so over restarts", async () => {
  const targets = { python: { protocol: "celery" } };
  const w = await world({ redisArgs: DURABLE, lead: false, protocol: "machinery", targets });
  const cwd = temporaryFolder();
  writeFileSync(join(cwd, "config.yml"), JSON.stringify({ broker: w.url, protocol: "machinery", targets }));
  const serve = async () => {
    const scheduler = carillon(["serve", "--no-http"], { cwd });
    await scheduler.says(/leading/);
    return scheduler;
  };
  const go = standIn("machinery", w.port);
  const [scheduler, goWorker] = await Promise.all([serve(), go.worker(), celeryOn(w.url).worker()]);
  const python = (name, ...args) => task(name, args, { target: "python" });
  const crossing = chain(add(1, 1), python("add", 5, 5), task("multiply", [4]));
  expect(await w.run(crossing)).toBe(48);

  const run = chain(add(1), python("block", "began", "gate"), task("record", ["after"]));
  await w.app.schedule({ code: "x", every: "1s", overlap: "skip", run });
  await w.depth(1, "began");
  const { stdout } = await carillon(["cancel", "x", "--json"], { cwd }).ended;
  expect(JSON.parse(stdout)).toEqual({ found: true, withdrawn: 0, running: 1 });
  await scheduler.stop("SIGKILL");
  // The blocked task ends, and its receipt is what the restarted Redis and the new scheduler find.
  await w.redis.rpush("gate", "open");
  await w.depth(1, "carillon:{default:0}:receipts:celery");
  await w.restart();
  // On redigo, a real machinery worker runs nothing more once it has met a broken connection.
  await goWorker.stop("SIGKILL");
  await Promise.all([serve(), go.worker()]);

  await w.caughtUp((await w.now()) + 1000);
  expect(await w.run(crossing)).toBe(48);
  const states = (await w.app.runs("x")).map(({ state }) => state).filter((state) => state !== "SKIPPED");
  expect([states, await w.app.get("x"), await w.redis.exists("after"), await w.redis.llen("began")]).toEqual([
    ["CANCELED"],
    undefined,
    0,
    1,
  ]);
});
