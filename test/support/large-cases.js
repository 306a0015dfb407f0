// Inputs at the limits. Each case prepares its input, and resolves to the part that strains `serve` and checks the outcome.
// The slow suite runs them for their outcomes, and bench/large.js for their effect on an unrelated schedule.
import assert from "node:assert/strict";
import { chain, chord, group, task } from "../../dist/index.js";
import { shardKeys } from "../../dist/store/keys.js";
import { range } from "./wait.js";

const MIB = 1024 * 1024;
const QUEUE = "vecna_tasks";
const keys = shardKeys("default", 0);

const depth = (stage, count, queue = QUEUE) => stage.until(async () => (await stage.redis.llen(queue)) >= count);
const json = async (stage, ...request) => JSON.parse((await stage.call(...request)).text);
const put = (stage, code, body) => stage.call("PUT", `/v1/schedules/${code}`, body);
const largeGroup = () => group(range(50_000).map((n) => task("add", [n])));

/** Answers each message on the queue as a Go worker would. */
async function answerAll({ redis }, value) {
  for (const text of await redis.lpop(QUEUE, 100_000)) {
    const [callback] = JSON.parse(text).OnSuccess;
    const receipt = JSON.stringify({ ...callback, Args: [...callback.Args, { type: "string", value: "<>" }] });
    await redis.rpush(callback.RoutingKey, receipt.replace("<>", value));
  }
}

/** Resolves to the restart of `serve`, with 40 results of 8 MiB waiting for it. */
async function fortyResults(stage, schedules) {
  await stage.app.scheduleMany(schedules);
  await depth(stage, 40);
  await stage.stop();
  await answerAll(stage, "x".repeat(8 * MIB));
  return async () => {
    const before = await stage.calls("ltrim");
    await stage.start();
    await stage.until(async () => (await stage.app.status()).receipts === 0);
    assert.equal((await stage.calls("ltrim")) - before, 40, "each receipt has a commit of its own");
  };
}

/** 10,000 other messages lie ahead of the 20,000 that `fill` queues, and as many behind. Each is to be looked at about once. */
async function inBacklog(stage, fill, act) {
  const backlog = async (code) => {
    const before = await stage.redis.llen(QUEUE);
    await stage.app.send(group(range(10_000).map(() => task("other"))), { code });
    await depth(stage, before + 10_000);
  };
  await backlog("ahead");
  await fill();
  await depth(stage, 30_000);
  await backlog("behind");
  return async () => {
    const before = await stage.calls("hmget");
    await act();
    assert.equal(await stage.redis.llen(QUEUE), 20_000);
    // One for each message in a walk, and one for each attempt to learn where it was.
    assert.ok((await stage.calls("hmget")) - before < 70_000, "the queue is walked once");
  };
}

export const LARGE_CASES = {
  async "40 results of 8 MiB wait while the scheduler restarts"(stage) {
    const restart = await fortyResults(
      stage,
      range(40).map((n) => ({ code: `x${n}`, run: task("big") })),
    );
    return async () => {
      await restart();
      await stage.until(() => stage.runsEnded === 40);
      assert.equal((await stage.app.result("x39")).length, 8 * MIB);
    };
  },

  async "The same in one run, which is then read over HTTP"(stage) {
    const run = chord(
      range(40).map(() => task("big")),
      task("sum", [], { onError: [task("sorry")] }),
    );
    const restart = await fortyResults(stage, [{ code: "x", run }]);
    return async () => {
      await restart();
      await depth(stage, 1);
      assert.match(await stage.redis.lindex(QUEUE, 0), /"sorry".*not sent: with the earlier results/);
      const [{ steps }] = (await json(stage, "GET", "/v1/schedules/x/runs")).runs;
      const kinds = steps.slice(0, 40).map(({ result, resultOmitted }) => result?.length ?? resultOmitted);
      assert.deepEqual(new Set(kinds), new Set([8 * MIB, true]));
    };
  },

  async "Six results of 8 MiB each go on to a step of their own"(stage) {
    const pair = (n) => chain(task("big"), task("next", [n], { delay: 500 }));
    await stage.app.send(group(range(6).map(pair)), { code: "x" });
    await depth(stage, 6);
    await stage.stop();
    await answerAll(stage, "x".repeat(8 * MIB));
    return async () => {
      await stage.start();
      await depth(stage, 6);
      const sent = (await stage.redis.lrange(QUEUE, 0, -1)).map((text) => JSON.parse(text).Args);
      const given = sent.map(([own, earlier]) => [own.value, earlier.value.length]).sort();
      assert.deepEqual(
        given,
        range(6).map((n) => [n, 8 * MIB]),
      );
    };
  },

  async "Cancel one code on a queue of 200 tasks of 1 MiB"(stage) {
    const big = task("big", ["x".repeat(MIB - 100)]);
    for (const n of range(200)) await stage.app.send(big, { code: `x${n}` });
    await depth(stage, 200);
    return async () => {
      const before = await stage.calls("evalsha");
      assert.deepEqual(await json(stage, "DELETE", "/v1/schedules/x100"), { found: true, withdrawn: 1, running: 0 });
      assert.ok((await stage.calls("evalsha")) - before > 30, "the walk is made in short stretches");
      const listing = await json(stage, "GET", `/v1/queues/${QUEUE}/messages`);
      assert.deepEqual([listing.depth, listing.messages.length < 20], [199, true]);
    };
  },

  async "PUT, fire and list 15 tasks, each with 250,000 times 0.0"(stage) {
    const floats = `[${range(250_000).fill("0.0")}]`;
    const one = (n) => `{"task":"sum","args":[${floats}]${n % 2 ? ',"target":"python"' : ""}}`;
    const body = `{"every":"1h","run":{"group":[${range(15).map(one)}]}}`;
    return async () => {
      assert.equal((await put(stage, "x", body)).status, 200);
      await stage.call("POST", "/v1/schedules/x/trigger");
      await Promise.all([depth(stage, 8), depth(stage, 7, "celery")]);
      assert.ok((await stage.redis.lindex(QUEUE, -1)).includes(floats));
      assert.match((await stage.call("GET", "/v1/schedules?brief=true")).text, /"summary":"group\(sum\(/);
      assert.ok((await stage.call("GET", "/v1/schedules/x")).text.includes(floats));
    };
  },

  async "PUT 19 MiB of 1.0, of [ or of {}"(stage) {
    const args = (item) => `{"run":{"task":"a","args":[${item.repeat((19 * MIB) / item.length)}1]}}`;
    const bodies = [
      [args("1.0,"), /limit of 1 MiB/],
      ["[".repeat(19 * MIB), /nested deeper than the limit/],
      [args("{},"), /more than the limit of 2000000 lists and objects/],
    ];
    return async () => {
      for (const [body, cause] of bodies) {
        const { status, text } = await put(stage, "x", body);
        assert.deepEqual([status, cause.test(text)], [400, true], text);
      }
      assert.equal((await stage.call("POST", "/v1/cancel", bodies[0][0])).status, 413);
    };
  },

  async "Fire and cancel a group of 50,000, and list 20 such runs"(stage) {
    const { app, redis } = stage;
    const body = JSON.stringify({ run: largeGroup() });
    return async () => {
      await put(stage, "x", body);
      await depth(stage, 50_000);
      assert.ok((await stage.calls("hset")) > 150, "it is handed over in many commits");
      const reply = await json(stage, "DELETE", "/v1/schedules/x");
      assert.deepEqual([reply, await redis.llen(QUEUE)], [{ found: true, withdrawn: 50_000, running: 0 }, 0]);
      const past = await redis.hget(keys.past, "x");
      const [, id, rest] = /\n(\w{24})(\[.*)$/.exec(past);
      for (const n of range(19)) await redis.copy(keys.run(id), keys.run(`${id}${n}`));
      await redis.hset(
        keys.past,
        "x",
        past +
          range(19)
            .map((n) => `\n${id}${n}${rest}`)
            .join(""),
      );
      const { runs } = await json(stage, "GET", "/v1/schedules/x/runs?brief=true");
      assert.deepEqual(
        runs.map(({ state }) => state),
        range(20).fill("CANCELED"),
      );
      const [{ steps }] = (await json(stage, "GET", "/v1/schedules/x/runs?limit=1")).runs;
      assert.equal(steps.filter(({ state, attempts }) => state === "CANCELED" && attempts === 1).length, 50_000);
      assert.equal(await app.get("x"), undefined);
    };
  },

  "Cancel 20,000 queued runs of one schedule": (stage) =>
    inBacklog(
      stage,
      async () => {
        await stage.app.schedule({ code: "x", every: "1h", paused: true, start: "2020-01-01", run: task("add") });
        await stage.app.backfill("x", { from: "2020-01-01", to: new Date(Date.UTC(2020, 0, 1, 19_999)) });
      },
      async () => assert.equal((await json(stage, "DELETE", "/v1/schedules/x")).withdrawn, 20_000),
    ),

  "Cancel 20,000 queued runs by prefix": (stage) =>
    inBacklog(
      stage,
      () => stage.app.scheduleMany(range(20_000).map((n) => ({ code: `x${n}`, run: task("add") }))),
      async () => assert.equal((await json(stage, "POST", "/v1/cancel", '{"prefix":"x"}')).withdrawn, 20_000),
    ),

  "20,000 queued steps time out at once": (stage) =>
    inBacklog(
      stage,
      () => stage.app.scheduleMany(range(20_000).map(() => ({ run: task("add", [], { timeout: "1h" }) }))),
      async () => {
        await stage.stop();
        await makeOverdue(stage);
        await stage.start();
        await stage.until(() => stage.runsEnded === 20_000);
      },
    ),

  async "5,000 chains are due at once, with 2 MiB to spare"(stage) {
    const { app, redis } = stage;
    await stage.stop();
    await app.scheduleMany(range(5000).map((n) => ({ code: `x${n}`, run: chain(task("one"), task("one")) })));
    const [, used] = /used_memory:(\d+)/.exec(await redis.info("memory"));
    await redis.config("SET", "maxmemory", Number(used) + 2 * MIB);
    return async () => {
      await stage.start();
      await stage.until(async () => (await app.status()).setAside.some(({ kind }) => kind === "store"));
      await app.worker({ tasks: { one: () => 1 }, concurrency: 100 }).start();
      await stage.until(async () => stage.runsEnded > 0 && (await app.status()).steps === 0);
      assert.ok(stage.runsEnded < 5000, "new runs wait");
      await redis.config("SET", "maxmemory", 0);
      await stage.until(() => stage.runsEnded === 5000);
    };
  },
};

/** Moves the deadlines that lie within two hours into the past, as if that time had gone by. */
async function makeOverdue({ redis }) {
  const ids = await redis.zrangebyscore(keys.timers, 0, Date.now() + 7_200_000);
  const script = `for _, id in ipairs(ARGV) do
    local run = string.sub(id, 1, 24)
    redis.call("HSET", KEYS[1], run, (string.gsub(redis.call("HGET", KEYS[1], run), "(,%[0,%d+,)%d+", "%10")))
    redis.call("ZADD", KEYS[2], 1, id)
  end`;
  for (let first = 0; first < ids.length; first += 1000)
    await redis.eval(script, 2, keys.runs, keys.timers, ...ids.slice(first, first + 1000));
}
