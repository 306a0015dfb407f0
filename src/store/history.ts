import { Script } from "./script.js";
import type { Shard } from "./shard.js";

const TRIM = new Script<null>("trim-histories");

/** Each run that ends drops a few expired ids from its history. This drops those that a burst of runs has left. */
export async function trimHistories(shard: Shard): Promise<void> {
  await shard.run(TRIM, [shard.retention]);
}
