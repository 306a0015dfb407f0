import { beforeAll, expect, test } from "vitest";
import { chain, chord, task } from "../../src/index.js";
import { startRedis } from "../support/redis.js";
import { setUp } from "../support/set-ups.js";
import { until } from "../support/wait.js";
import { celeryOn } from "./celery.js";
import { buildStandIn, standIn, unharmed } from "./go.js";

beforeAll(buildStandIn);

test.each(["cluster", "sentinel"])(
  "with the store on a %s, Go and Celery workers on servers of their own run and are cancelled",
  async (name) => {
    const [goServer, pythonServer] = [await startRedis(), await startRedis()];
    const targets = {
      go: { protocol: "machinery", broker: goServer.url },
      python: { protocol: "celery", broker: pythonServer.url },
    };
    const w = await setUp(name, "vecna", { targets });
    const [go, python] = ["go", "python"].map(
      (target) =>
        (name, ...args) =>
          task(name, args, { target }),
    );
    const [worker] = await Promise.all([
      standIn("machinery", goServer.port).worker(),
      celeryOn(pythonServer.url).worker(),
    ]);
    expect(await unharmed(worker, w.run(chain(go("add", 1, 1), python("add", 5, 5), go("multiply", 4))))).toBe(48);
    expect(await w.run(chord([go("add", 1, 1), python("add", 5, 5)], python("multiply")))).toBe(20);
    await expect(w.run(python("fail", "no funds"))).rejects.toThrow("ValueError: no funds");
    await expect(w.run(python("unknown"))).rejects.toThrow("NotRegistered");

    await w.app.send(chord([go("block", "began", "gate"), python("block", "began", "gate")], go("record", "after")), {
      code: "x",
    });
    await until(async () => (await goServer.redis.llen("began")) && pythonServer.redis.llen("began"));
    expect(await w.app.cancel("x")).toEqual({ found: true, withdrawn: 0, running: 2 });
    for (const { redis } of [goServer, pythonServer]) await redis.rpush("gate", "open");
    await w.run(chain(python("add", 1), go("add", 1)));
    expect([await goServer.redis.exists("after"), (await w.app.runs("x"))[0].state]).toEqual([0, "CANCELED"]);
  },
);
