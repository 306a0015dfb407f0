import { describe, expect, test } from "vitest";
import { chain, chord, group, task } from "../../src/index.js";
import { waitAfter } from "../../src/workflow/backoff.js";
import { range, until } from "../support/wait.js";
import { add, arithmetic, keys, multiply, QUEUE, valuesOf, world } from "../support/world.js";

const states = (run) => run.steps.map((step) => step.state);

describe.each(["vecna", "machinery"])("on %s", (protocol) => {
  test("every shape gives its result", async () => {
    const w = await world({ protocol, tasks: arithmetic });
    expect(await w.run(add(1, 1))).toBe(2);
    expect(await w.run(chain(add(1, 1), add(5, 5), multiply(4)))).toBe(48);
    expect(await w.run(group(add(1, 1), add(5, 5)))).toEqual([2, 10]);
    expect(await w.run(chord([add(1, 1), add(5, 5)], multiply()))).toBe(20);
    expect(await w.run(chain(add(1, 1), group(multiply(2), chain(add(1), multiply(10)), group(add(0)))))).toEqual([
      4,
      30,
      [2],
    ]);
    expect(await w.run(chord([chord([add(1), add(2)], add()), group(add(4), add(5))], multiply()))).toBe(60);
    expect(await w.run(chain(add(1, 1), task("add", [5], { immutable: true }), multiply(2)))).toBe(10);
  });

  test("values pass unchanged, as arguments and as results", async () => {
    const w = await world({ protocol, tasks: arithmetic });
    const values = [
      185135722552891243n,
      -(2n ** 63n),
      0.1,
      1e300,
      -0,
      "",
      '☃ 𝄞 "\\\n\0 1.0',
      true,
      [],
      [1, 2n ** 60n],
      Buffer.from([0, 255]),
    ];
    for (const value of values) expect(await w.run(chain(task("echo", [value]), task("echo")))).toEqual(value);
    expect(await w.run(task("echo", [{ type: "uint64", value: 2n ** 64n - 1n }]))).toBe(2n ** 64n - 1n);
    expect(await w.run(task("echo"))).toBeNull();
  });
});

test("a result that Go has no type for reaches the caller, and fails a Go step without being pushed", async () => {
  const w = await world({ tasks: { record: () => JSON.parse('{"a":{},"__proto__":[null]}') } });
  expect(JSON.stringify(await w.run(task("record")))).toBe('{"a":{},"__proto__":[null]}');
  await expect(w.run(chain(task("record"), task("go", [1], { queue: "go", retries: 3 })))).rejects.toThrow(
    /^not sent.* args\[1\]: is an object/,
  );
  expect(await w.redis.exists("go")).toBe(0);
});

test("Go's types and digits go from one step to the next as they came", async () => {
  const w = await world();
  await w.app.send(chain(task("first"), task("second", ["own"])));
  const first = await w.take();
  const results =
    '{"type":"float64","value":2},{"type":"[]uint8","value":"AP8="},{"type":"uint64","value":18446744073709551615},{"type":"[]int32","value":null}';
  const [callback] = first.OnSuccess;
  await w.redis.rpush(
    callback.RoutingKey,
    `{"name":"carillon.ok","args":[${JSON.stringify(callback.Args[0])},${results}]}`,
  );
  const second = await until(() => w.redis.lpop(QUEUE));
  // Vecna reads a uint64 as an int64 and keeps its bits.
  const sent = results.replace("null", "[]").replace("18446744073709551615", "-1");
  expect(second.replaceAll('"name":"",', "")).toContain(`"Args":[{"type":"string","value":"own"},${sent}]`);
  expect(JSON.parse(second).Spec).toBeUndefined();
});

test("a chord's callback is sent once, after all members, with their results in member order", async () => {
  const w = await world();
  const { code } = await w.app.send(chord([add(1), add(2), add(3)], multiply()));
  const [a, b, c] = [await w.take(), await w.take(), await w.take()];
  await Promise.all([w.succeed(c, 30), w.succeed(a, 10), w.succeed(a, 11), w.fail(c, "late")]);
  await w.caughtUp();
  expect(await w.queued()).toEqual([]);
  await Promise.all([w.succeed(b, 20), w.succeed(b, 21)]);
  await w.caughtUp();
  expect((await w.queued()).map(valuesOf)).toEqual([[10, 20, 30]]);
  await w.succeed(await w.take(), 1, { type: "string", value: "two" });
  expect(await w.app.result(code)).toEqual([1, "two"]);
});

test("a failure ends its chain, lets the rest of its group finish, and skips the callback", async () => {
  const w = await world({ tasks: arithmetic });
  const { code } = await w.app.send(
    chord([chain(task("fail", ["no funds"]), add(1)), task("add", [2], { delay: 50 })], add()),
  );
  await expect(w.app.result(code)).rejects.toMatchObject({ code: "RUN_FAILED", message: "no funds" });
  const run = await w.latest(code);
  expect(run).toMatchObject({ state: "FAILURE", error: "no funds", result: undefined });
  expect(states(run)).toEqual(["FAILURE", "SKIPPED", "SUCCESS", "SKIPPED"]);
  expect(JSON.parse(await until(() => w.redis.get(run.steps[3].id)))).toMatchObject({
    State: "FAILURE",
    Error: "not run: no funds",
  });
});

test("onSuccess gets the result and onError the error text, and neither changes the run's outcome", async () => {
  const calls = [];
  const w = await world({ tasks: { ...arithmetic, note: (args) => void calls.push(args) } });
  const callbacks = {
    onSuccess: [task("note", ["ok"]), chain(multiply(3), task("fail"))],
    onError: [task("note", ["bad"])],
  };
  expect(await w.run(task("add", [1, 1], callbacks))).toBe(2);
  await expect(
    w.run(task("fail", ["boom"], { ...callbacks, retries: 1, backoff: { type: "fixed", delay: 1 } })),
  ).rejects.toThrow("boom");
  expect(calls).toEqual([
    ["ok", 2],
    ["boom", "bad"],
  ]);
});

test("a step keeps its id across retries, waits out its backoff, and ignores repeated failures of earlier attempts", async () => {
  const w = await world();
  const { code } = await w.app.send(task("flaky", [], { retries: 2, backoff: { type: "linear", delay: 100 } }));
  const first = await w.take();
  await w.fail(first, "one");
  const second = await w.take();
  await w.fail(first, "again");
  await w.fail(second, "two");
  const third = await w.take();
  expect((await w.latest(code)).state).toBe("RETRY");
  await w.succeed(third, 3);
  expect(await w.app.result(code)).toBe(3);
  expect([second.ID, third.ID]).toEqual([first.ID, first.ID]);
  const [step] = (await w.latest(code)).steps;
  expect(step).toMatchObject({
    id: first.ID,
    attempts: 3,
    failures: [
      { attempt: 1, error: "one" },
      { attempt: 2, error: "two" },
    ],
  });
  expect(step.sentAt - step.failures[1].at).toBeGreaterThanOrEqual(200);
});

test("negative retries go on without end, and the last ten failures are kept", async () => {
  const w = await world({
    tasks: { flaky: (_, { attempt }) => (attempt < 25 ? arithmetic.fail([`try ${attempt}`]) : attempt) },
  });
  const { code } = await w.app.send(task("flaky", [], { retries: -1, backoff: { type: "fixed", delay: 0 } }));
  expect(await w.app.result(code)).toBe(25);
  expect((await w.latest(code)).steps[0].failures.map(({ error }) => error)).toEqual(
    range(10).map((n) => `try ${n + 15}`),
  );
});

test("each kind of backoff", () => {
  const waits = (backoff) => range(5).map((index) => waitAfter(index + 1, backoff, "seed"));
  expect(waits(undefined)).toEqual([1000, 2000, 3000, 5000, 8000]);
  expect(waits({ type: "fixed", delay: 7 })).toEqual([7, 7, 7, 7, 7]);
  expect(waits({ type: "linear", delay: 10, max: 35 })).toEqual([10, 20, 30, 35, 35]);
  expect(waits({ type: "exponential", delay: 10 })).toEqual([10, 20, 40, 80, 160]);
  const jittered = waits({ type: "fixed", jitter: 0.5 });
  expect(new Set(jittered).size).toBe(5);
  expect(jittered.filter((wait) => wait < 500 || wait > 1000)).toEqual([]);
  expect(Number.isSafeInteger(waitAfter(1e6, { type: "exponential" }, ""))).toBe(true);
});

test("a delay counts from the end of the step before", async () => {
  const w = await world({ tasks: arithmetic });
  const { code } = await w.app.send(chain(add(1), task("add", [1], { delay: "150ms" })));
  await w.app.result(code);
  const [first, second] = (await w.latest(code)).steps;
  expect(second.sentAt - first.finishedAt).toBeGreaterThanOrEqual(150);
});

describe("silent steps", () => {
  test("a timeout takes the message back before the retry is sent", async () => {
    const w = await world();
    const { code } = await w.app.send(
      task("slow", [], { timeout: 30, retries: 3, backoff: { type: "fixed", delay: 0 } }),
    );
    await expect(w.app.result(code)).rejects.toThrow("timed out: no worker took it within 30ms");
    const [step] = (await w.latest(code)).steps;
    expect([step.attempts, await w.queued()]).toEqual([4, []]);
    await until(async () => JSON.parse(await w.redis.get(step.id)).State === "FAILURE");
  });

  test("a timeout with retries makes up for a worker that dies", async () => {
    const w = await world();
    const { code } = await w.app.send(
      task("slow", [], { timeout: "1s", retries: -1, backoff: { type: "fixed", delay: 0 } }),
    );
    const lost = await w.take();
    await w.app.worker({ tasks: { slow: () => "done" } }).start();
    expect(await w.app.result(code)).toBe("done");
    expect((await w.latest(code)).steps[0]).toMatchObject({
      id: lost.ID,
      failures: expect.arrayContaining([expect.objectContaining({ error: expect.stringContaining("no outcome") })]),
    });
  });

  test("a success that arrives while the retry waits is taken, and the retry is not sent", async () => {
    const w = await world({ lead: false });
    const { code } = await w.app.send(
      task("slow", [], { timeout: "1s", retries: 1, backoff: { type: "fixed", delay: "1h" } }),
    );
    const [[, text]] = await Promise.all([w.redis.blpop(QUEUE, 0), w.scheduler.start()]);
    await until(async () => (await w.latest(code)).state === "RETRY");
    await w.succeed(JSON.parse(text), 7);
    expect([await w.app.result(code), await w.redis.zcard(keys.timers)]).toEqual([7, 0]);
  });

  test("without a timeout, a step is closed as lost and not retried", async () => {
    const w = await world({ lostAfter: 50 });
    const { code } = await w.app.send(task("silent", [], { retries: 5 }));
    await expect(w.app.result(code)).rejects.toThrow(/^lost: /);
    expect([(await w.latest(code)).steps[0].attempts, await w.queued()]).toEqual([1, []]);
  });

  test.each(["its receipt", "its state alone"])(
    "an attempt that succeeded during an outage, with %s, is not retried",
    async (evidence) => {
      const w = await world();
      const { code } = await w.app.send(group(range(1200).map(() => task("bill", [], { timeout: "2s", retries: 1 }))));
      await w.depth(1200);
      await w.scheduler.stop();
      const messages = await w.queued();
      await w.redis.del(QUEUE);
      const state = JSON.stringify({ State: "SUCCESS", Results: [{ Type: "int64", Value: 7 }] });
      await Promise.all(
        messages
          .reverse()
          .map((message) => (evidence === "its receipt" ? w.succeed(message, 7) : w.redis.set(message.ID, state))),
      );
      const [, deadline] = await w.redis.zrange(keys.timers, -1, -1, "WITHSCORES");
      await until(async () => (await w.now()) > deadline);
      await w.scheduler.start();
      expect(await w.app.result(code)).toEqual(range(1200).map(() => 7));
      expect(await w.queued()).toEqual([]);
    },
  );
});

test("two occurrences of a chord have different task ids", async () => {
  const w = await world();
  await w.app.schedule({ code: "c", every: 50, run: chord([add(1), add(2)], add()) });
  await w.depth(4);
  const messages = await w.queued();
  expect(new Set(messages.map(({ ID }) => ID)).size).toBe(messages.length);
});

test("nothing that an unfinished run needs can expire, and an ended run leaves no key for ever", async () => {
  const w = await world({ resultsExpireIn: "100ms" });
  await w.app.send(chord([add(1), add(2)], add()), { in: 10 });
  const [a, b] = [await w.take(), await w.take()];
  await w.succeed(a, 1);
  await until(async () => (await w.app.status()).receipts === 0);
  expect(new Set(await Promise.all((await w.dataKeys()).map((key) => w.redis.pttl(key))))).toEqual(new Set([-1]));
  await w.succeed(b, 2);
  await w.succeed(await w.take(), 3);
  await until(async () => (await w.dataKeys()).length === 0);
});

test("the work of one receipt does not grow with its group", async () => {
  const w = await world();
  const bytesMoved = async () =>
    (await w.redis.info("stats"))
      .match(/total_net_(?:in|out)put_bytes:\d+/g)
      .reduce((sum, line) => sum + Number(line.split(":")[1]), 0);
  await w.app.send(group(range(20_000).map((n) => add(n))));
  const member = await w.take();
  // So large a group goes out in many commits, and its PENDING states are written beside them.
  await w.depth(19_999);
  await until(() => w.redis.exists(member.ID.replace(/\d+$/, "19999")));
  const before = await bytesMoved();
  await w.succeed(member, 1);
  await until(async () => (await w.redis.zcard(keys.timers)) === 19_999);
  expect((await bytesMoved()) - before).toBeLessThan(50_000);
});

test("a new leader takes a half-finished run on from what is stored", async () => {
  const w = await world();
  const { code } = await w.app.send(chord([chain(add(1), add(2)), add(3)], multiply()));
  for (let step = 0; step < 4; step++) {
    const message = await w.take();
    await w.scheduler.stop();
    await w.succeed(message, arithmetic[message.Name](valuesOf(message)));
    await w.scheduler.start();
  }
  expect(await w.app.result(code)).toBe(9);
});

test("result rejects for an unknown code, on its timeout and when the app closes", async () => {
  const w = await world();
  await expect(w.app.result("nothing")).rejects.toMatchObject({ code: "NOT_FOUND" });
  const { code } = await w.app.send(add(1));
  await expect(w.app.result(code, { timeout: 20 })).rejects.toMatchObject({ code: "TIMEOUT" });
  const waiting = expect(w.app.result(code)).rejects.toMatchObject({ code: "CLOSED" });
  await w.app.close();
  await waiting;
});
