// Cheap reads for overviews: the outcomes of runs, and the queues in use.
import type { Route } from "../../protocols/route.js";
import type { Shard } from "../shard.js";
import { type RunRef, readOutlines } from "./runs.js";

/** The outcomes of runs, without reading the steps of any that is large. */
export async function readOutcomes(
  shard: Shard,
  refs: readonly RunRef[],
): Promise<{ id: string; state: string; scheduledAt: Date }[]> {
  const outcomes = [];
  for await (const found of readOutlines(shard, refs, true)) {
    if (!("revision" in found)) continue;
    const { id, head } = "run" in found ? found.run : found;
    outcomes.push({ id, state: found.end?.state ?? "STARTED", scheduledAt: new Date(head.scheduledAt) });
  }
  return outcomes;
}

/** The targets and queues to which anything has been handed over. */
export async function readUsedQueues(shards: readonly Shard[]): Promise<[target: string, route: Route][]> {
  const members = await Promise.all(
    shards.map(({ connection, keys }) => connection.repeatable((redis) => redis.srandmember(keys.queues, 1000))),
  );
  return [...new Set(members.flat())].map((text) => JSON.parse(text) as [string, Route]);
}
