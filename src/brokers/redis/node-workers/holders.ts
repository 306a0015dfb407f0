// Reads which Node workers a queue has, and what they hold.
import type { Route } from "../../../protocols/route.js";
import type { Connection } from "../../../redis/connection.js";
import { pairs } from "../../../redis/reading/scan.js";
import type { Holding, WorkerFacts } from "../../node-workers.js";
import { keysOfQueue, queueScript } from "../keys.js";
import holdersLua from "./holders.lua.js";

const HOLDERS = queueScript(holdersLua, { worker: "text", cursor: "text" }).returning<
  [cursor: string, tokens: string[], lapsedAt: number | null]
>();

export async function* readHoldings(connection: Connection, route: Route): AsyncGenerator<Holding> {
  const keys = keysOfQueue(route);
  for (const worker of await connection.repeatable((redis) => redis.zrange(keys.workers, "0", "-1"))) {
    let cursor = "0";
    do {
      const [next, tokens, lapsedAt] = await connection.repeatable((redis) =>
        HOLDERS.run(redis, { base: keys.base, worker, cursor }),
      );
      yield { worker, tokens, lapsedAt: lapsedAt ?? undefined };
      cursor = next;
    } while (cursor !== "0");
  }
}

export function describeWorkers(connection: Connection, route: Route): Promise<WorkerFacts> {
  const keys = keysOfQueue(route);
  return connection.repeatable(async (redis) => {
    const [dead, leases] = await Promise.all([
      redis.zcard(keys.deadOrder),
      redis.zrange(keys.workers, "0", "999", "WITHSCORES"),
    ]);
    const workers = pairs(leases).map(async ([name, until]) => ({
      name,
      protocol: (await redis.get(keys.speaks(name))) ?? undefined,
      held: await redis.hlen(keys.held(name)),
      leaseEndsAt: new Date(Number(until)),
    }));
    return { dead, workers: await Promise.all(workers) };
  });
}
