// Fills a store through the released commit, upgrades it, and prints how long that took and its longest pause. Build first.
// node bench/upgrade.js [schedules, by default 1,000,000] [ended runs, by default none]
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { Worker } from "node:worker_threads";
import { Redis } from "ioredis";
import { Carillon } from "../dist/index.js";
import { shardKeys } from "../dist/store/keys.js";
import { importRelease, whyNoRelease } from "../test/upgrade/release.js";
import { startRedis } from "./redis.js";

const AT_A_TIME = 10_000;
const [schedules = 1_000_000, ended = 0] = process.argv.slice(2).map(Number);
if (![schedules, ended].every((count) => Number.isInteger(count) && count >= 0) || schedules + ended === 0)
  throw new Error("usage: node bench/upgrade.js [schedules] [ended runs]");
if (whyNoRelease()) throw new Error(whyNoRelease());

const server = await startRedis({ hasAppendOnlyFile: false });
const redis = new Redis(server.url, { protocol: 2 });
const quiet = { debug() {}, info() {}, warn() {}, error: (fields, message) => console.error(message, fields) };
const options = { broker: server.url, logger: quiet };
const { meta, codes } = shardKeys("default", 0);

async function until(check) {
  while (!(await check())) await sleep(10);
}

async function register(old, count, scheduleOf) {
  for (let done = 0; done < count; done += AT_A_TIME) {
    const length = Math.min(AT_A_TIME, count - done);
    await old.scheduleMany(Array.from({ length }, (_, index) => scheduleOf(done + index)));
  }
}

async function fill() {
  const old = await (await importRelease()).Carillon.connect(options);
  const run = (index) => ({ task: "remind", args: [index] });
  await old.scheduler().start();
  await old.worker({ tasks: { remind: () => "sent" }, concurrency: 200 }).start();
  await register(old, ended, (index) => ({ code: `ended:${index}`, run: run(index) }));
  await until(() => old.status().then((status) => status.schedules + status.steps === 0));
  await register(old, schedules, (index) => ({ code: `user:${index}`, in: 86_400_000 + index, run: run(index) }));
  await old.close();
}

/** Pings from a thread of its own, so that the scheduler's work in this one does not count as waiting. */
async function startPinging() {
  const thread = new Worker(new URL("pinger.js", import.meta.url), { workerData: server.url });
  await once(thread, "message");
  return async () => {
    thread.postMessage("stop");
    return (await once(thread, "message"))[0];
  };
}

const usedMemory = async () => Math.round(/^used_memory:(\d+)/m.exec(await redis.info("memory"))[1] / 2 ** 20);

await fill();
const memoryBefore = await usedMemory();
await redis.config("SET", "slowlog-log-slower-than", 1000, "slowlog-max-len", 1_000_000);
await redis.slowlog("RESET");
const app = await Carillon.connect(options);
const stopPinging = await startPinging();
const began = performance.now();
await app.scheduler().start();
const leading = performance.now() - began;
await until(async () => (await redis.hget(meta, "format")) === "2");
const took = performance.now() - began;
const longestPing = await stopPinging();
const slowest = (await redis.slowlog("GET", 1_000_000)).reduce((most, [, , time]) => Math.max(most, time), 1000);
await redis.slowlog("RESET");

const indexed = await redis.zcard(codes);
if (indexed !== schedules) throw new Error(`the index has ${indexed} of ${schedules} schedules`);
console.table({
  schedules,
  "ended runs": ended,
  "until the new scheduler leads, ms": Math.round(leading),
  "upgrade, s": Math.round(took / 100) / 10,
  "longest command, ms": Math.round(slowest / 100) / 10,
  "longest ping, ms": Math.round(longestPing * 10) / 10,
  "memory before, MiB": memoryBefore,
  "memory after, MiB": await usedMemory(),
});
await app.close();
redis.disconnect();
await server.stop();
