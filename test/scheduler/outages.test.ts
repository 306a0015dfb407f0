import { describe, expect, test } from "vitest";
import { Carillon, chain, task } from "../../src/index.js";
import { HAND_OVER, RECEIPTS_COMMIT } from "../support/commits.js";
import { startProxy } from "../support/proxy.js";
import { DURABLE, startRedis, testPort } from "../support/redis.js";
import { collect, until } from "../support/wait.js";
import { add, arithmetic, keys, QUEUE, valuesOf, world } from "../support/world.js";

async function behindProxy(options) {
  const w = await world({ lead: false });
  const proxy = await startProxy(w.port);
  const remote = await w.connect({ broker: proxy.url, ...options });
  return { ...w, proxy, remote, remoteScheduler: remote.scheduler() };
}

describe("leadership", () => {
  test("one scheduler leads, and a clean stop hands on without waiting for the lease", async () => {
    const w = await world({ lease: "1h" });
    const standby = (await w.connect()).scheduler();
    await standby.start();
    expect([w.scheduler.isLeader, standby.isLeader]).toEqual([true, false]);
    await w.scheduler.stop();
    await until(() => standby.isLeader);
    expect([w.scheduler.isLeader, (await w.app.status()).leader.term]).toEqual([false, 2]);
  });

  test("a leader whose lock is deleted steps down and campaigns again", async () => {
    const w = await world({ tasks: arithmetic });
    await w.redis.del(keys.lock);
    await w.log.seen(/lost leadership/);
    expect(await w.run(add(1, 1))).toBe(2);
    expect((await w.app.status()).leader.term).toBeGreaterThan(1);
  });

  test("a frozen leader's commit is refused for its term alone, and the new lease is untouched", async () => {
    const w = await behindProxy({ lease: "1h", redis: { readTimeout: 60 } });
    await w.remoteScheduler.start();
    const holding = w.proxy.hold(HAND_OVER);
    await w.app.send(add(1), { code: "x" });
    const release = await holding;
    // Another scheduler takes a term and has not yet committed anything, so the revision still stands.
    await w.redis.set(keys.lock, "theirs");
    await w.redis.hset(keys.meta, "fence", "2 another");
    await release();
    await w.log.seen(/lost leadership/);
    expect([await w.queued(), await w.redis.get(keys.lock), await w.redis.hget(keys.meta, "fence")]).toEqual([
      [],
      "theirs",
      "2 another",
    ]);
  });

  test("two schedulers that each hold a lock of their own still send each occurrence once", async () => {
    const w = await world({ lead: false, lease: 300 });
    for (const db of [1, 2]) await (await w.connect({ lock: `${w.url}/${db}` })).scheduler().start();
    const { next } = await w.app.schedule({ every: 5, run: add(1) });
    await w.depth(200);
    const sent = (await w.queued()).map((message) => Date.parse(message.Headers.carillon_scheduled_at));
    expect(sent).toEqual(sent.map((_, index) => Number(next) + index * 5));
    expect(await w.redis.exists(keys.lock)).toBe(0);
    expect(Number(await w.redis.hget(keys.meta, "term"))).toBeGreaterThan(2);
  });

  test("starting or stopping twice, or stopping first, is harmless", async () => {
    const w = await world({ lead: false });
    await w.scheduler.stop();
    await Promise.all([w.scheduler.start(), w.scheduler.start()]);
    expect((await w.app.status()).leader.term).toBe(1);
    await Promise.all([w.scheduler.stop(), w.scheduler.stop(), w.scheduler.start()]);
    expect([w.scheduler.isLeader, (await w.app.status()).leader.term]).toEqual([true, 2]);
  });
});

describe("a lost reply", () => {
  test.each([
    ["a hand-over", HAND_OVER],
    ["a receipt's commit", RECEIPTS_COMMIT],
  ])("to %s doubles nothing", async (_, pattern) => {
    const w = await behindProxy();
    await w.remoteScheduler.start();
    const dropped = w.proxy.dropReplyTo(pattern);
    await w.app.send(chain(task("a"), task("b")));
    await w.succeed(await w.take(), 1);
    await dropped;
    await w.caughtUp();
    expect((await w.queued()).map(({ Name }) => Name)).toEqual(["b"]);
  });

  test.each(["send", "schedule"])("to %s gives one message", async (call) => {
    const w = await behindProxy();
    await w.scheduler.start();
    const dropped = w.proxy.dropReplyTo(/"task":"a"/);
    await (call === "send" ? w.remote.send(task("a")) : w.remote.schedule({ code: "x", in: 1, run: task("a") }));
    await dropped;
    await w.caughtUp((await w.now()) + 5);
    expect(await w.queued()).toHaveLength(1);
  });

  test("a registration that reaches Redis late does not undo a cancel", async () => {
    const w = await behindProxy({ redis: { readTimeout: "300ms" } });
    const schedule = { code: "x", every: "1h", run: task("a") };
    await w.app.schedule({ ...schedule, code: "loads the script" });
    const holding = w.proxy.hold(/"task":"a"/);
    await w.remote.schedule(schedule).catch(() => w.remote.schedule(schedule));
    await w.app.cancel("x");
    await (await holding)();
    expect(await w.app.get("x")).toBeUndefined();
  });
});

describe("Redis", () => {
  test("on a silent link calls fail and the leader steps down; work then resumes unaided", async () => {
    const w = await behindProxy({ redis: { readTimeout: "500ms" }, lease: 500 });
    await w.remoteScheduler.start();
    w.proxy.silence(true);
    await expect(w.remote.get("x")).rejects.toMatchObject({ code: "UNAVAILABLE" });
    await until(() => !w.remoteScheduler.isLeader);
    await w.app.send(add(1));
    w.proxy.silence(false);
    expect(valuesOf(await w.take())).toEqual([1]);
  });

  test("after READONLY from inside a script, it reconnects and goes on", async () => {
    const w = await world({ tasks: arithmetic, redis: { readTimeout: 30 } });
    const primary = await startRedis(["--repl-diskless-sync-delay", "3600"]);
    await w.redis.replicaof("127.0.0.1", primary.port);
    const sending = w.run(add(1, 1));
    await w.log.seen(/lost the connection/);
    await w.redis.replicaof("NO", "ONE");
    expect(await sending).toBe(2);
  });

  test("flushed scripts are loaded again", async () => {
    const w = await world();
    for (const value of [1, 2]) {
      await w.redis.script("FLUSH");
      await w.app.send(add(value));
      await w.caughtUp();
    }
    expect((await w.queued()).map(valuesOf)).toEqual([[1], [2]]);
  });

  test("a run goes on after Redis is killed and restarts from its append-only file", async () => {
    const w = await world({ redisArgs: DURABLE });
    const { code } = await w.app.send(chain(add(1), add(2)));
    const first = await w.take();
    await w.restart();
    await w.succeed(first, 1);
    await w.succeed(await w.take(), 3);
    expect(await w.app.result(code)).toBe(3);
  });

  test("eviction and a lack of persistence are warned of at start-up", async () => {
    const warnings = async (redisArgs) =>
      (await world({ redisArgs })).log.lines.filter(({ level }) => level === "warn").map(({ message }) => message);
    expect(await warnings(["--maxmemory-policy", "allkeys-lru"])).toEqual([
      expect.stringContaining("allkeys-lru"),
      expect.stringContaining("appendonly"),
    ]);
    expect(await warnings(DURABLE)).toEqual([]);
  });

  test("connecting fails clearly when nothing listens, or the database does not exist", async () => {
    const broker = `redis://127.0.0.1:${await testPort()}`;
    await expect(Carillon.connect({ broker, redis: { readTimeout: "200ms" } })).rejects.toThrow(
      /not available: .*ECONNREFUSED/,
    );
    const { url } = await startRedis();
    await expect(Carillon.connect({ broker: `${url}/99` })).rejects.toThrow(/refused: .*DB index is out of range/);
  });

  test("data of a newer format is refused untouched", async () => {
    const w = await world({ lead: false });
    await w.redis.hset(keys.meta, "format", "3");
    await expect(w.connect()).rejects.toMatchObject({ code: "INCOMPATIBLE_STORE" });
    await expect(w.app.send(add(1))).rejects.toMatchObject({ code: "INCOMPATIBLE_STORE" });
    expect([await w.redis.dbsize(), await w.redis.hgetall(keys.meta)]).toEqual([1, { format: "3" }]);
  });
});

describe("one bad item hurts only itself", () => {
  const asideOf = async (w) => (await w.app.status()).setAside.map(({ kind, name }) => `${kind} ${name}`).sort();

  test("damaged schedules are logged, counted and listed, and can be mended or cancelled", async () => {
    const w = await world({ lead: false });
    const codes = ["lost", "corrupt", "hollow", "sound"];
    await w.app.scheduleMany(codes.map((code) => ({ code, run: task(code) })));
    await w.redis.hdel(keys.schedules, "lost");
    await w.redis.hset(keys.schedules, "corrupt", Buffer.from([0xff, 10, 0]), "hollow", '7\n\n\n\n{}\n{"chain":[]}');
    expect((await collect(w.app.list())).map(({ code }) => code)).toContain("sound");
    await w.scheduler.start();
    await w.caughtUp();
    expect((await w.queued()).map(({ Name }) => Name)).toEqual(["sound"]);
    expect([await asideOf(w), (await w.app.status()).setAsideCount]).toEqual([
      ["schedule corrupt", "schedule hollow", "schedule lost"],
      3,
    ]);
    expect(w.log.lines.filter(({ level }) => level === "error")).toHaveLength(3);
    await w.app.schedule({ code: "corrupt", run: task("mended") });
    for (const code of ["lost", "hollow"]) expect((await w.app.cancel(code)).found).toBe(true);
    await w.depth(2);
    expect(await asideOf(w)).toEqual([]);
  });

  test.each(['{"triggers":{}}', '{"triggers":[null]}', '{"backfills":7}'])(
    "so is one whose state is %s",
    async (state) => {
      const w = await world({ lead: false });
      await w.app.scheduleMany(["odd", "sound"].map((code) => ({ code, run: task(code) })));
      const record = await w.redis.hget(keys.schedules, "odd");
      await w.redis.hset(keys.schedules, "odd", record.replace(/\n[^\n]*/, `\n${state}`));
      await w.scheduler.start();
      await w.caughtUp();
      expect([(await w.queued()).map(({ Name }) => Name), await asideOf(w)]).toEqual([["sound"], ["schedule odd"]]);
    },
  );

  test("a step whose queue is not a list is kept and reported, and sent once the key is mended", async () => {
    const w = await world({ lead: false });
    await w.redis.set("broken", "text");
    await w.app.scheduleMany([{ run: task("kept", [], { queue: "broken" }) }, { run: task("other") }]);
    await w.scheduler.start();
    expect((await w.take()).Name).toBe("other");
    expect(await asideOf(w)).toEqual(["queue broken"]);
    await w.scheduler.stop();
    await w.redis.del("broken");
    await w.scheduler.start();
    expect((await w.take("broken")).Name).toBe("kept");
    await w.caughtUp();
    expect([await asideOf(w), await w.redis.exists("broken", QUEUE)]).toEqual([[], 0]);
  });

  test("unreadable receipts and a damaged run do not hold up the others", async () => {
    const w = await world();
    await w.app.scheduleMany(["damaged", "sound"].map((code) => ({ code, run: task(code) })));
    const [damaged, sound] = [await w.take(), await w.take()];
    await w.scheduler.stop();
    const [runId] = damaged.ID.split("-");
    await w.redis.hset(keys.runs, runId, '1\n"damaged"\n[{\n{');
    await w.redis.rpush(keys.receipts("go"), "not JSON", "[]", '{"Name":"carillon.ok"}');
    await w.succeed(damaged, 1);
    await w.succeed(sound, 2);
    await w.scheduler.start();
    expect(await w.app.result("sound")).toBe(2);
    await expect(w.app.result("damaged")).rejects.toThrow("is damaged");
    expect(await asideOf(w)).toEqual([`receipt ${keys.receipts("go")}`, `run ${runId}`]);
  });
});
