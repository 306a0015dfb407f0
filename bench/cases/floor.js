// The least that a hand-over can cost: a bare Lua loop that moves due items to a list and leaves a record of each.
import { startMeter } from "../meter.js";
import { FLOOR_BATCH } from "../method.js";
import { inBulk } from "../pacing.js";
import { checkEachOnce } from "./tally.js";

const MOVE = `
local codes = redis.call("ZRANGEBYSCORE", KEYS[1], "-inf", ARGV[1], "LIMIT", 0, ARGV[2])
if #codes == 0 then return 0 end
local items = redis.call("HMGET", KEYS[2], unpack(codes))
redis.call("RPUSH", KEYS[3], unpack(items))
for i, code in ipairs(codes) do redis.call("SET", "record:" .. code, items[i], "EX", 3600) end
redis.call("HDEL", KEYS[2], unpack(codes))
redis.call("ZREM", KEYS[1], unpack(codes))
return #codes`;

export async function floor({ redis, count, codeOf }) {
  const at = Date.now();
  const item = (index) => [codeOf(index), JSON.stringify({ task: "noop", args: [index, "a"] })];
  await inBulk(count, item, (items) => {
    const scored = items.flatMap(([code]) => [at, code]);
    return Promise.all([redis.hset("items", items.flat()), redis.zadd("due", scored)]);
  });
  const script = await redis.script("LOAD", MOVE);
  const read = await startMeter(redis);
  let moved = 1;
  while (moved > 0) moved = await redis.evalsha(script, 3, "due", "items", "queue", at, FLOOR_BATCH);
  const used = await read();
  const indexes = (await redis.lrange("queue", 0, -1)).map((text) => JSON.parse(text).args[0]);
  checkEachOnce(indexes, count, "were queued");
  return { ...used, rate: (count / used.ms) * 1000 };
}
