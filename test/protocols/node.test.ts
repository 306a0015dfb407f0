// The protocol for Node workers alone, on a real Redis and in TestApp.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { chain, chord, group, task } from "../../src/index.js";
import { TestApp } from "../../src/testing/index.js";
import { serveApi } from "../support/api.js";
import { carillon } from "../support/command.js";
import { temporaryFolder } from "../support/redis.js";
import { collect, until } from "../support/wait.js";
import { keys, world } from "../support/world.js";

const QUEUE = "carillon:{default:default}:queue";
const VALUE = {
  date: new Date("2030-01-02T03:04:05.006Z"),
  counts: [5n, -(2n ** 200n), 5, 2 ** 60, -0, 0.1, Number.NaN],
  bytes: Buffer.from([0, 255]),
  nested: [{ nothing: null, carillon_attempt: "9" }],
  lookalikes: [
    { "$carillon.date": "2030-01-01T00:00:00Z" },
    { "$carillon.object": [{ "$carillon.bigint": 1n }] },
    { __type__: "datetime", __value__: "2030-01-01T00:00:00+00:00" },
    { type: "int64", value: 1 },
  ],
};
const tasks = {
  echo: ([value]) => value,
  show: (args, { previous, kwargs }) => ({ args, previous, kwargs }),
  pass: (_, { previous }) => previous,
  fail: () => Promise.reject(new Error("it failed")),
};

test("values arrive as they were given: as arguments, as previous, as the result and from get", async () => {
  const w = await world({ protocol: "node", tasks });
  const run = chain(task("echo", [VALUE]), task("show", [VALUE], { kwargs: VALUE }));
  expect(await w.run(run)).toEqual({ args: [VALUE], previous: VALUE, kwargs: VALUE });
  await w.app.schedule({ code: "x", every: "1h", run });
  const [stored, record] = [await w.app.get("x"), await w.redis.hget(keys.schedules, "x")];
  expect(stored.run).toEqual(run);
  await w.app.schedule(stored);
  expect(await w.redis.hget(keys.schedules, "x")).toBe(record);
});

test("so does any JSON, with dates and bigints", async () => {
  const key = fc.oneof(fc.string(), fc.constantFrom("$carillon.date", "$carillon.object", "$carillon.x", "__proto__"));
  const leaf = fc.oneof(fc.string(), fc.double(), fc.bigInt(), fc.boolean(), fc.date({ noInvalidDate: true }));
  const { value } = fc.letrec((next) => ({
    value: fc.oneof({ maxDepth: 4 }, leaf, fc.array(next("value")), fc.dictionary(key, next("value"), { maxKeys: 2 })),
  }));
  const app = new TestApp({ protocol: "node", tasks });
  const passes = async (given) => {
    const { code } = await app.send(chain(task("echo", [given]), task("pass")));
    expect(await app.result(code)).toEqual(given);
  };
  await fc.assert(fc.asyncProperty(value, passes), { numRuns: 300 });
});

test("previous is a list after a group, the error in an onError, and undefined at the start or if immutable", async () => {
  const seen = [];
  const w = await world({
    protocol: "node",
    tasks: { ...tasks, note: (args, { previous }) => void seen.push([...args, previous]) },
  });
  await w.run(
    chain(
      task("note", ["first"]),
      chord([task("echo", [1]), group(task("echo", [[2]]), task("echo"))], task("note", ["callback"])),
      task("echo", [3]),
      task("note", ["immutable"], { immutable: true }),
    ),
  );
  await expect(w.run(task("fail", [], { onError: [task("note", ["sorry"])] }))).rejects.toThrow("it failed");
  expect(seen).toEqual([
    ["first", undefined],
    ["callback", [1, [[2], null]]],
    ["immutable", undefined],
    ["sorry", "it failed"],
  ]);
});

test.each([
  ["vecna", "2030-01-02T03:04:05.006Z"],
  ["celery", VALUE.date],
])("results pass to and from a step on %s", async (protocol, date) => {
  const w = await world({ protocol: "node", tasks, targets: { other: { protocol } } });
  await w.app.worker({ tasks, target: "other" }).start();
  const through = (value) => w.run(chain(task("echo", [value]), task("echo", [], { target: "other" }), task("pass")));
  const values = [VALUE.date, VALUE.bytes, 2n ** 62n, ["a", "b"]];
  expect(await Promise.all(values.map(through))).toEqual([date, ...values.slice(1)]);
});

test("an object cannot go to a Go protocol, and the error names this one", async () => {
  const w = await world({ targets: { js: { protocol: "node" } } });
  await w.app.worker({ tasks, target: "js" }).start();
  await expect(w.app.send(task("echo", [{}]))).rejects.toThrow(/^run\.args\[0\]: is an object.*set protocol: node$/);
  await expect(w.run(chain(task("echo", [{}], { target: "js" }), task("echo")))).rejects.toThrow("cannot carry");
});

test("its queues lie inside the namespace, and it writes no key outside Carillon's own", async () => {
  const w = await world({ protocol: "node", namespace: "a", tasks });
  const other = await w.connect({ namespace: "b c" });
  await other.scheduler().start();
  await other.send(task("echo", ["b"]), { code: "x" });
  await w.depth(1, "carillon:{b c:default}:queue");
  expect(await w.run(task("echo", ["a"]))).toBe("a");
  expect(await other.waiting()).toMatchObject({ queue: "default", depth: 1, messages: [{ args: ["b"], code: "x" }] });
  expect((await w.redis.keys("*")).filter((key) => !key.startsWith("carillon:"))).toEqual([]);
});

test("a run shows what a worker holds, and a cancel counts that but not what has finished", async () => {
  const releases = [];
  const hold = (_, { signal }) =>
    new Promise((resolve) => signal.addEventListener("abort", resolve) ?? releases.push(resolve));
  const w = await world({ protocol: "node" });
  await w.app.worker({ tasks: { hold }, concurrency: 1 }).start();
  await w.app.send(group(task("hold"), task("hold"), task("hold", [VALUE])), { code: "x" });
  await until(() => releases.length === 1);
  expect((await w.latest("x")).steps.map(({ state }) => state)).toEqual(["STARTED", "PENDING", "PENDING"]);
  await w.scheduler.stop();
  releases[0]();
  await until(() => releases.length === 2);
  expect([await w.app.cancel("x"), await w.redis.llen(QUEUE)]).toEqual([{ found: true, withdrawn: 1, running: 1 }, 0]);
  await w.scheduler.start();
  await until(async () => (await w.redis.exists(keys.strays)) === 0);
});

test("an attempt that times out is aborted, retried, and not followed up for long", async () => {
  const slow = (_, { attempt, signal }) =>
    attempt > 1 ? "second" : new Promise((_, reject) => signal.addEventListener("abort", () => reject(signal.reason)));
  const w = await world({ protocol: "node", tasks: { slow } });
  expect(await w.run(task("slow", [], { timeout: 500, retries: -1, backoff: { type: "fixed", delay: 0 } }))).toBe(
    "second",
  );
  await until(async () => (await w.redis.exists(keys.strays)) === 0);
});

test("a file writes the three types as tags, and an export gives them back", async () => {
  const w = await world({ protocol: "node", lead: false });
  const [cwd, env] = [temporaryFolder(), { CARILLON_BROKER: w.url, CARILLON_PROTOCOL: "node" }];
  const run = task("echo", [VALUE]);
  await w.app.schedule({ code: "x", cron: "0 0 29 2 *", run });
  writeFileSync(join(cwd, "all.yml"), (await carillon(["export"], { env }).ended).stdout);
  const applied = await carillon(["apply", "all.yml"], { env: { ...env, CARILLON_NAMESPACE: "copy" }, cwd }).ended;
  expect(applied.status).toBe(0);
  expect(await collect((await w.connect({ namespace: "copy" })).list())).toMatchObject([{ code: "x", run }]);
  writeFileSync(join(cwd, "bad.yml"), 'schedules: [{ code: y, run: { task: a, args: [{ "$carillon.date": soon }] } }]');
  expect((await carillon(["apply", "bad.yml"], { env, cwd }).ended).stderr).toContain(
    "args[0].$carillon.date: must be",
  );
});

test.each([{ priority: 1 }, { ignoreWhenTaskNotRegistered: true }, { kwargs: [] }, { args: [new Map()] }])(
  "%o is refused by name",
  async (options) => {
    const app = new TestApp({ protocol: "node" });
    await expect(app.send({ task: "a", ...options })).rejects.toThrow(`run.${Object.keys(options)[0]}`);
  },
);

test("a command task reads the earlier result before its arguments", async () => {
  const w = await world({ protocol: "node" });
  await w.app.worker({ tasks: { first: () => ({ total: 3 }) }, commands: { cat: { run: ["cat"] } } }).start();
  expect(await w.run(chain(task("first"), task("cat", ["own"])))).toBe('[{"total":3},"own"]');
});

test("a request writes the three types as tags, and a schedule that is read and put back keeps them", async () => {
  const w = await world({ protocol: "node", lead: false });
  const api = await serveApi(w.url, { CARILLON_PROTOCOL: "node" });
  // A reply is standard JSON, which has no NaN.
  const run = task("echo", [{ ...VALUE, counts: VALUE.counts.filter((count) => !Number.isNaN(count)) }]);
  await w.app.schedule({ code: "x", cron: "0 0 29 2 *", run });
  const { raw } = await api.call("GET", "/v1/schedules/x");
  expect((await api.call("PUT", "/v1/schedules/x", { body: raw })).status).toBe(200);
  expect((await w.app.get("x")).run).toEqual(run);
  const impossible = task("echo", [{ "$carillon.date": "2030-02-30T00:00:00Z" }]);
  const refused = await api.call("POST", "/v1/schedules", { body: { run: impossible } });
  expect([refused.status, refused.raw]).toEqual([400, expect.stringContaining("args[0].$carillon.date")]);
});

test("a schedule that is read back and registered on node goes to node's own queue", async () => {
  const w = await world({ protocol: "node", tasks: { answer: () => 42 } });
  await (await w.connect({ protocol: "vecna" })).schedule({ code: "x", in: "1h", run: task("answer") });
  expect(await w.run((await w.app.get("x")).run)).toBe(42);
});
