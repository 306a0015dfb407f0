import { once } from "node:events";
import { describe, expect, test } from "vitest";
import { queueKeys } from "../../src/brokers/redis/keys.js";
import { chain, task } from "../../src/index.js";
import { startProxy } from "../support/proxy.js";
import { DURABLE, startRedis } from "../support/redis.js";
import { setUp } from "../support/set-ups.js";
import { range, until } from "../support/wait.js";
import { add, arithmetic, keys, QUEUE, valuesOf, world } from "../support/world.js";

describe("a target on another server", () => {
  test("that is down delays only its own work, and gets each message once when it is back", async () => {
    const w = await setUp("remote", "vecna", { redis: { readTimeout: "300ms" } });
    await w.app.worker({ tasks: arithmetic }).start();
    await w.app.scheduleMany([
      { code: "times out", run: w.task("t", [], { timeout: "1s", queue: "other" }) },
      { code: "replaced", every: "1000d", overlap: "replace", run: w.task("r", [], { queue: "other" }) },
    ]);
    await w.app.trigger("replaced");
    await until(async () => (await w.redis.llen("other")) === 2);
    await w.far.kill();
    await w.app.trigger("replaced");
    await w.app.scheduleMany(range(300).map((n) => ({ code: `far${n}`, run: w.task("add", [n]) })));
    await until(async () => (await w.app.runs("far299")).length);
    expect(await w.run(task("add", [1], { delay: "1200ms" }))).toBe(1);
    await expect(w.app.cancel("far0")).rejects.toMatchObject({ code: "UNAVAILABLE" });
    await w.far.restart();
    await until(() => w.app.cancel("far0").catch(() => {}));
    await expect(w.app.result("times out")).rejects.toThrow("no worker took it");
    await until(async () => (await w.app.runs("replaced")).length === 2 && (await w.redis.llen(QUEUE)) >= 299);
    const sent = (await w.redis.lrange(QUEUE, 0, -1)).map((text) => valuesOf(JSON.parse(text))[0]);
    expect(sent.sort((a, b) => a - b)).toEqual(range(300).slice(1));
  });

  test("gets one message although the reply to the relay was lost", async () => {
    const far = await startRedis();
    const proxy = await startProxy(far.port);
    const w = await world({ targets: { far: { broker: `${proxy.url}/2` } } });
    const dropped = proxy.dropReplyTo(/\r\nRPUSH\r\n/);
    await w.app.send(task("a", [], { target: "far" }));
    await dropped;
    await until(async () => (await w.redis.xlen((await w.redis.keys(keys.outbox("*")))[0])) === 0);
    await far.redis.select(2);
    expect(await far.redis.llen(QUEUE)).toBe(1);
  });

  const toFar = task("add", [1], { target: "far" });

  test("does not get a message whose cancel could not reach it", async () => {
    const far = await startRedis(DURABLE);
    const w = await world({ targets: { far: { broker: far.url } }, redis: { readTimeout: "300ms" } });
    await far.kill();
    await w.app.send(toFar, { code: "canceled" });
    await until(() => w.latest("canceled"));
    await expect(w.app.cancel("canceled")).rejects.toMatchObject({ code: "UNAVAILABLE" });
    await w.app.send(task("later", [], { target: "far" }));
    await far.restart();
    expect(JSON.parse(await until(() => far.redis.lindex(QUEUE, 0))).Name).toBe("later");
    expect(await w.app.cancel("canceled")).toMatchObject({ withdrawn: 1, running: 0 });
  });

  test("that is full still gives back what is cancelled, from its queue and from the outbox", async () => {
    const far = await startRedis();
    const w = await world({ targets: { far: { broker: far.url } } });
    await w.app.send(toFar, { code: "queued" });
    await until(() => far.redis.llen(QUEUE));
    await far.redis.config("SET", "maxmemory", "1");
    await w.app.scheduleMany(["waiting", "kept"].map((code) => ({ code, run: toFar })));
    await until(async () => (await w.latest("waiting")) && w.latest("kept"));
    for (const code of ["queued", "waiting"])
      expect(await w.app.cancel(code)).toEqual({ found: true, withdrawn: 1, running: 0 });
    await far.redis.config("SET", "maxmemory", "0");
    await until(() => far.redis.llen(QUEUE));
    const codes = (await far.redis.lrange(QUEUE, 0, -1)).map((text) => JSON.parse(text).Headers.carillon_code);
    expect(codes).toEqual(["kept"]);
  });

  test("serves two stores of the same namespace, and each gets its own receipts", async () => {
    const far = await startRedis();
    const options = { targets: { far: { broker: far.url } } };
    const stores = [await world(options), await world(options)];
    await stores[0].app.worker({ target: "far", tasks: arithmetic }).start();
    const results = range(200).map((n) => stores[n % 2].run(task("add", [n], { target: "far" })));
    expect(await Promise.all(results)).toEqual(range(200));
  });

  test("gets the messages of a store that has restarted with an earlier clock and without its outbox", async () => {
    const far = await startRedis();
    const w = await world({ targets: { far: { broker: far.url } } });
    await w.app.send(toFar);
    await until(() => far.redis.llen(QUEUE));
    const [outbox] = await w.redis.keys(keys.outbox("*"));
    await until(async () => (await w.redis.xlen(outbox)) === 0);
    await w.redis.call("xsetid", outbox, `${(await w.now()) + 3_600_000}-0`);
    await w.app.send(toFar);
    await until(async () => (await far.redis.llen(QUEUE)) === 2);
    await w.redis.del(outbox);
    await w.redis.client("KILL", "TYPE", "normal");
    await w.app.send(toFar, { code: "after" });
    await until(async () => (await far.redis.llen(QUEUE)) === 3);
    expect(JSON.parse(await far.redis.lindex(QUEUE, 2)).Headers.carillon_code).toBe("after");
  });
});

describe("on a Cluster", () => {
  test("a queue of the wrong type is set aside, and stops neither other timers nor its own cancel", async () => {
    const w = await setUp("cluster", "vecna", { shards: 1 });
    await w.app.worker({ tasks: arithmetic }).start();
    await w.redis.set("broken", "text");
    await w.app.scheduleMany([
      { code: "times out", run: task("a", [], { queue: "broken", timeout: 200 }) },
      { code: "canceled", run: task("b", [], { queue: "broken" }) },
      { code: "kept", run: task("c", [], { queue: "broken" }) },
    ]);
    await expect(w.app.result("times out")).rejects.toThrow("no worker took it");
    expect(await w.run(task("add", [1], { delay: 50 }))).toBe(1);
    expect(await w.app.cancel("canceled")).toMatchObject({ found: true, running: 0 });
    expect((await w.app.status()).setAside).toMatchObject([{ kind: "queue", name: "broken" }]);
    await w.redis.del("broken");
    await until(() => w.redis.llen("broken"));
    expect((await w.redis.lrange("broken", 0, -1)).map((text) => JSON.parse(text).Name)).toEqual(["c"]);
  });

  test("delayed tasks are each queued once, on full nodes and when their mover has died halfway", async () => {
    const w = await setUp("cluster");
    const message = (id) => JSON.stringify({ ID: id, Name: "add", RoutingKey: "go" });
    const ids = range(20).map((n) => `task-${10 + n}`);
    await w.redis.zadd("delayed_tasks", ...ids.flatMap((id) => [1, message(id)]));
    await w.redis.hset(queueKeys("delayed_tasks").moving, "taken", message("left behind"));
    const workers = [await w.connect(), await w.connect()].map((app) => app.worker({ tasks: arithmetic }));
    for (const { redis } of w.servers) await redis.config("SET", "maxmemory", "1");
    for (const worker of workers) await worker.start();
    await until(
      async () =>
        !(await w.redis.exists("delayed_tasks")) && !(await w.redis.exists(queueKeys("delayed_tasks").moving)),
    );
    expect((await w.redis.lrange("go", 0, -1)).map((text) => JSON.parse(text).ID).sort()).toEqual([
      "left behind",
      ...ids,
    ]);
  });
});

describe("an ACL user", () => {
  const RULES = ["~carillon:*", "resetchannels", "&carillon:*", "+@all", "-@dangerous", "+info"];
  const STATES = {
    vecna: ["~vecna_tasks", "~????????????????????????-*", "~delayed_tasks*", "~vecna_lock_*", "~"],
    machinery: ["~machinery_tasks", "~????????????????????????-*", "~delayed_tasks*"],
    celery: ["~celery*", "~_kombu.binding.*", "&celery-task-meta-*", "&*celery.pidbox"],
  };

  test.each(Object.keys(STATES))(
    "with the rules of the docs works on %s, and a forbidden queue waits alone",
    async (protocol) => {
      const w = await world({ lead: false });
      await w.redis.call("acl", "setuser", "u", "on", ">p", ...RULES, ...STATES[protocol]);
      const app = await w.connect({ broker: `redis://u:p@127.0.0.1:${w.port}`, protocol });
      await app.scheduler().start();
      const hang = (_, { signal }) => once(signal, "abort");
      await app.worker({ tasks: { ...arithmetic, hang } }).start();
      await app.send(task("hang"), { code: "running" });
      await until(async () => (await app.runs("running"))[0]?.state === "STARTED");
      expect(await app.cancel("running")).toMatchObject({ running: 1 });
      expect(await w.redis.call("acl", "log")).toEqual([]);

      await app.send(task("a", [], { queue: "typo" }));
      expect(await app.result((await app.send(chain(add(1), add(2)))).code)).toBe(3);
      expect((await app.status()).setAside).toMatchObject([{ name: "typo", reason: expect.stringContaining("ACL") }]);
      await w.redis.call("acl", "setuser", "u", "~typo");
      await w.depth(1, "typo");
    },
  );
});
