// Redis as a single server, under Sentinel and as a Cluster: on loopback, for tests and for plain scripts.
// Each function takes `{ onEnd, binary, args }`: a registrar of clean-ups, the server's binary, and more arguments for
// the servers that hold data. Inside a test the first two may be left out.
import { randomBytes, randomInt } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Cluster, Redis } from "ioredis";
import { freePort, LOOPBACK, startServer } from "../../dist/local/server-process.js";
import { range, until } from "./wait.js";

export const MASTER_NAME = "carillon";
const BUS_OFFSET = 10_000;
const SLOTS = 16_384;
const PATIENT = { protocol: 2, retryStrategy: () => 20, maxRetriesPerRequest: null };
const handedOut = new Set();

async function withDefaults({ onEnd, binary, args = [] }) {
  const vitest = onEnd && binary ? undefined : await import("vitest");
  return { onEnd: onEnd ?? vitest.onTestFinished, binary: binary ?? vitest.inject("redisBinary"), args };
}

/**
 * A free port whose Cluster bus port is free too, both below the range that outgoing connections are given, in a block
 * that belongs to this test process.
 */
async function reservePort({ onEnd }) {
  for (;;) {
    const port = 20_000 + (Number(process.env.VITEST_POOL_ID ?? 0) % 20) * 138 + randomInt(138);
    if (handedOut.has(port)) continue;
    handedOut.add(port);
    onEnd(() => void handedOut.delete(port));
    if ((await freePort(port)) === port && (await freePort(port + BUS_OFFSET)) === port + BUS_OFFSET) return port;
  }
}

function owned(client, { onEnd }) {
  client.on("error", () => {});
  onEnd(() => client.disconnect());
  return client;
}

/** `argsIn` is given the server's folder. `restart` takes further arguments. */
async function startProcess(context, port, argsIn) {
  const folder = mkdtempSync(join(tmpdir(), "carillon-"));
  const args = [...argsIn(folder), "--port", String(port), "--dir", folder];
  let starting;
  let hasEnded = false;
  const kill = async () => {
    const child = await starting?.catch(() => {});
    if (child?.exitCode === null && child.signalCode === null && child.kill("SIGKILL")) await once(child, "exit");
  };
  const restart = async (more = []) => {
    await kill();
    if (hasEnded) throw new Error("the server has been cleaned up");
    starting = startServer(context.binary, [...args, ...more]);
    await starting;
  };
  context.onEnd(async () => {
    hasEnded = true;
    await kill();
    rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  });
  await restart();
  const enableReadyCheck = !args.includes("--rename-command");
  const redis = owned(new Redis({ host: LOOPBACK, port, enableReadyCheck, ...PATIENT }), context);
  return { port, folder, redis, kill, restart };
}

async function startNode(context, more = []) {
  const durable = ["--save", "", "--appendonly", "yes", "--repl-diskless-sync-delay", "0"];
  return startProcess(context, await reservePort(context), () => [...durable, ...more, ...context.args]);
}

const urlOf = (servers) => `redis://${servers.map(({ port }) => `${LOOPBACK}:${port}`).join(",")}`;
const all = async (items, check) => (await Promise.all(items.map(check))).every(Boolean);

/** Resolves to `{ url, options, env, redis, servers }`, as the other two do. */
export async function startSingle(options = {}) {
  const server = await startNode(await withDefaults(options));
  const url = urlOf([server]);
  return { url, options: { broker: url }, env: { BROKER: url }, redis: server.redis, servers: [server] };
}

async function inSync(primary, replica) {
  const [ahead, behind] = await Promise.all([primary, replica].map(({ redis }) => redis.info("replication")));
  return /state=online/.test(ahead) && /master_link_status:up/.test(behind);
}

async function startSentinels(context, primary, replica) {
  const peers = [];
  for (const _ of range(3)) peers.push({ port: await reservePort(context), id: randomBytes(20).toString("hex") });
  // Told of each other and of the replica, they need not wait for the announcements that come every two seconds.
  const configOf = (self) => [
    `myid ${self.id}`,
    `monitor ${MASTER_NAME} ${LOOPBACK} ${primary.port} 2`,
    `down-after-milliseconds ${MASTER_NAME} 1000`,
    `failover-timeout ${MASTER_NAME} 1500`,
    `known-replica ${MASTER_NAME} ${LOOPBACK} ${replica.port}`,
    ...peers
      .filter((peer) => peer !== self)
      .map(({ port, id }) => `known-sentinel ${MASTER_NAME} ${LOOPBACK} ${port} ${id}`),
  ];
  const start = (self) =>
    startProcess(context, self.port, (folder) => {
      const file = join(folder, "sentinel.conf");
      const lines = configOf(self).map((line) => `sentinel ${line}\n`);
      writeFileSync(file, lines.join(""));
      return [file, "--sentinel"];
    });
  const sentinels = [];
  for (const peer of peers) sentinels.push(await start(peer));
  return sentinels;
}

/** A primary, a replica and three sentinels. Adds `sentinels`, `primary()` and `failOver()`. */
export async function startSentinel(options = {}) {
  const context = await withDefaults(options);
  const first = await startNode(context);
  const servers = [first, await startNode(context, ["--replicaof", LOOPBACK, String(first.port)])];
  await until(() => inSync(...servers));
  const sentinels = await startSentinels(context, ...servers);
  const ask = ({ redis }, what) => redis.call("sentinel", what, MASTER_NAME);
  const agreed = async () => {
    const named = await Promise.all(sentinels.map((sentinel) => ask(sentinel, "get-master-addr-by-name")));
    return servers.find((server) => named.every(([, port]) => Number(port) === server.port));
  };
  const seesReplica = async (sentinel) =>
    (await ask(sentinel, "replicas")).some((fields) => fields[fields.indexOf("flags") + 1] === "slave");
  const settled = () =>
    until(async () => {
      const primary = await agreed();
      const replica = servers.find((server) => server !== primary);
      return primary && (await inSync(primary, replica)) && (await all(sentinels, seesReplica)) && [primary, replica];
    });
  await settled();

  /**
   * Resolves when the old primary is back as a synced replica. Unless it is killed, it goes on taking writes for
   * `linger` ms after the switch, and is then demoted as the sentinels would demote it some ten seconds later.
   */
  async function failOver({ kill = false, linger = 300 } = {}) {
    const [old, next] = await settled();
    if (kill) await old.kill();
    await until(async () => {
      if ((await agreed()) === next) return true;
      // A refusal means that one is under way, or that the replica is not yet thought fit.
      if (!kill && (await old.redis.info("replication")).includes("state=online") && (await agreed()) === old)
        if ((await next.redis.role())[0] === "slave") await ask(sentinels[0], "failover").catch(() => {});
      return false;
    });
    if (kill) await old.restart(["--replicaof", LOOPBACK, String(next.port)]);
    else {
      await sleep(linger);
      const demotion = old.redis.multi().replicaof(LOOPBACK, next.port);
      await demotion.client("KILL", "TYPE", "normal").client("KILL", "TYPE", "pubsub").exec();
    }
    await settled();
  }

  const url = urlOf(sentinels);
  const addresses = sentinels.map(({ port }) => ({ host: LOOPBACK, port }));
  const client = new Redis({ ...PATIENT, sentinels: addresses, name: MASTER_NAME, sentinelRetryStrategy: () => 20 });
  return {
    url,
    options: { broker: url, redis: { masterName: MASTER_NAME } },
    env: { BROKER: url, REDIS_MASTER_NAME: MASTER_NAME },
    redis: owned(client, context),
    servers,
    sentinels,
    primary: () => until(agreed),
    failOver,
  };
}

/** Three primaries. Adds `ownerOf(slot)` and `moveSlot()`. */
export async function startCluster(options = {}) {
  const context = await withDefaults(options);
  const servers = [];
  for (const index of range(3)) {
    const server = await startNode(context, ["--cluster-enabled", "yes"]);
    const slots = range(SLOTS).filter((slot) => Math.floor((slot * 3) / SLOTS) === index);
    await server.redis.call("cluster", ["addslots", ...slots]);
    await server.redis.cluster("SET-CONFIG-EPOCH", index + 1);
    for (const { port } of servers) await server.redis.cluster("MEET", LOOPBACK, port);
    servers.push({ ...server, id: await server.redis.cluster("MYID") });
  }
  await until(() => all(servers, async ({ redis }) => (await redis.cluster("INFO")).includes("cluster_state:ok")));

  const ownerOf = (slot) =>
    until(async () => {
      const maps = await Promise.all(servers.map(({ redis }) => redis.cluster("SLOTS")));
      const ports = maps.map((map) => map.find(([from, to]) => from <= slot && slot <= to)?.[2][1]);
      return servers.find((server) => ports.every((port) => port === server.port));
    });

  /** Moves a slot to the next server, `batch` keys at a time, awaiting `meanwhile` after each batch. */
  async function moveSlot(slot, { batch = 100, meanwhile } = {}) {
    const from = await ownerOf(slot);
    const to = servers[(servers.indexOf(from) + 1) % servers.length];
    await to.redis.cluster("SETSLOT", slot, "IMPORTING", from.id);
    await from.redis.cluster("SETSLOT", slot, "MIGRATING", to.id);
    for (;;) {
      const keys = await from.redis.callBuffer("cluster", "getkeysinslot", slot, batch);
      if (keys.length === 0) break;
      await from.redis.call("migrate", [LOOPBACK, to.port, "", 0, 10_000, "KEYS", ...keys]);
      await meanwhile?.();
    }
    for (const { redis } of new Set([to, from, ...servers])) await redis.cluster("SETSLOT", slot, "NODE", to.id);
    await until(async () => (await ownerOf(slot)) === to);
  }

  const url = urlOf(servers);
  const addresses = servers.map(({ port }) => ({ host: LOOPBACK, port }));
  const redisOptions = { protocol: 2, enableReadyCheck: false };
  const client = new Cluster(addresses, { clusterRetryStrategy: () => 20, redisOptions });
  const redis = owned(client, context);
  await redis.ping();
  return { url, options: { broker: url }, env: { BROKER: url }, redis, servers, ownerOf, moveSlot };
}
