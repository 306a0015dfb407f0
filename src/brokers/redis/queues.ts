// Reads a queue's lists without changing them: their depth, their first messages, and whether they accept pushes.
import { digest } from "../../base/ids.js";
import { protocolOf } from "../../protocols/index.js";
import type { Route } from "../../protocols/route.js";
import type { Connection } from "../../redis/connection.js";
import { readList, takesPushes, typesOf } from "../../redis/reading/lists.js";
import type { QueueLook } from "../broker.js";
import { keysOfQueue } from "./keys.js";

export function countMessages(connection: Connection, route: Route): Promise<number> {
  const lists = protocolOf(route.protocol).onRedis.listsOf(route);
  return connection.repeatable(async (redis) => {
    const lengths = await Promise.all(
      lists.map(async (list) => ((await redis.type(list)) === "list" ? redis.llen(list) : 0)),
    );
    return lengths.reduce((sum, length) => sum + length, 0);
  });
}

export async function peekMessages(
  connection: Connection,
  route: Route,
  limit: number,
): Promise<{ depth: number; messages: string[] }> {
  const { onRedis } = protocolOf(route.protocol);
  const contents = { depth: 0, messages: [] as string[] };
  for (const list of onRedis.listsOf(route)) {
    const { length, items } = await readList(connection, list, onRedis.oldestEnd, limit - contents.messages.length);
    contents.depth += length;
    contents.messages.push(...items);
  }
  return contents;
}

/** Only Node workers make themselves known. */
export function hasLiveWorker(connection: Connection, route: Route): Promise<boolean> {
  return connection.repeatable(async (redis) => {
    const [seconds] = await redis.time();
    return (await redis.zcount(keysOfQueue(route).workers, Number(seconds) * 1000, "+inf")) > 0;
  });
}

export async function lookAtQueue(connection: Connection, route: Route): Promise<QueueLook> {
  const [depth, isLive] = await Promise.all([countMessages(connection, route), hasLiveWorker(connection, route)]);
  if (isLive || protocolOf(route.protocol).habits.hasOnlyNodeWorkers) return { depth, isRead: isLive };
  const [first] = depth > 0 ? (await peekMessages(connection, route, 1)).messages : [];
  return { depth, isRead: undefined, front: first && digest(first) };
}

export async function findObstacles(connection: Connection, lists: readonly string[]): Promise<(string | undefined)[]> {
  return (await typesOf(connection, lists)).map((type) => {
    if (takesPushes(type)) return undefined;
    return type === "forbidden"
      ? "Redis's ACL forbids its key; allow it"
      : "its key holds something other than a list; delete or rename the key";
  });
}
