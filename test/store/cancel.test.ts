import { once } from "node:events";
import { describe, expect, onTestFinished, test } from "vitest";
import { chain, chord, group, task } from "../../src/index.js";
import { CLOSING_COMMIT, HAND_OVER, RECEIPTS_COMMIT } from "../support/commits.js";
import { startProxy } from "../support/proxy.js";
import { DURABLE } from "../support/redis.js";
import { range, until } from "../support/wait.js";
import { add, keys, QUEUE, world } from "../support/world.js";

const callbacks = { onSuccess: [task("after")], onError: [task("sorry")] };
const first = task("a", [], { ...callbacks, retries: 3, backoff: { type: "fixed", delay: 0 } });
const SHAPES = [
  ["task", first, 1],
  ["chain", chain(first, task("b"), task("c")), 1],
  ["group", group(first, task("b"), task("c")), 3],
  ["chord", chord([first, task("b"), task("c")], task("d")), 3],
];

async function restartEverything(w) {
  await w.scheduler.stop();
  await w.restart();
  await w.scheduler.start();
}

describe.each(SHAPES)("a %s stays cancelled across restarts of the scheduler and Redis", (_, run, width) => {
  test("when cancelled while pending, with no scheduler", async () => {
    const w = await world({ redisArgs: DURABLE, lead: false });
    const { next } = await w.app.schedule({ code: "x", in: 100, run });
    expect(await w.app.cancel("x")).toEqual({ found: true, withdrawn: 0, running: 0 });
    await restartEverything(w);
    await w.caughtUp(next);
    expect([await w.queued(), await w.app.get("x")]).toEqual([[], undefined]);
    await expect(w.app.result("x")).rejects.toMatchObject({ code: "RUN_CANCELED" });
  });

  test("when cancelled while queued", async () => {
    const w = await world({ redisArgs: DURABLE });
    await w.app.schedule({ code: "x", run });
    await w.depth(width);
    await w.scheduler.stop();
    expect(await w.app.cancel("x")).toEqual({ found: true, withdrawn: width, running: 0 });
    await restartEverything(w);
    await w.caughtUp();
    expect(await w.queued()).toEqual([]);
    const { state, steps } = await w.latest("x");
    expect([state, new Set(steps.map((step) => step.state))]).toEqual(["CANCELED", new Set(["CANCELED"])]);
    expect(await w.app.cancel("x")).toEqual({ found: false, withdrawn: 0, running: 0 });
  });

  test.each(["succeeds", "fails"])("when cancelled in mid-run, and the running step then %s", async (outcome) => {
    const w = await world({ redisArgs: DURABLE });
    await w.app.schedule({ code: "x", run });
    const held = await w.take();
    const result = expect(w.app.result("x")).rejects.toMatchObject({ code: "RUN_CANCELED" });
    expect(await w.app.cancel("x")).toEqual({ found: true, withdrawn: width - 1, running: 1 });
    await result;
    const report = () => (outcome === "fails" ? w.fail(held, "no") : w.succeed(held, 1));
    await report();
    await w.caughtUp();
    await restartEverything(w);
    await report();
    await w.caughtUp();
    expect([await w.queued(), (await w.latest("x")).state, await w.redis.zcard(keys.timers)]).toEqual([
      [],
      "CANCELED",
      0,
    ]);
  });
});

test.each([
  ["vecna", { TaskID: expect.any(String), State: "CANCELED" }],
  ["machinery", { TaskUUID: expect.any(String), State: "FAILURE", Error: "canceled" }],
])("a cancelled step gets a state that %s clients stop waiting on", async (protocol, expected) => {
  const w = await world({ protocol, defaultQueue: QUEUE, lead: false });
  const app = await w.connect({ resultBackend: `${w.url}/3` });
  await app.scheduler().start();
  await app.schedule({ code: "x", run: chain(add(1), add(2)) });
  await w.depth(1);
  await app.cancel("x");
  const { steps } = await w.latest("x");
  await w.redis.select(3);
  for (const { id } of steps) expect(JSON.parse(await w.redis.get(id))).toMatchObject(expected);
});

test("racing the due instant 1,000 times, the queue ends empty and the reply says whether it had been pushed", async () => {
  const w = await world();
  const monitor = await w.redis.monitor();
  onTestFinished(() => monitor.disconnect());
  let pushes = 0;
  monitor.on("monitor", (_, [command, key]) => {
    if (command === "RPUSH" && key === QUEUE) pushes++;
    if (command === "echo") monitor.emit("caught up");
  });
  const pushed = () => Promise.all([once(monitor, "caught up"), w.redis.echo("")]).then(() => pushes);
  const client = await w.connect();
  let withdrawn = 0;
  for (const round of range(1000)) {
    const { code } = await client.send(add(round), { in: round % 2 });
    for (const _ of range(round % 23)) await w.redis.ping();
    if (round % 100 === 0) await w.depth(1);
    const reply = await client.cancel(code);
    withdrawn += reply.withdrawn;
    expect([reply.found, reply.running, await w.redis.llen(QUEUE), await pushed()]).toEqual([true, 0, 0, withdrawn]);
  }
  await w.caughtUp();
  expect(await w.queued()).toEqual([]);
  expect(withdrawn).toBeLessThan(1000);
});

test("a leader that read a schedule before it was cancelled can neither send it nor write it back", async () => {
  const w = await world({ lead: false });
  const proxy = await startProxy(w.port);
  await (await w.connect({ broker: proxy.url })).scheduler().start();
  await w.app.schedule({ code: "tick", every: 100, run: add(1) });
  await w.take();
  const release = await proxy.hold(HAND_OVER);
  await w.app.cancel("tick");
  await release();
  await w.caughtUp((await w.now()) + 200);
  expect([await w.queued(), await w.app.get("tick"), await w.redis.zcard(keys.due)]).toEqual([[], undefined, 0]);
});

test("a leader that read a receipt before the cancel cannot send the next step, and other runs lose nothing", async () => {
  const w = await world({ lead: false });
  const proxy = await startProxy(w.port);
  const scheduler = (await w.connect({ broker: proxy.url })).scheduler();
  await scheduler.start();
  await w.app.scheduleMany(["doomed", "spared"].map((code) => ({ code, run: chain(task("a"), task(code)) })));
  const messages = [await w.take(), await w.take()];
  await scheduler.stop();
  for (const message of messages) await w.succeed(message, 1);
  const holding = proxy.hold(RECEIPTS_COMMIT);
  await scheduler.start();
  const release = await holding;
  await w.app.cancel("doomed");
  await release();
  await w.caughtUp();
  expect((await w.queued()).map(({ Name }) => Name)).toEqual(["spared"]);
});

test("a step that waits for its retry or its delay is not sent", async () => {
  const w = await world();
  await w.app.schedule({
    code: "x",
    run: group(task("a", [], { retries: 1, backoff: { type: "fixed", delay: "1h" } }), task("b", [], { delay: "1h" })),
  });
  await w.fail(await w.take(), "no");
  await until(async () => (await w.latest("x")).state === "RETRY");
  expect(await w.app.cancel("x")).toEqual({ found: true, withdrawn: 0, running: 0 });
  expect([(await w.latest("x")).state, await w.redis.zcard(keys.timers)]).toEqual(["CANCELED", 0]);
});

test("a step that its worker has finished is not counted as running", async () => {
  const w = await world();
  await w.app.schedule({ code: "x", run: chain(add(1), add(2)) });
  const { ID } = await w.take();
  await w.redis.set(ID, JSON.stringify({ TaskID: ID, State: "SUCCESS" }));
  expect(await w.app.cancel("x")).toEqual({ found: true, withdrawn: 0, running: 0 });
});

test("only the code's own messages go, wherever they lie in a long queue, and the others keep their order", async () => {
  const w = await world();
  await w.app.schedule({ code: "x", every: 1, run: add(1) });
  await w.depth(1);
  const [{ ID }] = await w.queued();
  const foreign = range(3000).map((n) =>
    JSON.stringify({ ID: `task_${n}`, Name: "report", Args: [{ type: "string", value: ID }] }),
  );
  await w.redis.lpush(QUEUE, ...foreign.slice(0, 1000).reverse());
  for (const text of foreign.slice(1000)) await w.redis.rpush(QUEUE, text);
  await w.depth(3600);
  const { withdrawn } = await w.app.cancel("x");
  expect(await w.redis.lrange(QUEUE, 0, -1)).toEqual(foreign);
  expect(withdrawn).toBe(await w.storedRuns("x"));
});

test("cancels of many codes at once, on one queue, each find all of their messages", async () => {
  const w = await world();
  await w.redis.rpush(QUEUE, ...range(600).map(String));
  const codes = range(8).map(String);
  await w.app.scheduleMany(codes.map((code) => ({ code, run: group(range(700).map((n) => add(n))) })));
  await w.depth(600 + 8 * 700);
  const replies = await Promise.all(codes.map((code) => w.app.cancel(code)));
  expect(replies).toEqual(codes.map(() => ({ found: true, withdrawn: 700, running: 0 })));
  expect(await w.redis.llen(QUEUE)).toBe(600);
});

const scriptsRun = async ({ redis }) => Number(/cmdstat_evalsha:calls=(\d+)/.exec(await redis.info("all"))?.[1] ?? 0);

test("the work of cancelling a queued group is in proportion to its size", async () => {
  const w = await world();
  const commandsToCancel = async (size) => {
    const { code } = await w.app.send(group(range(size).map((n) => add(n))));
    await w.depth(size + 1000);
    await w.redis.config("RESETSTAT");
    expect(await w.app.cancel(code)).toEqual({ found: true, withdrawn: size, running: 0 });
    const stats = await w.redis.info("all");
    const figure = (pattern) => Number(pattern.exec(stats)[1]);
    return { all: figure(/total_commands_processed:(\d+)/), passes: figure(/cmdstat_lrem:calls=(\d+)/) };
  };
  await w.redis.rpush(QUEUE, ...range(1000).map(String));
  const [small, large] = [await commandsToCancel(1000), await commandsToCancel(10_000)];
  expect(large.all).toBeLessThan(small.all * 11);
  expect(large.passes).toBeLessThanOrEqual(21);
});

test.each([
  ["queue", (redis, texts) => redis.rpush(QUEUE, texts)],
  [
    "set of delayed tasks",
    (redis, texts) =>
      redis.zadd(
        "delayed_tasks",
        texts.flatMap((text) => [9e18, text]),
      ),
  ],
])("500 cancels at once share their walks of a long %s", async (_, fill) => {
  const w = await world();
  await w.app.scheduleMany(range(500).map((n) => ({ code: `s${n}`, run: add(n) })));
  await w.depth(500);
  // Workers have them all, so no walk can end early.
  await w.redis.del(QUEUE);
  await fill(w.redis, range(20_000).map(String));
  await w.redis.config("RESETSTAT");
  const replies = await Promise.all(range(500).map((n) => w.app.cancel(`s${n}`)));
  expect(replies).toEqual(Array(500).fill({ found: true, withdrawn: 0, running: 1 }));
  // A walk is 40 scripts, so a walk each would be 20,000. The cancels themselves take a few each.
  expect(await scriptsRun(w)).toBeLessThan(5000);
});

test("a message at the front is taken back without waiting for another cancel's walk of the whole queue", async () => {
  const w = await world();
  await w.app.send(add(1), { code: "taken" });
  await w.take();
  await w.app.send(add(2), { code: "front" });
  await w.depth(1);
  await w.redis.rpush(QUEUE, range(100_000).map(String));
  await w.redis.config("RESETSTAT");
  const long = w.app.cancel("taken");
  await until(async () => (await scriptsRun(w)) > 8);
  const before = await scriptsRun(w);
  expect(await w.app.cancel("front")).toEqual({ found: true, withdrawn: 1, running: 0 });
  // The whole queue is 200 scripts, and the walk gets one in for each of this cancel's round trips.
  expect((await scriptsRun(w)) - before).toBeLessThan(100);
  await long;
});

test.each([
  ["the cancel", /\r\nx\r\n$/],
  ["the withdrawal", /\r\nLEFT\r\n/],
  ["the closing", CLOSING_COMMIT],
])("the reply is true although Redis's reply to %s was lost", async (_, pattern) => {
  const w = await world();
  const proxy = await startProxy(w.port);
  const client = await w.connect({ broker: proxy.url });
  await w.app.schedule({ code: "x", run: group(add(1), add(2), add(3)) });
  await w.take();
  const dropped = proxy.dropReplyTo(pattern);
  expect(await client.cancel("x")).toEqual({ found: true, withdrawn: 2, running: 1 });
  await dropped;
});

test("the leader finishes a cancel whose caller died", async () => {
  const w = await world();
  const proxy = await startProxy(w.port);
  const client = await w.connect({ broker: proxy.url, redis: { readTimeout: "300ms" } });
  await w.app.schedule({ code: "x", run: add(1) });
  await w.depth(1);
  const holding = proxy.hold(/carillon:queue:/).then(() => proxy.silence(true));
  await expect(client.cancel("x")).rejects.toMatchObject({ code: "UNAVAILABLE" });
  await holding;
  await w.redis.zadd(keys.cancels, 0, "x");
  await until(async () => (await w.redis.exists(QUEUE, keys.cancels)) === 0);
  expect((await w.latest("x")).finishedAt).toBeInstanceOf(Date);
});

test("schedule starts a cancelled code anew", async () => {
  const w = await world({ tasks: { a: () => "ran" }, lead: false });
  const schedule = { code: "x", run: task("a") };
  await w.app.schedule(schedule);
  await w.app.cancel("x");
  await w.app.schedule(schedule);
  await w.scheduler.start();
  expect(await w.app.result("x")).toBe("ran");
});

test("cancelling works on a full Redis, where registering gives a clear error", async () => {
  const w = await world();
  await w.app.schedule({ code: "x", run: group(add(1), add(2)) });
  await w.depth(2);
  await w.redis.config("SET", "maxmemory", "1");
  await expect(w.app.schedule({ code: "y", in: "1h", run: add(1) })).rejects.toThrow("is full (maxmemory)");
  expect(await w.app.cancel("x")).toEqual({ found: true, withdrawn: 2, running: 0 });
  expect(await w.redis.exists(QUEUE, keys.schedules, keys.due)).toBe(0);
});

test("on a full Redis too, the leader follows a message that a worker held, and takes it back when it returns", async () => {
  const w = await world();
  await w.app.send(add(1), { code: "x" });
  const message = await until(() => w.redis.lpop(QUEUE));
  await w.redis.config("SET", "maxmemory", "1");
  expect(await w.app.cancel("x")).toEqual({ found: true, withdrawn: 0, running: 1 });
  const [stray, firstLook] = await w.redis.zrange(keys.strays, 0, -1, "WITHSCORES");
  expect(stray).toContain('"isCanceled":true');
  await until(async () => (await w.redis.zscore(keys.strays, stray)) !== firstLook);
  // A script that has begun to write may go on, although Redis is full.
  await w.redis.eval('redis.call("DEL", KEYS[1]) redis.call("RPUSH", KEYS[1], ARGV[1])', 1, QUEUE, message);
  await until(async () => (await w.redis.exists(QUEUE, keys.strays)) === 0);
});

test("two cancels of a pending code at once both find it", async () => {
  const w = await world({ lead: false });
  await w.app.send(add(1), { code: "twice", in: "1h" });
  expect(await Promise.all([w.app.cancel("twice"), w.app.cancel("twice")])).toMatchObject([
    { found: true },
    { found: true },
  ]);
});
