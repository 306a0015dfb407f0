// A thread that pings a Redis every millisecond. It posts once when it is connected, and the longest wait when told to stop.
import { setTimeout as sleep } from "node:timers/promises";
import { parentPort, workerData } from "node:worker_threads";
import { Redis } from "ioredis";

const redis = new Redis(workerData, { protocol: 2 });
let [longest, isStopped] = [0, false];
parentPort.once("message", () => {
  isStopped = true;
});
await redis.ping();
parentPort.postMessage("ready");
while (!isStopped) {
  const sent = performance.now();
  await redis.ping();
  longest = Math.max(longest, performance.now() - sent);
  await sleep(1);
}
redis.disconnect();
parentPort.postMessage(longest);
