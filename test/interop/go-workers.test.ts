// Carillon against the Go workers of Vecna and machinery. Unless GO_WORKER is set, a stand-in plays them: see go.js.
import { beforeAll, describe, expect, test } from "vitest";
import { chain, chord, group, task } from "../../src/index.js";
import { fixture } from "../support/fixtures.js";
import { startRedis } from "../support/redis.js";
import { range, until } from "../support/wait.js";
import { add, multiply, QUEUE, world } from "../support/world.js";
import { buildStandIn, DIALECTS, goStep, standIn, unharmed } from "./go.js";

beforeAll(buildStandIn);

const BIG = 185135722552891243n;
const RETRY_AT_ONCE = { type: "fixed", delay: 0 };
const int64 = (value) => ({ type: "int64", value });
const recorded = async (redis, list) => (await redis.lrange(list, 0, -1)).map((text) => JSON.parse(text));

/** Runs `body` with Carillon and a stand-in worker, which must come to no harm and still take a task afterwards. */
async function withWorker(dialect, body, options) {
  const w = await world({ protocol: dialect });
  const go = standIn(dialect, w.port);
  const worker = await go.worker(options);
  await unharmed(worker, body(w, go));
  expect(await unharmed(worker, w.run(add(20, 22)))).toBe(42);
}

const succeeds = (result) => ({ state: "SUCCESS", result });
const fails = (error) => ({ state: "FAILURE", error });

/** The name, the workflow, what each of its runs holds, and what each run adds to the list `calls`. */
const WORKFLOWS = [
  ["a task", add(1, 1), succeeds(2)],
  ["a group", group(add(1, 1), add(5, 5)), succeeds([2, 10])],
  ["a chain", chain(add(1, 1), add(5, 5), multiply(4)), succeeds(48)],
  ["a chord", chord([add(1, 1), add(5, 5)], multiply()), succeeds(20)],
  [
    "a failure with retries and onError",
    task("fail", ["no funds"], { retries: 2, backoff: RETRY_AT_ONCE, onError: [task("record_error", ["calls", 1])] }),
    { ...fails("no funds"), steps: [{ state: "FAILURE", attempts: 3 }, { state: "SUCCESS" }] },
    ["no funds", 1],
  ],
  ["a panic", task("panic", ["out of range"]), fails("out of range")],
  [
    "a panic with a number",
    task("panic_with_number", [7]),
    fails(expect.stringMatching(/^invoking task caused a panic$/i)),
  ],
  ["several return values", task("several"), succeeds([7, "seven", true, 2, ["a", "b"]])],
  ["several return values, passed on", chain(task("divide", [47, 10]), multiply(2)), succeeds(56)],
  [
    "an integer beyond 2^53",
    group(chain(add(BIG), task("echo_int64")), add(BIG, 1n - BIG), add(BIG, 1)),
    succeeds([BIG, 1, BIG + 1n]),
  ],
];

const signed = (bits) => [-(2n ** (bits - 1n)), 2n ** (bits - 1n) - 1n];
const unsigned = (bits) => [0n, 2n ** bits - 1n];
const narrowed = (values) => values.map((value) => (Number.isSafeInteger(Number(value)) ? Number(value) : value));
const EXTREMES = {
  bool: [false, true],
  string: ["", '☃ 𝄞 "\\\n\0 <&> \u2028 1.0', "185135722552891243"],
  int: signed(64n),
  uint: narrowed(unsigned(64n)),
  ...Object.fromEntries(
    [8n, 16n, 32n, 64n].flatMap((bits) => [
      [`int${bits}`, narrowed(signed(bits))],
      [`uint${bits}`, narrowed(unsigned(bits))],
    ]),
  ),
  float32: [-3.4028235e38, 3.4028235e38, 1e-45, 0.1, 2],
  float64: [-Number.MAX_VALUE, Number.MAX_VALUE, Number.MIN_VALUE, 0.1, 2, 1e20, 1e21],
};

describe.each(DIALECTS)("with a %s worker", (dialect) => {
  describe.each([
    ["delayed", { in: 50 }, 1],
    ["periodic", { every: 100 }, 2],
  ])("%s", (_, when, count) => {
    test.each(WORKFLOWS.map(([name, run, outcome, call]) => [name, { run, outcome, call }]))("%s", (_, each) =>
      withWorker(dialect, async (w) => {
        const { code, next } = await w.app.schedule({ code: "x", ...when, run: each.run });
        const runs = await until(async () => {
          const ended = (await w.app.runs(code)).filter((run) => run.finishedAt);
          return ended.length >= count && ended;
        });
        await w.app.cancel(code);
        expect(new Set(runs.map((run) => Number(run.scheduledAt))).size).toBe(runs.length);
        for (const run of runs) {
          expect(run).toMatchObject(each.outcome);
          expect(Number(run.startedAt)).toBeGreaterThanOrEqual(Number(next));
        }
        if (each.call) expect((await recorded(w.redis, "calls")).slice(0, count)).toEqual(Array(count).fill(each.call));
      }),
    );
  });

  test("every Go type passes through two echoes, with its extreme values", () =>
    withWorker(dialect, async (w) => {
      const bytes = [Buffer.from([0, 255, 254]), Buffer.alloc(0)];
      const cases = [
        ...Object.entries(EXTREMES).flatMap(([type, values]) => [
          ...values.map((value) => [type, value]),
          [`[]${type}`, values],
          [`[]${type}`, []],
        ]),
        ...bytes.map((value) => ["[]byte", value]),
      ];
      for (const [type, value] of cases) {
        const echo = `echo_${type.replace(/^\[](.*)/, "$1_slice")}`;
        const result = await w.run(chain(task(echo, [{ type, value }]), task(echo)));
        expect.soft(result, type).toEqual(type === "[]uint8" ? Buffer.from(value) : value);
      }
    }));

  test("a negative zero that Go returns keeps its sign", () =>
    withWorker(dialect, async (w) => {
      expect(await w.run(task("echo_float64", [{ type: "float64", value: -0 }]))).toBe(-0);
    }));

  test("plain values reach parameters of the inferred types", () =>
    withWorker(dialect, async (w) => {
      const values = {
        int64: 1,
        float64: 0.5,
        bool: true,
        string: "a",
        int64_slice: [1, BIG],
        float64_slice: [1, 0.5],
        bool_slice: [true],
        string_slice: ["a"],
        byte_slice: Buffer.from([0, 255]),
      };
      const echoes = Object.entries(values).map(([type, value]) => task(`echo_${type}`, [value]));
      expect(await w.run(group(echoes))).toEqual(Object.values(values));
    }));

  test("a wrong argument type or count fails the step and not the worker", () =>
    withWorker(dialect, async (w) => {
      await expect(w.run(add("one"))).rejects.toThrow(/string as type int64/);
      await expect(w.run(task("echo_int32", [1]))).rejects.toThrow(/int64 as type int32/);
      await expect(w.run(chain(task("echo_float64", [{ type: "float64", value: 2 }]), add()))).rejects.toThrow(
        /float64 as type int64/,
      );
      await expect(w.run(task("divide", [1]))).rejects.toThrow(/too few input arguments/);
    }));

  test("a retry that succeeds lets the chain go on", () =>
    withWorker(dialect, async (w) => {
      expect(await w.run(chain(task("flaky", ["k", 2], { retries: 2, backoff: RETRY_AT_ONCE }), multiply(10)))).toBe(
        30,
      );
    }));

  test("a task that asks to be retried later comes back from the worker's delayed set, as the same attempt", () =>
    withWorker(dialect, async (w) => {
      const { code } = await w.app.send(chain(task("later", ["k", 50]), multiply(10)));
      expect(await w.app.result(code)).toBe(20);
      expect((await w.latest(code)).steps[0]).toMatchObject({ attempts: 1, failures: [] });
      expect(await w.redis.exists("delayed_tasks", "delayed_tasks_cache")).toBe(0);
    }));

  test("a task reads its headers, and an immutable one gets no earlier result yet gives its own", () =>
    withWorker(dialect, async (w) => {
      expect(await w.run(task("header", ["trace"], { headers: { trace: "abc" }, priority: 9 }))).toBe("abc");
      expect(await w.run(chain(add(1, 1), task("add", [5], { immutable: true }), multiply(2)))).toBe(10);
    }));

  test("after a cancel in mid-run, nothing further runs", () =>
    withWorker(
      dialect,
      async (w) => {
        const callbacks = { onSuccess: [task("record", ["calls"])], onError: [task("record_error", ["calls"])] };
        const { code } = await w.app.send(
          chain(task("block", ["began", "gate"], callbacks), task("record", ["calls"])),
        );
        await until(() => w.redis.lpop("began"));
        expect(await w.app.cancel(code)).toEqual({ found: true, withdrawn: 0, running: 1 });
        await w.redis.rpush("gate", "go on");
        // The worker runs one task at a time. The first sum follows the blocked task's receipt, and the second follows
        // whatever that receipt might have started.
        await w.run(add(1));
        await w.caughtUp();
        await w.run(add(1));
        expect([await recorded(w.redis, "calls"), (await w.latest(code)).state]).toEqual([[], "CANCELED"]);
      },
      { concurrency: 1 },
    ));

  test("a Go client stops waiting for a queued step that is cancelled, and for the step after it", async () => {
    const w = await world({ protocol: dialect });
    const go = standIn(dialect, w.port);
    const { code } = await w.app.send(chain(add(1), add(2)));
    await w.depth(1, `${dialect}_tasks`);
    const { steps } = await w.latest(code);
    const clients = await Promise.all(steps.map(({ id }) => go.waitingClient(id)));
    expect(await w.app.cancel(code)).toEqual({ found: true, withdrawn: 1, running: 0 });
    const ending = dialect === "vecna" ? { state: "CANCELED" } : { state: "FAILURE", error: "canceled" };
    expect(await Promise.all(clients.map((client) => client.outcome()))).toMatchObject(
      steps.map(({ id }) => ({ id, ...ending })),
    );
  });

  test("a Go client reads a step's result by its id", () =>
    withWorker(dialect, async (w, go) => {
      const { code } = await w.app.send(add(BIG));
      await w.app.result(code);
      const [{ id }] = (await w.latest(code)).steps;
      expect(await go.get(id)).toEqual({ id, state: "SUCCESS", results: [int64(BIG)], error: "" });
    }));
});

describe("real Vecna messages", () => {
  const keys = fixture("vecna-keys.jsonl");
  const valueAt = (name) => keys.find(({ key }) => key === name).value;
  const queued = valueAt(QUEUE);

  test("run to their results on the stand-in worker", async () => {
    const { redis, port } = await startRedis();
    for (const { key, value } of keys.filter(({ type }) => type === "string")) await redis.set(key, value);
    await redis.rpush(QUEUE, ...queued);
    const go = standIn("vecna", port);
    const worker = await go.worker();
    const [single, head, left, right] = queued.map((text) => JSON.parse(text));
    const tasks = [single, head, head.OnSuccess[0], left, right, left.ChordCallback];
    const outcomes = await unharmed(worker, Promise.all(tasks.map(({ ID }) => go.get(ID))));
    expect(outcomes.map(({ results }) => results)).toEqual([2, 2, 8, 2, 10, 20].map((value) => [int64(value)]));
    expect(JSON.parse(await redis.get(left.GroupID)).ChordTriggered).toBe(true);
  });

  test("are what the stand-in producer writes, but for their ids", async () => {
    const { redis, port } = await startRedis();
    const go = standIn("vecna", port);
    await go.send({ task: goStep("add", [1, 1]) });
    await go.send({ chain: [goStep("add", [1, 1]), goStep("multiply", [4])] });
    await go.send({ chord: [goStep("add", [1, 1]), goStep("add", [5, 5])], callback: { name: "multiply" } });
    // Vecna sends the members of a group all at once, so their order in the queue varies.
    const withoutIds = (texts) => texts.map((text) => text.replace(/"(task|group|chord)_[\w-]{21}"/g, '"$1"')).sort();
    expect(withoutIds(await redis.lrange(QUEUE, 0, -1))).toEqual(withoutIds(queued));
  });

  /** Each field of a message, its callbacks and their arguments, with its JSON type. */
  function fieldsOf(message) {
    const typeOf = (value) => (value === null ? "null" : Array.isArray(value) ? "array" : typeof value);
    // An argument's value has the JSON type that its Go type calls for, and the fixture has only int64.
    const ofArgument = ([name, value]) => `Args.${name}: ${name === "value" ? "any" : typeOf(value)}`;
    // The fixture's OnError is always null. It is a list of signatures, as OnSuccess is.
    const ofField = ([name, value]) => `${name === "OnError" ? "OnSuccess" : name}: ${typeOf(value)}`;
    return [
      ...Object.entries(message).map(ofField),
      ...(message.Args ?? []).flatMap(Object.entries).map(ofArgument),
      ...[message.OnSuccess, message.OnError, message.ChordCallback].flat().filter(Boolean).flatMap(fieldsOf),
    ];
  }

  test("have every field name and JSON type that Carillon's use, but for machinery's name for the id", async () => {
    const real = [...queued, ...Object.values(valueAt("delayed_tasks_cache"))];
    const known = new Set(real.flatMap((text) => fieldsOf(JSON.parse(text))));
    const w = await world({ protocol: "vecna" });
    const options = { headers: { a: "b" }, priority: 3, immutable: true, retries: 2, timeout: "1h", onError: [add()] };
    await w.app.send(group(task("bare"), task("full", [1, 0.5, "a", true, [1], Buffer.from([1])], options)));
    await w.app.send(chain(add(1), add(2)), { in: 1 });
    await w.app.schedule({ code: "x", every: 100, run: chord([add(1), add(2)], multiply()) });
    await w.depth(5);
    const messages = await w.queued();
    expect(messages.flatMap(fieldsOf).filter((field) => !known.has(field) && field !== "UUID: string")).toEqual([]);
    expect(messages.filter(({ Spec }) => Spec)).toEqual([]);
  });
});

describe.each(DIALECTS)("the %s stand-in by itself", (dialect) => {
  const queue = `${dialect}_tasks`;
  async function alone() {
    const { redis, port } = await startRedis();
    const go = standIn(dialect, port);
    return { redis, go, worker: await go.worker() };
  }
  const withArgument = (Type, Value) => JSON.stringify({ Name: "add", Args: [{ Type, Value }] });

  const isHarmedBy = async (_, message) => {
    const { redis, worker } = await alone();
    await redis.rpush(queue, message);
    await expect(unharmed(worker, new Promise(() => {}))).rejects.toThrow(/ended with 3:\nready\nHARMED /);
  };

  // On redigo, real machinery stops running tasks after one of these, and tells no handler of it.
  test.skipIf(process.env.GO_WORKER && dialect === "machinery").each([
    ["text that is not JSON", "add(1, 1)"],
    ["a field of the wrong type", '{"Name":"add","Priority":256}'],
    ["a callback's field of the wrong type", '{"Name":"add","OnSuccess":[{"ETA":1}]}'],
  ])("is harmed by %s", isHarmedBy);

  test.each([
    ["an unsupported type", withArgument("map[string]int", {})],
    ["a fraction for an integer", withArgument("int64", 1.5)],
    dialect === "vecna"
      ? ["an unsigned integer of 2^63", withArgument("uint64", 0).replace("0}", "9223372036854775808}")]
      : ["a negative unsigned integer", withArgument("[]uint", [-1])],
    ["a number for a string", withArgument("string", 1)],
    ["null for a scalar", withArgument("bool", null)],
    ["bytes that are not base64", withArgument("[]byte", "?")],
  ])("is harmed by %s", isHarmedBy);

  test("runs its own producer's workflows, retries and delayed tasks", async () => {
    const { redis, go } = await alone();
    const members = [goStep("add", [1, 1]), goStep("add", [5, 5])];
    const onError = [goStep("record_error", ["calls"])];
    const sent = await Promise.all([
      go.send({ chain: [...members, goStep("multiply", [4])] }),
      go.send({ chain: [goStep("add", [1], { immutable: true }), goStep("add", [BIG])] }),
      go.send({ group: members }),
      go.send({ chord: members, callback: goStep("multiply") }),
      go.send({ chord: members, callback: goStep("multiply", [3], { immutable: true }) }),
      go.send({ delayed: goStep("add", [9]), count: 2, inMs: 100 }),
      go.send({ task: goStep("flaky", ["k", 5], { retryCount: 1, onError }) }),
    ]);
    const outcomes = await Promise.all(sent.map(({ ids, callbackId }) => go.get(callbackId ?? ids.at(-1))));
    const values = outcomes.map(({ results, error }) => error || results[0].value);
    expect(values).toEqual([48, BIG, 10, 20, 3, 9, "attempt 2 failed"]);
    expect(await until(() => redis.lpop("calls"))).toBe('["attempt 2 failed"]');
  });

  test("pushes back a task that it does not know, unless told to ignore it", async () => {
    const { redis, go } = await alone();
    const pushes = async () => Number(/cmdstat_rpush:calls=(\d+)/.exec(await redis.info("commandstats"))[1]);
    await go.send({ task: goStep("ignored", [], { ignoreWhenTaskNotRegistered: true }) });
    await go.get((await go.send({ task: goStep("add") })).ids[0]);
    expect(await pushes()).toBe(2);
    await go.send({ task: goStep("foreign") });
    await until(async () => (await pushes()) > 1000);
  });

  test("holds, beside those that run, as many messages as its concurrency plus two", async () => {
    const { redis, go } = await alone();
    await go.send({ group: range(20).map(() => goStep("block", ["began", "gate"])) });
    await until(async () => (await redis.llen("began")) === 4 && (await redis.llen(queue)) <= 10);
    expect(await redis.llen(queue)).toBe(10);
  });

  test("writes the state of a message in the other dialect under the empty key, with no name and the year 1", async () => {
    const { redis } = await alone();
    await redis.rpush(queue, JSON.stringify({ [dialect === "vecna" ? "UUID" : "ID"]: "x", Name: "add" }));
    await until(async () => (await redis.get(""))?.includes("SUCCESS"));
    expect(JSON.parse(await redis.get(""))).toMatchObject({ TaskName: "", CreatedAt: "0001-01-01T00:00:00Z" });
  });
});
