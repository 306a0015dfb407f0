// Limits how often Node workers start a task, across all of them.
import { Script } from "../redis/script.js";
import rateLua from "./rate.lua.js";
import type { Shard } from "./shard.js";

const RATE = new Script(rateLua, { starts: "key", max: "number", per: "number" }).returning<number>();

/** Counts a start of the task `name` and resolves to 0, or resolves to the milliseconds until a start is allowed. */
export function countStart(
  { connection, keys }: Shard,
  name: string,
  rate: { max: number; per: number },
): Promise<number> {
  return connection.once((redis) => RATE.run(redis, { starts: keys.rate(name), ...rate }));
}
