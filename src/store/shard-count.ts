// The number of shards decides which shard holds each code, so it must be the same for every process.
import { CarillonError } from "../base/errors.js";
import type { Connection } from "../redis/connection.js";
import { shardCountKey } from "./keys.js";

export async function readShardCount(connection: Connection, namespace: string): Promise<number | undefined> {
  return Number(await connection.repeatable((redis) => redis.get(shardCountKey(namespace)))) || undefined;
}

export function checkShardCount(stored: number | undefined, count: number): void {
  if (stored === undefined || stored === count) return;
  throw new CarillonError(
    "INCOMPATIBLE_STORE",
    `this namespace has ${stored} shards, and this process would use ${count}; set shards to ${stored}, or export the schedules and apply them in a new namespace`,
  );
}

/** Stores `count` unless a number is stored already, and rejects if the stored number differs. */
export async function pinShardCount(connection: Connection, namespace: string, count: number): Promise<void> {
  const key = shardCountKey(namespace);
  await connection.durably(key, (redis) => redis.set(key, count, "NX"));
  checkShardCount(await readShardCount(connection, namespace), count);
}
