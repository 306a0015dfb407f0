// A Node worker, with no scheduler, beside the producers and workers of each ecosystem.

import { beforeAll, describe, expect, test } from "vitest";
import { pythonJson } from "../../src/protocols/celery/wire.js";
import { range, until } from "../support/wait.js";
import { arithmetic, world } from "../support/world.js";
import { celeryOn, celeryTarget } from "./celery.js";
import { buildStandIn, DIALECTS, goStep, standIn, unharmed } from "./go.js";

beforeAll(buildStandIn);

const flat = (handler) => (args) => handler(args.flat(9));

describe.each(DIALECTS)("a %s producer", (protocol) => {
  const resultsOf = async (go, id) => (await go.get(id)).results.map(({ value }) => value);

  test("reads the results of a task, a chain and a chord from the Node worker alone, and its ETA and retries are kept", async () => {
    const flaky = (_, { attempt }) => (attempt === 1 ? arithmetic.fail([]) : attempt);
    const w = await world({ protocol, lead: false, tasks: { ...arithmetic, flaky } });
    const go = standIn(protocol, w.port);
    const pair = [goStep("add", [1, 1]), goStep("add", [5, 5])];
    expect(await resultsOf(go, (await go.send({ task: goStep("echo", [185135722552891243n]) })).ids[0])).toEqual([
      185135722552891243n,
    ]);
    expect(await resultsOf(go, (await go.send({ chain: [...pair, goStep("multiply", [4])] })).ids[2])).toEqual([48]);
    expect(await resultsOf(go, (await go.send({ chord: pair, callback: goStep("multiply") })).callbackId)).toEqual([
      20,
    ]);
    expect(
      await resultsOf(go, (await go.send({ delayed: goStep("flaky", [], { retryCount: 1 }), inMs: 200 })).ids[0]),
    ).toEqual([2]);
    expect(await go.get((await go.send({ task: goStep("fail", ["no funds"]) })).ids[0])).toMatchObject({
      state: "FAILURE",
      error: "no funds",
    });
  });

  test("shares a queue between its own worker and the Node worker, and each chord's callback runs once", async () => {
    const w = await world({ protocol, lead: false });
    const go = standIn(protocol, w.port);
    let inNode = 0;
    const block = async ([began, gate], { id }) => {
      inNode++;
      await w.redis.rpush(began, id);
      return until(() => w.redis.lpop(gate));
    };
    const record = async ([list, ...values]) => void (await w.redis.rpush(list, JSON.stringify(values)));
    await w.app
      .worker({ concurrency: 1, queues: ["node", `${protocol}_tasks`], tasks: { ...arithmetic, block, record } })
      .start();
    const worker = await go.worker({ concurrency: 1 });
    const pair = [goStep("add", [1, 1]), goStep("add", [5, 5])];
    for (const round of range(6)) {
      // A Go worker would fetch both members, so the first goes where only the Node worker looks.
      const { callbackId } = await go.send({
        chord: [goStep("block", [`began${round}`, "a"], { queue: "node" }), goStep("block", [`began${round}`, "b"])],
        callback: goStep("record", ["callbacks"]),
      });
      await unharmed(worker, w.depth(2, `began${round}`));
      await w.redis.multi().rpush("a", "first").rpush("b", "second").exec();
      await go.get(callbackId);
      expect(await resultsOf(go, (await go.send({ chain: [...pair, goStep("multiply", [4])] })).ids[2])).toEqual([48]);
      expect(await resultsOf(go, (await go.send({ task: goStep("add", [round]) })).ids[0])).toEqual([round]);
    }
    expect([inNode, await w.redis.lrange("callbacks", 0, -1)]).toEqual([6, range(6).map(() => '["first","second"]')]);
  });
});

describe("a Celery producer", () => {
  async function withNodeWorker(profile, concurrency = 10) {
    const w = await world({ lead: false });
    const app = await w.connect(celeryTarget(profile, w.url));
    const record = async (args) => void (await w.redis.rpush(args.at(-1), JSON.stringify(args.slice(0, -1))));
    const tasks = {
      add: flat(arithmetic.add),
      multiply: flat(arithmetic.multiply),
      fail: arithmetic.fail,
      echo: arithmetic.echo,
      greet: ([name], { kwargs }) => `${kwargs.greeting}, ${name}`,
      retrying: ([times], { attempt, retryIn }) => (attempt <= times ? retryIn(50) : attempt - 1),
      record,
      async block(args, { id, signal }) {
        await w.redis.rpush(args.at(-2), id);
        return until(() => signal.throwIfAborted() ?? w.redis.lpop(args.at(-1)));
      },
    };
    await app.worker({ concurrency, tasks }).start();
    return { ...w, app, celery: celeryOn(w.url, profile) };
  }

  const ASK =
    "def ask(result):\n    try: print(repr(result.get(timeout=60)))\n    except Exception as error: print(type(error).__name__, error)\n";

  test.each(["default", "prefixed", "protocol-1", "gzip"])(
    "on the %s app reads results from the Node worker alone",
    async (profile) => {
      const w = await withNodeWorker(profile);
      const cases = [
        ['greet.delay("Zoë", greeting="Hi")', "'Hi, Zoë'"],
        [
          "echo.delay([2**70, b'\\xff', decimal.Decimal('1.10'), {}])",
          "[1180591620717411303424, b'\\xff', Decimal('1.10'), {}]",
        ],
        ["add.apply_async((1, 2), priority=7, countdown=0.2)", "3"],
        ["(add.s(1, 1) | add.s(5, 5) | multiply.s(4))()", "48"],
        ["(add.s(1, 1) | add.si(5) | multiply.s(4))()", "20"],
        ["group(add.s(1, 1), add.s(5, 5))()", "[2, 10]"],
        ["chord([add.s(1, 1), add.s(5, 5)])(multiply.s())", "20"],
        ["(add.s(1) | group(add.s(1), add.s(2)) | multiply.s() | add.s(1))()", "7"],
        ["chord([add.s(1) | add.s(1), add.s(5, 5)])(multiply.s())", "20"],
        ["retrying.delay(2)", "2"],
        ['(fail.s("no funds") | add.s(1))()', "Exception no funds"],
        ["add.apply_async((1,), expires=0.001, countdown=0.05)", "TaskRevokedError expired"],
        ['block.apply_async(("began", "never"), time_limit=0.1)', "Exception the task's time limit was exceeded"],
        // In protocol 1 the rest of a chain is a callback, which a failure never reaches.
      ].filter(([code]) => profile !== "protocol-1" || !code.startsWith("(fail"));
      expect(await w.celery.python(ASK + cases.map(([code]) => `ask(${code})`).join("\n"))).toEqual(
        cases.map(([, shown]) => shown),
      );

      const [chordError] = await w.celery.python(
        `${ASK}add.apply_async((1, 1), link=record.s("links"))\nask(app.AsyncResult(chord([fail.s("no"), add.s(1)])(add.s().on_error(record.s("errors"))).id))`,
      );
      expect(chordError).toMatch(/^ChordError Dependency \S+ raised Exception: no$/);
      await until(async () => (await w.redis.exists("links", "errors")) === 2);
      expect(await w.redis.lrange("links", 0, -1)).toEqual(["[2]"]);
    },
  );

  test("shares a queue between its own worker and the Node worker, and each chord's callback runs once", async () => {
    const w = await withNodeWorker("default", 1);
    const worker = await w.celery.worker({ concurrency: 1, acksLate: true });
    const lines = await w.celery.python(`${ASK}
for round in range(6):
    result = chord([block.s(f"began{round}", "a"), block.s(f"began{round}", "b")])(record.s("callbacks"))
    for _ in range(2): store.blpop(f"began{round}")
    store.pipeline().rpush("a", "first").rpush("b", "second").execute()
    result.get(timeout=60)
    ask((add.s(1, 1) | add.s(5, 5) | multiply.s(4))())
    ask(add.delay(round))`);
    expect(lines).toEqual(range(6).flatMap((round) => ["48", String(round)]));
    const callbacks = (await w.redis.lrange("callbacks", 0, -1)).map((text) =>
      text.replaceAll("'", '"').replace(" ", ""),
    );
    expect(callbacks).toEqual(range(6).map(() => '[["first","second"]]'));
    expect(worker.stderr.match(/Task block\S+ received/g)).toHaveLength(6);
  });
});

test("a chord's entry has the bytes that Python would write, so a member that runs on both sides counts once", async () => {
  const w = await world({ lead: false });
  const value = [1, "id", "SUCCESS", { "a,b": ["é: 𝄞", 2.5, null] }];
  expect([pythonJson(value)]).toEqual(
    await celeryOn(w.url).python(`import json; print(json.dumps(json.loads(r"""${JSON.stringify(value)}""")))`),
  );
});
