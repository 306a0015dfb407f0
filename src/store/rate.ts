import { Script } from "./script.js";
import type { Shard } from "./shard.js";

const RATE = new Script<number>("rate");

/** Counts a start of the task `name` and gives 0, or gives the milliseconds until one is allowed. */
export function takeTurn(
  { connection, keys }: Shard,
  name: string,
  { max, per }: { max: number; per: number },
): Promise<number> {
  return connection.once((redis) => RATE.run(redis, [keys.rate(name)], [max, per]));
}
