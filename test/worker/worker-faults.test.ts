import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { queueKeys } from "../../src/brokers/redis/keys.js";
import { group, task } from "../../src/index.js";
import { carillon } from "../support/command.js";
import { DURABLE, startRedis, temporaryFolder } from "../support/redis.js";
import { range, until } from "../support/wait.js";
import { add, arithmetic, QUEUE, world } from "../support/world.js";

const beside = queueKeys(QUEUE);
const foreign = (ID, Name, more) => JSON.stringify({ ID, Name, Args: [], ...more });
const stateOf = async (w, id) => JSON.parse(await w.redis.get(id))?.State;

function moduleWith(source) {
  const path = join(temporaryFolder(), "tasks.mjs");
  writeFileSync(path, `export default { lease: 400, tasks: { ${source} } };`);
  return path;
}

test("what a killed worker held is salvaged, unless it has been cancelled meanwhile", async () => {
  const w = await world();
  const doomed = carillon([
    "worker",
    moduleWith("job: () => new Promise(() => console.log('began'))"),
    "--broker",
    w.url,
  ]);
  await w.app.scheduleMany(["kept", "canceled"].map((code) => ({ code, run: task("job") })));
  await doomed.says(/began[\s\S]*began/);
  await doomed.stop("SIGKILL");
  await w.app.cancel("canceled");
  const ran = [];
  await w.app.worker({ lease: 400, tasks: { job: (_, { code }) => ran.push(code) } }).start();
  await w.app.result("kept");
  await w.run(task("job"));
  expect([ran.length, ran[0], await w.redis.keys(beside.held("*"))]).toEqual([2, "kept", []]);
});

test("a message that keeps killing its worker becomes a dead letter, and those held beside it are not blamed", async () => {
  const w = await world();
  const module = moduleWith("poison: () => process.kill(process.pid, 'SIGKILL'), fine: async () => 'done'");
  const { code } = await w.app.send(group(task("fine"), task("poison", [], { retries: 5 }), task("fine")));
  await w.depth(3);
  for (const _ of range(4)) await carillon(["worker", module, "--broker", w.url]).ended;
  carillon(["worker", module, "--broker", w.url]);
  await expect(w.app.result(code)).rejects.toThrow("4 workers died while they ran it");
  expect((await w.latest(code)).steps.map(({ state }) => state)).toEqual(["SUCCESS", "FAILURE", "SUCCESS"]);
  expect([await w.app.deadLetters().list(), await w.redis.exists(beside.crashes)]).toMatchObject([
    [{ task: "poison" }],
    0,
  ]);
});

test("an outage of Redis longer than the lease makes no living worker look dead", async () => {
  const w = await world({ redisArgs: DURABLE });
  const gates = [];
  const options = { lease: "3s", concurrency: 1, tasks: { wait: () => new Promise((open) => gates.push(open)) } };
  for (const _ of range(3)) await (await w.connect()).worker(options).start();
  const { code } = await w.app.send(group(task("wait"), task("wait")));
  await until(() => gates.length === 2);
  const leases = async () =>
    (await w.redis.zrange(beside.workers, 0, -1, "WITHSCORES")).filter((_, index) => index % 2).map(Number);
  const [first] = await leases();
  await until(async () => (await w.now()) > first + 500);
  const lastLease = Math.max(...(await leases())) + 1000;
  await w.kill();
  await until(() => Date.now() > lastLease);
  await w.restart();
  const back = await w.now();
  await until(async () => Math.min(...(await leases())) > back + 4000);
  for (const open of gates) open(1);
  expect([await w.app.result(code), gates.length]).toEqual([[1, 1], 2]);
});

test("a result backend that is down holds no outcome up", async () => {
  const backend = await startRedis();
  const w = await world({ resultBackend: backend.url, redis: { readTimeout: "500ms" }, tasks: arithmetic });
  await w.run(add(1));
  await backend.kill();
  expect(await w.run(add(1, 1))).toBe(2);
});

test("a foreign task is retried through the Go workers' delayed set, then kept with its last ten attempts", async () => {
  const w = await world({ lead: false });
  let isMended = false;
  const flaky = (_, { attempt, retryIn }) =>
    isMended || (attempt <= 10 ? retryIn(0, `try ${attempt}`) : arithmetic.fail([`try ${attempt}`]));
  await w.redis.rpush(
    QUEUE,
    foreign("t", "flaky", { RetryCount: 1, RetryTimeout: 1, OnError: [{ Name: "sorry", RoutingKey: "other" }] }),
  );
  await w.app.worker({ tasks: { flaky } }).start();
  await until(async () => JSON.parse(await w.redis.hget("delayed_tasks_cache", "t"))?.RetryTimeout === 2);
  expect((await w.take("other")).Args).toMatchObject([{ value: "try 12" }]);
  const [letter] = await w.app.deadLetters().list();
  expect(letter).toMatchObject({
    task: "flaky",
    taskId: "t",
    reason: "try 12",
    failures: range(10).map((n) => ({ attempt: n + 3, error: `try ${n + 3}` })),
  });
  expect(await stateOf(w, "t")).toBe("FAILURE");
  isMended = true;
  expect(await w.app.deadLetters().retry([letter.id, "unknown"])).toBe(1);
  await until(async () => (await stateOf(w, "t")) === "SUCCESS");
  expect(await w.app.deadLetters().list()).toEqual([]);
});

test("the command lists, retries and purges dead letters", async () => {
  const w = await world({ lead: false });
  const worker = w.app.worker({ tasks: arithmetic, queues: ["q"] });
  await worker.start();
  await w.redis.rpush("q", "junk", foreign("a", "fail"), foreign("b", "fail"));
  await until(async () => (await w.app.deadLetters({ queue: "q" }).list()).length === 3);
  await worker.stop();
  const dead = (...args) => carillon(["dead", ...args, "--queue", "q", "--broker", w.url]).ended;
  const { id, message } = JSON.parse((await dead("list", "--json")).stdout).find(({ taskId }) => taskId === "a");
  expect([(await dead("retry", id)).stdout, await w.redis.lrange("q", 0, -1)]).toEqual([
    "Retried 1 dead letter.\n",
    [message],
  ]);
  expect([(await dead("purge")).status, (await dead("purge", "--all")).stdout]).toEqual([
    2,
    "Purged 2 dead letters.\n",
  ]);
});

test("an unregistered name goes back on the queue without spinning, or is dropped where the message says so", async () => {
  const w = await world({ lead: false, tasks: arithmetic });
  const stays = foreign("stays", "elsewhere");
  await w.redis.rpush(
    QUEUE,
    stays,
    foreign("goes", "elsewhere", { IgnoreWhenTaskNotRegistered: true }),
    foreign("runs", "add"),
  );
  await until(async () => (await stateOf(w, "runs")) === "SUCCESS");
  const laps = async () => Number(/cmdstat_rpush:calls=(\d+)/.exec(await w.redis.info("commandstats"))[1]);
  const [before, since] = [await laps(), await w.now()];
  await until(async () => (await laps()) >= before + 4);
  expect((await w.now()) - since).toBeGreaterThanOrEqual(500);
  await w.app.close();
  expect(await w.redis.lrange(QUEUE, 0, -1)).toEqual([stays]);
});

test("a Go chord's last member sends the callback once, also when it runs again after its worker died", async () => {
  const w = await world({ lead: false, tasks: arithmetic });
  const member = (ID, value) =>
    foreign(ID, "add", {
      GroupID: "g",
      Args: [{ type: "int64", value }],
      ChordCallback: { ID: "cb", Name: "sum", RoutingKey: "other" },
    });
  await w.redis.set("g", JSON.stringify({ GroupID: "g", TaskIDs: ["a", "b"], ChordTriggered: false }), "EX", 3600);
  await w.redis.rpush(QUEUE, member("a", 1));
  await until(async () => (await stateOf(w, "a")) === "SUCCESS");
  await w.redis.set("g", JSON.stringify({ GroupID: "g", TaskIDs: ["a", "b"], ChordTriggered: true, TriggeredBy: "b" }));
  await w.redis.rpush(QUEUE, member("b", 2));
  expect((await w.take("other")).Args).toMatchObject([{ value: 1 }, { value: 2 }]);
  await w.redis.rpush(QUEUE, member("a", 1));
  await until(async () => (await w.redis.exists(QUEUE)) === 0);
  await w.app.close();
  expect(await w.redis.exists("other")).toBe(0);
});

test("what only another worker can serve is left for it, and a callback that names no queue goes to the default one", async () => {
  const w = await world({ lead: false, targets: { python: { protocol: "celery" } } });
  const periodic = foreign("p", "add", { Spec: "@daily" });
  const pickled = JSON.stringify({
    body: "gAQ=",
    "content-type": "application/x-python-serialize",
    headers: { task: "theirs", id: "1" },
  });
  await w.redis
    .multi()
    .rpush("node", periodic, foreign("a", "add", { OnSuccess: [{ Name: "next" }] }))
    .lpush("celery", pickled)
    .exec();
  for (const where of [{ queues: ["node"] }, { target: "python" }])
    await w.app.worker({ tasks: arithmetic, ...where }).start();
  expect((await w.take()).Name).toBe("next");
  await Promise.all([w.log.seen(/import vecna/), w.log.seen(/no handler/)]);
  await w.app.close();
  expect([await w.redis.lrange("node", 0, -1), await w.redis.lrange("celery", 0, -1)]).toEqual([[periodic], [pickled]]);
});

test("a worker whose tasks have been salvaged aborts the one that runs, and does not start the one that waits", async () => {
  const w = await world();
  const reasons = [];
  const wait = (_, { signal }) =>
    new Promise((_, reject) => signal.addEventListener("abort", () => reject(reasons.push(signal.reason.message))));
  await w.app.worker({ lease: 400, limits: { wait: { concurrency: 1 } }, tasks: { wait, ...arithmetic } }).start();
  await w.app.send(group(task("wait"), task("wait")));
  const key = await until(async () => (await w.redis.keys(beside.held("*")))[0]);
  await until(async () => (await w.redis.hlen(key)) === 2);
  await w.redis.del(key);
  await until(() => reasons.length);
  await w.run(add(1));
  await w.app.close();
  expect(reasons).toEqual([expect.stringContaining("lease ran out")]);
});

test("a worker whose last heartbeat Redis has forgotten salvages nothing, and one that has only reconnected does", async () => {
  const w = await world({ lead: false });
  const { nodeWorkers } = w.app.store.brokers.home;
  const [steady, other] = ["steady", "other"].map((name) =>
    nodeWorkers.consume({ protocol: "vecna", queue: QUEUE }, { name, lease: 60_000 }),
  );
  await w.redis.rpush(QUEUE, foreign("1", "add"));
  await other.claim(1);
  await steady.heartbeat(0);
  // What a replica that was far behind holds when it takes over. A claim since then must not hide it.
  await w.redis.zadd(beside.workers, 0, "other", 0, "steady");
  await w.redis.set(beside.beat("steady"), 1);
  await w.redis.rpush(QUEUE, foreign("2", "add"));
  await steady.claim(1);
  expect(await steady.heartbeat(60_000)).toMatchObject({ salvaged: 0, isForgotten: true });
  await w.redis.client("KILL", "TYPE", "normal");
  await w.log.seen(/connected to Redis again/);
  expect(await steady.heartbeat(60_000)).toMatchObject({ salvaged: 1, isForgotten: false });
});

test("hooks that hang keep neither an outcome from being recorded nor the worker from stopping", async () => {
  const w = await world();
  const never = () => new Promise(() => {});
  const workers = [{ afterTask: never }, { beforeConsume: never }].map((hooks) =>
    w.app.worker({ tasks: arithmetic, hooks, stopTimeout: 0 }),
  );
  for (const worker of workers) await worker.start();
  expect(await w.run(add(1))).toBe(1);
  await Promise.all(workers.map((worker) => worker.stop()));
  expect(await w.queued()).toEqual([]);
});
