// What an operator's overview shows, beyond the status.
import { protocolOf } from "../protocols/index.js";
import type { Route } from "../protocols/protocol.js";
import type { Connection } from "../redis/connection.js";
import type { RunEnd, RunHead } from "../workflow/run.js";
import { pairs } from "./catalog.js";
import { queueKeys } from "./keys.js";
import type { Shard } from "./shard.js";

const IDEMPOTENCY_SECONDS = 86_400;

export interface RecentFailure {
  code: string;
  runId: string;
  at: Date;
  error: string;
}

export async function readFailures({ connection, keys }: Shard): Promise<RecentFailure[]> {
  return (await connection.repeatable((redis) => redis.lrange(keys.failed, 0, -1))).map((text) => {
    const [code, runId, ending] = JSON.parse(text) as [string, string, string];
    const { finishedAt, error = "" } = JSON.parse(ending) as RunEnd;
    return { code, runId, at: new Date(finishedAt), error: error.slice(0, 500).toWellFormed() };
  });
}

/** The outcomes of runs, without reading their steps. */
export async function readOutcomes(
  { connection, keys }: Shard,
  ids: readonly string[],
): Promise<{ id: string; state: string; scheduledAt: Date }[]> {
  const replies = await connection.repeatable((redis) =>
    Promise.all(ids.map((id) => redis.hmget(keys.run(id), "head", "end").catch(() => []))),
  );
  return replies.flatMap(([head, end], index) => {
    try {
      const scheduledAt = new Date((JSON.parse(head ?? "") as RunHead).scheduledAt);
      return [{ id: ids[index] as string, state: end ? (JSON.parse(end) as RunEnd).state : "STARTED", scheduledAt }];
    } catch {
      return [];
    }
  });
}

/** The targets and queues to which anything has been handed over. */
export async function readUsedQueues({ connection, keys }: Shard): Promise<[target: string, route: Route][]> {
  const members = await connection.repeatable((redis) => redis.srandmember(keys.queues, 1000));
  return members.map((text) => JSON.parse(text) as [string, Route]);
}

export interface QueueFacts {
  depth: number;
  dead: number;
  workers: { name: string; held: number; leaseEndsAt: Date }[];
}

export function readQueueFacts(connection: Connection, route: Route): Promise<QueueFacts> {
  const protocol = protocolOf(route.protocol);
  const keys = queueKeys(protocol.listOf(route, {}));
  return connection.repeatable(async (redis) => {
    const depths = await Promise.all(
      protocol.listsOf(route).map(async (list) => ((await redis.type(list)) === "list" ? redis.llen(list) : 0)),
    );
    const [dead, leases] = await Promise.all([
      redis.zcard(keys.deadOrder),
      redis.zrange(keys.workers, "0", "999", "WITHSCORES"),
    ]);
    const workers = pairs(leases).map(async ([name, until]) => ({
      name,
      held: await redis.hlen(keys.held(name)),
      leaseEndsAt: new Date(Number(until)),
    }));
    return { depth: depths.reduce((sum, depth) => sum + depth, 0), dead, workers: await Promise.all(workers) };
  });
}

/** Stores `note` under a caller's key for a day, unless it has one and `replace` is not set. Returns the one that stands. */
export function noteCall({ connection, keys }: Shard, key: string, note: string, replace = false): Promise<string> {
  return connection.repeatable(async (redis) => {
    await redis.call("set", keys.call(key), note, "EX", IDEMPOTENCY_SECONDS, ...(replace ? [] : ["NX"]));
    return (await redis.get(keys.call(key))) ?? note;
  });
}

export async function forgetCall({ connection, keys }: Shard, key: string): Promise<void> {
  await connection.repeatable((redis) => redis.del(keys.call(key)));
}
