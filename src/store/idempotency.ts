// What the HTTP API remembers of requests that came with an Idempotency-Key.
import type { Shard } from "./shard.js";

const IDEMPOTENCY_SECONDS = 86_400;

/**
 * Stores `note` under an idempotency key for a day, and resolves to the note that the key then holds. An existing note
 * is kept unless `replace` is set.
 */
export function storeIdempotencyNote(
  { connection, keys }: Shard,
  key: string,
  note: string,
  replace = false,
): Promise<string> {
  return connection.repeatable(async (redis) => {
    await redis.call("set", keys.call(key), note, "EX", IDEMPOTENCY_SECONDS, ...(replace ? [] : ["NX"]));
    return (await redis.get(keys.call(key))) ?? note;
  });
}

export async function deleteIdempotencyNote({ connection, keys }: Shard, key: string): Promise<void> {
  await connection.repeatable((redis) => redis.del(keys.call(key)));
}
