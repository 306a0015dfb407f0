import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import keySlot from "cluster-key-slot";
import { describe, expect, test } from "vitest";
import { Carillon, chain, task } from "../../src/index.js";
import { makeCertificate } from "../support/certificates.js";
import { carillon } from "../support/command.js";
import { startProxy } from "../support/proxy.js";
import { DURABLE, startRedis, temporaryFolder, testPort } from "../support/redis.js";
import { setUp } from "../support/set-ups.js";
import { collect, range, until } from "../support/wait.js";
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
});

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
      const sizes = await Promise.all((await redis.keys("carillon:*:schedules")).map((key) => redis.hlen(key)));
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

test.each(["Sentinel", "Cluster"])("%s works with TLS and an ACL user", async (kind) => {
  const [{ tls, serverArgs }, port, sentinelPort] = [await makeCertificate(), await testPort(), await testPort()];
  const user = ["--user", "ada", "on", ">hers", "~*", "&*", "+@all"];
  const cluster = ["--cluster-enabled", "yes", "--tls-cluster", "yes", "--cluster-announce-ip", "127.0.0.1"];
  const server = await startRedis(
    ["--tls-port", String(port), ...serverArgs, ...user, ...(kind === "Cluster" ? cluster : [])],
    { password: "root" },
  );
  const options = { broker: `rediss://ada:hers@127.0.0.1:${port}`, tls, redis: { clusterEnabled: true } };
  if (kind === "Cluster") {
    await server.redis.call("cluster", ["addslots", ...range(16_384)]);
    await until(async () => (await server.redis.cluster("INFO")).includes("cluster_state:ok"));
  } else {
    const configFile = (folder) => {
      writeFileSync(
        join(folder, "sentinel.conf"),
        `sentinel monitor main 127.0.0.1 ${port} 1\nsentinel auth-pass main root\n`,
      );
      return join(folder, "sentinel.conf");
    };
    await startRedis(["--tls-port", String(sentinelPort), "--tls-replication", "yes", ...serverArgs, "--sentinel"], {
      configFile,
      password: "watch",
    });
    Object.assign(options, {
      broker: `rediss://ada:hers@127.0.0.1:${sentinelPort}`,
      redis: { masterName: "main", sentinelPassword: "watch" },
    });
  }
  await expect(Carillon.connect({ ...options, broker: options.broker.replace("hers", "wrong") })).rejects.toThrow(
    "WRONGPASS",
  );
  const app = await Carillon.connect(options);
  await Promise.all([app.scheduler().start(), app.worker({ tasks: arithmetic }).start()]);
  expect(await app.result((await app.send(add(1, 2))).code).finally(() => app.close())).toBe(3);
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
    keys.open("x"),
  );
  expect(new Set(counts).size).toBe(1);
  await w.redis.config("SET", "maxmemory", "0");
  await w.depth(counts[0] + 5);
  const sent = (await w.queued()).map(({ Headers }) => Date.parse(Headers.carillon_scheduled_at));
  expect(sent).toEqual(sent.map((_, index) => sent[0] + index * 20));
});

test("what export writes, applied with another number of shards, goes on where it stood", async () => {
  const [w, cwd] = [await world(), temporaryFolder()];
  const backoff = { type: "linear", delay: "90s", jitter: 0.5 };
  await w.app.scheduleMany([
    {
      code: "007",
      cron: "0 6 29 2 *",
      timezone: "Europe/Berlin",
      jitter: "1m",
      overlap: "skip",
      run: task("a", [185135722552891243n, { type: "float64", value: 2 }], { retries: 2, backoff, timeout: 500 }),
    },
    { code: "grid", every: "7h", limit: 3, run: add(1) },
    { code: "once", in: "2d", run: add(2) },
    { code: "paused", every: "1h", run: add(3) },
  ]);
  await w.app.pause("paused");
  await w.rewind("grid", await w.now());
  await w.depth(1);
  writeFileSync(join(cwd, "all.yml"), (await carillon(["export", "--broker", w.url]).ended).stdout);
  const env = { CARILLON_NAMESPACE: "new", CARILLON_SHARDS: "4" };
  expect((await carillon(["apply", "all.yml", "--broker", w.url], { cwd, env }).ended).stdout).toContain("4 created");
  const copy = await w.connect({ namespace: "new" });
  for (const { code, next, run, paused } of await collect(w.app.list())) {
    const copied = await copy.get(code);
    expect([code, copied.next, copied.run, Boolean(copied.paused)]).toEqual([code, next, run, Boolean(paused)]);
  }
  expect([await copy.get("007"), (await copy.get("grid")).limit]).toEqual([await w.app.get("007"), 2]);
  writeFileSync(join(cwd, "cut.yml"), readFileSync(join(cwd, "all.yml"), "utf8").split("\n").slice(0, 3).join("\n"));
  expect((await carillon(["apply", "cut.yml", "--broker", w.url], { cwd, env }).ended).status).toBe(2);
});
