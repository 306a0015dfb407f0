import keySlot from "cluster-key-slot";
import { describe, expect, onTestFinished, test } from "vitest";
import { Carillon, chain, group } from "../../src/index.js";
import { carillon } from "../support/command.js";
import { DURABLE } from "../support/redis.js";
import { setUp } from "../support/set-ups.js";
import { startCluster } from "../support/topologies.js";
import { range, until } from "../support/wait.js";
import { add, arithmetic, keys, QUEUE, world } from "../support/world.js";

describe("shards", () => {
  test("are shared evenly among the schedulers and over a Cluster's nodes, and all go to the one that is left", async () => {
    const w = await setUp("cluster", "vecna", { lease: 900 });
    const others = [];
    for (const _ of range(2)) others.push((await w.connect()).scheduler());
    await Promise.all(others.map((scheduler) => scheduler.start()));
    const shares = async () =>
      Object.values(
        (await w.app.status()).shards.reduce(
          (counts, { leader }) => Object.assign(counts, { [leader?.name]: (counts[leader?.name] ?? 0) + 1 }),
          {},
        ),
      ).join();
    await until(async () => (await shares()) === "2,2,2");
    await w.app.scheduleMany(range(600).map((n) => ({ code: `s${n}`, in: "1h", run: add(n) })));
    for (const { redis } of w.servers) {
      const sizes = await Promise.all((await redis.keys("carillon:*:records")).map((key) => redis.hlen(key)));
      expect(sizes.map((size) => size > 60)).toEqual([true, true]);
    }
    await Promise.all(others.map((scheduler) => scheduler.stop()));
    await until(async () => (await shares()) === "6" && (await w.app.status()).leader);
  });

  test("a process with another number refuses to start, and one with none takes the stored one", async () => {
    const w = await world({ lead: false });
    await (await w.connect({ shards: 4 })).schedule({ code: "x", in: "1h", run: add(1) });
    const { status, stderr } = await carillon(["serve", "--broker", w.url], { env: { CARILLON_SHARDS: "2" } }).ended;
    expect([status, stderr]).toEqual([
      1,
      expect.stringContaining("this namespace has 4 shards, and this process would use 2"),
    ]);
    await expect(w.app.cancel("x")).rejects.toMatchObject({ code: "INCOMPATIBLE_STORE" });
    expect((await (await w.connect()).cancel("x")).found).toBe(true);
  });

  test("while its slot is half moved a shard takes no write, and afterwards it is whole", async () => {
    const w = await setUp("cluster", "vecna", { shards: 1, redis: { readTimeout: "500ms" } });
    await w.app.scheduleMany(range(20).map((n) => ({ code: `s${n}`, run: chain(add(n), add(1)) })));
    await until(async () => (await w.redis.llen(QUEUE)) === 20);
    let tries = 0;
    const meanwhile = async () =>
      tries++ > 0 || expect(w.app.send(add(1), { code: "new" })).rejects.toMatchObject({ code: "UNAVAILABLE" });
    await w.moveSlot(keySlot(keys.base), { batch: 10, meanwhile });
    await w.app.worker({ tasks: arithmetic }).start();
    expect([await Promise.all(range(20).map((n) => w.app.result(`s${n}`))), await w.app.runs("new")]).toEqual([
      range(20).map((n) => n + 1),
      [],
    ]);
  });
});

test("a node that dies while a slot moves to it fails the call, and not the process", async () => {
  const cluster = await startCluster();
  const app = await Carillon.connect({ broker: cluster.url, redis: { readTimeout: "1s" } });
  onTestFinished(() => app.close());
  const slot = keySlot(keys.base);
  const from = await cluster.ownerOf(slot);
  const to = cluster.servers.find((server) => server !== from);
  await from.redis.cluster("SETSLOT", slot, "MIGRATING", to.id);
  await to.kill();
  // Vitest fails the run on any rejection that nobody handles.
  await expect(app.send(add(1))).rejects.toMatchObject({ code: "UNAVAILABLE" });
});

test("under Sentinel, work goes on after the primary is killed, and no write counts while there is no replica", async () => {
  const w = await setUp("sentinel");
  await w.app.send(chain(add(1), add(2)), { code: "x" });
  await w.failOver({ kill: true });
  await w.app.worker({ tasks: arithmetic }).start();
  expect(await w.app.result("x")).toBe(3);
  const [primary, impatient] = [
    await w.primary(),
    await w.connect({ redis: { ...w.options.redis, readTimeout: "1s" } }),
  ];
  await w.app.close();
  await w.servers.find((server) => server !== primary).kill();
  await expect(impatient.send(add(1))).rejects.toThrow("only 0 of 1 replicas");
});

test("a standby takes over from a killed leader without waiting for its lease", async () => {
  const w = await world({ lead: false, lease: "1h" });
  const leader = carillon(["serve", "--no-http", "--broker", w.url], { env: { CARILLON_LEASE: "1h" } });
  await leader.says(/leading/);
  await w.scheduler.start();
  await until(() => w.redis.hget(keys.meta, "lock"));
  await leader.stop("SIGKILL");
  await until(() => w.scheduler.isLeader);
  expect((await w.app.status()).leader.term).toBe(2);
});

test("on a full Redis nothing is half written, and work goes on when there is room", async () => {
  const w = await world({ redisArgs: DURABLE });
  await w.app.schedule({ code: "x", every: 20, run: chain(add(1), add(2)) });
  await w.depth(2);
  await w.redis.config("SET", "maxmemory", "1");
  await until(() => w.log.lines.some(({ error }) => error?.includes("is full (maxmemory)")));
  const counts = await w.redis.eval(
    'return { redis.call("LLEN", KEYS[1]), redis.call("ZCARD", KEYS[2]), redis.call("ZCARD", KEYS[3]) }',
    3,
    QUEUE,
    keys.timers,
    keys.unfinished,
  );
  expect(new Set(counts).size).toBe(1);
  await w.redis.config("SET", "maxmemory", "0");
  await w.depth(counts[0] + 5);
  const sent = (await w.queued()).map(({ Headers }) => Date.parse(Headers.carillon_scheduled_at));
  expect(sent).toEqual(sent.map((_, index) => sent[0] + index * 20));
});

test("on a Cluster, the first call of a process records every step that it cancels", async () => {
  const w = await setUp("cluster", "vecna", { shards: 1 });
  const { code } = await w.app.send(group(range(30).map((n) => add(n))));
  await until(async () => (await w.redis.llen(QUEUE)) === 30);
  expect(await (await w.connect()).cancel(code)).toMatchObject({ withdrawn: 30 });
  const [{ steps }] = await w.app.runs(code);
  const states = await Promise.all(steps.map(async ({ id }) => JSON.parse(await w.redis.get(id)).State));
  expect(new Set(states)).toEqual(new Set(["CANCELED"]));
});

test("on a Cluster, a cancel waits in line for a message that a Go worker holds", async () => {
  const w = await setUp("cluster", "vecna", { shards: 1 });
  const { code } = await w.app.send(add(1));
  await until(() => w.redis.lpop(QUEUE));
  await w.scheduler.stop();
  const { redis } = await w.ownerOf(keySlot(QUEUE));
  const monitor = await redis.monitor();
  onTestFinished(() => monitor.disconnect());
  const commands = new Map();
  monitor.on("monitor", (_, [name], client) => commands.set(client, [...(commands.get(client) ?? []), name]));
  await w.app.cancel(code);
  await redis.echo("last");
  await until(() => [...commands.values()].flat().includes("echo"));
  expect([...commands.values()].find((names) => names.includes("blmove")).join(" ")).toContain("blmove evalsha");
});
