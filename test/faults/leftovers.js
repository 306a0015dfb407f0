// For whoever has to explain a violation: where work still lies when a case is over.
import { WORK } from "./queues.js";

const PLACES = new RegExp(`:(?:held|outbox|receipts|leader|workers|dead)\\b|${WORK}$`);
const SIZE = { list: "llen", hash: "hlen", stream: "xlen", zset: "zcard", string: "get" };

/** A line for each key that holds messages or receipts, or that names a leader or the workers. */
export async function leftovers(servers) {
  const lines = [];
  for (const { redis, port } of servers) {
    for (const key of (await redis.keys("*")).filter((name) => PLACES.test(name))) {
      const size = await redis[SIZE[await redis.type(key)] ?? "exists"](key);
      if (size) lines.push(`${key} on ${port}: ${size}`);
    }
  }
  return lines;
}
