// Redis as hosted services offer it. Their limits are simulated on a real server: see support/hosted.js.
import { renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { Carillon, chain, chord, group, task } from "../../src/index.js";
import { carillon, ROOT } from "../support/command.js";
import { startArgumentLimit, startSlotted } from "../support/hosted.js";
import { DURABLE, startRedis, temporaryFolder } from "../support/redis.js";
import { startCluster, startSentinel, startSingle } from "../support/topologies.js";
import { range, recorder, until } from "../support/wait.js";
import { add, arithmetic, multiply, world } from "../support/world.js";

const TOPOLOGIES = { "one server": startSingle, Sentinel: startSentinel, "a Cluster": startCluster };

/** An app with a leader and a worker. */
async function serve(options) {
  const log = recorder();
  const app = await Carillon.connect({ logger: log, ...options });
  onTestFinished(() => app.close());
  await app.scheduler().start();
  await app.worker({ tasks: arithmetic, concurrency: 100 }).start();
  return { app, log, run: async (workflow) => app.result((await app.send(workflow)).code) };
}

async function doctor(broker, env) {
  const { status, stdout } = await carillon(["doctor", "--broker", broker, "--json"], { env }).ended;
  const failures = JSON.parse(stdout).filter(({ level }) => level === "failure");
  return { status, failures: failures.map(({ message }) => message).join("\n") };
}

describe("one endpoint that enforces slots", () => {
  test.each([
    ["vecna", {}],
    ["celery", { celery: { keyPrefix: "{celery}" } }],
  ])("runs and cancels on %s with no setting for it", async (protocol, more) => {
    const { url } = await startSlotted();
    const { app, log, run } = await serve({ broker: url, protocol, shards: 3, ...more });
    expect(await run(chain(add(1, 2), multiply(3), add(1, 0)))).toBe(10);
    const { code } = await app.send(
      group([task("a", [], { queue: "idle", priority: 5 }), task("b", [], { queue: "idle" })]),
    );
    await until(() => app.runs(code).then(([latest]) => latest));
    expect(await app.cancel(code)).toEqual({ found: true, withdrawn: 2, running: 0 });
    expect(log.lines.filter(({ level }) => level === "warn" || level === "error")).toEqual([]);
  });

  test("as a target and a result backend beside a plain store", async () => {
    const [w, { url, redis }] = [await world({ lead: false }), await startSlotted()];
    const { app, log, run } = await serve({ broker: w.url, resultBackend: url, targets: { far: { broker: url } } });
    await app.worker({ tasks: arithmetic, target: "far" }).start();
    expect(await run(chord([add(1), add(2), task("add", [3], { target: "far" })], add()))).toBe(6);
    expect(await redis.keys("????????????????????????-*")).toHaveLength(4);
    expect(log.lines.filter(({ error }) => error)).toEqual([]);
  });

  test("fails the doctor until Celery's prefix has a hash tag", async () => {
    const { url } = await startSlotted();
    await serve({ broker: url });
    const env = { CARILLON_PROTOCOL: "celery" };
    expect(await doctor(url, env)).toEqual({ status: 1, failures: expect.stringContaining("set celery.key_prefix") });
    expect(await doctor(url, { ...env, CARILLON_CELERY_KEY_PREFIX: "{celery}" })).toEqual({ status: 0, failures: "" });
  });

  test("that is one node of several fails the doctor, which names the setting", async () => {
    const { servers, options } = await startCluster();
    await serve(options);
    for (const { port } of servers) {
      const failures = expect.stringContaining("set redis.cluster_enabled: true");
      expect(await doctor(`redis://127.0.0.1:${port}`)).toEqual({ status: 1, failures });
    }
    const env = { REDIS_CLUSTER_ENABLED: "true" };
    expect(await doctor(`redis://127.0.0.1:${servers[0].port}`, env)).toEqual({ status: 0, failures: "" });
  });
});

test.each([
  ["a plain server", startSingle],
  ["slots", startSlotted],
])("no command has more than 3,999 arguments, with %s", async (_, start) => {
  const { servers } = await start();
  const { url, refused } = await startArgumentLimit(servers[0].port, 3999);
  const { app, run } = await serve({ broker: url });
  const texts = range(4500).map((n) => `${n} é☃😀\0${"x".repeat(n % 300)}`);
  const members = texts.map((text) => task("echo", [text]));
  const wide = group(range(4500).map((n) => task("a", [], { queue: `idle ${n % 5}` })));
  const at = new Date(Date.now() + 500);
  await app.scheduleMany(range(4500).map((n) => ({ code: `many ${n}`, at, run: task("a", [n], { queue: "idle" }) })));
  await app.send(wide, { code: "wide" });
  await until(async () => refused.length > 0 || (await app.runs("wide")).length > 0);
  expect(refused).toEqual([]);
  expect(await run(group(members))).toEqual(texts);
  await until(async () => (await app.waiting({ queue: "idle" })).depth === 4500);
  const replies = await Promise.all(["wide", ...range(4500).map((n) => `many ${n}`)].map((code) => app.cancel(code)));
  expect(replies.reduce((sum, { withdrawn }) => sum + withdrawn, 0)).toBe(9000);
  expect(refused).toEqual([]);
});

describe.each(Object.keys(TOPOLOGIES))("on %s", (name) => {
  test("a user without INFO works, with no warning", async () => {
    const { options, servers } = await TOPOLOGIES[name]();
    for (const { redis } of servers) await redis.acl("SETUSER", "u", "on", ">p", "~*", "&*", "+@all", "-info");
    const broker = options.broker.replace("//", "//u:p@");
    const env = { BROKER: broker, REDIS_MASTER_NAME: options.redis?.masterName };
    const service = carillon(["serve", "--no-http", "--worker", `${ROOT}examples/tasks.mjs`], { env });
    await service.says(/worker started/);
    const { run } = await serve({ ...options, broker });
    expect(await run(add(1, 2))).toBe(3);
    expect((await service.stop()).stderr).toBe("");
  });

  test.each(["file", "promise"])("a password from a %s can change", async (kind) => {
    const { options, servers } = await TOPOLOGIES[name]();
    const passwordFile = join(temporaryFolder(), "password");
    let password;
    const rotate = async (next) => {
      password = next;
      writeFileSync(`${passwordFile}.new`, `${next}\n`);
      renameSync(`${passwordFile}.new`, passwordFile);
      for (const { redis } of servers) {
        await redis.acl("SETUSER", "u", "on", "resetpass", `>${next}`, "~*", "&*", "+@all");
        await redis.client("KILL", "USER", "u");
      }
    };
    await rotate("first secret");
    const redis = { ...options.redis, ...(kind === "file" ? { passwordFile } : { password: async () => password }) };
    const { app, log, run } = await serve({ broker: options.broker.replace("//", "//u@"), redis });
    expect(await run(add(1))).toBe(1);
    expect(await Promise.all(servers.map((server) => server.redis.acl("LOG")))).toEqual(servers.map(() => []));
    await rotate("second secret");
    expect(await run(add(2))).toBe(2);
    await until(() => app.store.channels.isSubscribed(app.store.shards[0].keys.dueChannel));
    expect(JSON.stringify(log.lines)).not.toContain("secret");
  });
});

test.each([
  ["one server", startRedis],
  ["a Cluster", (args) => startCluster({ args })],
])("%s whose INFO is renamed works, and the doctor says what it cannot see", async (_, start) => {
  const { url, servers, redis } = await start(["--rename-command", "INFO", "HIDDEN_INFO"]);
  const { app, run } = await serve({ broker: url });
  expect(await run(chain(add(1, 2), multiply(2)))).toBe(6);
  await until(() => app.store.channels.isSubscribed(app.store.shards[0].keys.dueChannel));
  const { status, stdout } = await carillon(["doctor", "--broker", url]).ended;
  expect([status, stdout]).toEqual([0, expect.stringContaining("it refuses INFO")]);
  await expect((servers?.[0].redis ?? redis).info()).rejects.toThrow("unknown command");
});

test("a password function that fails, or gives no text, is named", async () => {
  const { url } = await startRedis([], { password: "secret" });
  const connect = (password) => Carillon.connect({ broker: url, redis: { password, readTimeout: "200ms" } });
  await expect(connect(() => Promise.reject(new Error("sealed")))).rejects.toThrow("redis.password failed: sealed");
  await expect(connect(() => undefined)).rejects.toThrow("redis.password: must return text");
  await expect(connect(() => "wrong")).rejects.toThrow("WRONGPASS");
  await (await connect(() => "secret")).close();
});

describe("a Redis that is down at the start", () => {
  const tasks = `${ROOT}examples/tasks.mjs`;
  const env = { REDIS_READ_TIMEOUT: "200ms" };

  test("is waited for by a worker and by a scheduler, until they are stopped", async () => {
    const w = await world({ lead: false, redisArgs: DURABLE });
    await w.kill();
    const [worker, scheduler, impatient] = [
      ["worker", tasks],
      ["serve", "--no-http"],
      ["worker", tasks],
    ].map((words) => carillon([...words, "--broker", w.url], { env }));
    for (const service of [worker, scheduler, impatient]) await service.says(/waiting for Redis/);
    expect((await impatient.stop()).status).toBe(0);
    await w.restart();
    expect(await w.run(add(1, 2))).toBe(3);
    expect(worker.stdout.match(/waiting for Redis/g)).toHaveLength(1);
  });

  test("is waited for when it is the worker's target", async () => {
    const far = await startRedis();
    const targets = { far: { broker: far.url } };
    const w = await world({ targets });
    await far.kill();
    const config = join(temporaryFolder(), "config.json");
    writeFileSync(config, JSON.stringify({ broker: w.url, targets }));
    const worker = carillon(["worker", tasks, "--config", config, "--target", "far"], { env });
    await worker.says(/waiting for Redis/);
    await far.restart();
    expect(await w.run(task("add", [1, 2], { target: "far" }))).toBe(3);
  });

  test("is not waited for if it refuses the password", async () => {
    const { url } = await startRedis([], { password: "secret" });
    const { status, stderr } = await carillon(["worker", tasks, "--broker", `${url.replace("//", "//:wrong@")}/1`])
      .ended;
    expect([status, stderr]).toEqual([1, expect.stringContaining("WRONGPASS")]);
  });
});

test("the doctor says when an ACL forbids the channels", async () => {
  const { redis, port } = await startRedis();
  await redis.acl("SETUSER", "u", "on", ">p", "~*", "resetchannels", "+@all");
  const { stdout } = await carillon(["doctor", "--broker", `redis://u:p@127.0.0.1:${port}`]).ended;
  expect(stdout).toMatch(/warning.*allow &carillon:\*/);
});
