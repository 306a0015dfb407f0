// Reads what Redis and this process have used.
import { now } from "./pacing.js";

export async function info(redis, section) {
  const lines = (await redis.info(section)).split("\r\n").filter((line) => line.includes(":"));
  return Object.fromEntries(lines.map((line) => line.split(":")));
}

/** Bytes in use, without the connections' buffers and the append-only file's. */
export async function redisMemory(redis) {
  const memory = await info(redis, "memory");
  // INFO's own figure for the connections lags by up to a second.
  const clients = [...(await redis.client("LIST")).matchAll(/tot-mem=(\d+)/g)];
  return clients.reduce((rest, [, bytes]) => rest - bytes, memory.used_memory - memory.mem_aof_buffer);
}

export async function redisCpuSeconds(redis) {
  const cpu = await info(redis, "cpu");
  return Number(cpu.used_cpu_user) + Number(cpu.used_cpu_sys);
}

/** Gives a function that reads the time, and the CPU time of Redis and of this process, since the call. */
export async function startMeter(redis) {
  const redisBefore = await redisCpuSeconds(redis);
  const nodeBefore = process.cpuUsage();
  const startedAt = now();
  return async () => {
    const ms = now() - startedAt;
    const { user, system } = process.cpuUsage(nodeBefore);
    return { ms, nodeCpuSeconds: (user + system) / 1e6, redisCpuSeconds: (await redisCpuSeconds(redis)) - redisBefore };
  };
}
