// The set in which Vecna and machinery park their own delayed tasks and retries.
import type { Redis } from "ioredis";
import { hasCode } from "../base/errors.js";
import { isObject } from "../base/json.js";
import { chunks } from "../base/lists.js";
import { fieldOf, parseStruct, textOf } from "../protocols/go-wire.js";
import { readTaskId } from "../protocols/tokens.js";
import type { Connection } from "./connection.js";
import { type GoKeys, queueKeys } from "./keys.js";
import { type Argument, Script } from "./script.js";

const UNPARK = new Script<[cursor: string, undefinedCodes: string[], removed: [string, string, string][]]>("unpark");
const PARKED = new Script<[wait: number | null, messages: Buffer[]]>("parked");
const PROMOTE = new Script<number>("promote-parked");
const BATCH = 500;

export interface Unparked {
  /** The codes that had a periodic definition. */
  readonly definitions: Set<string>;
  /** `handle` is the code or the token by which the message was wanted. */
  readonly messages: { handle: string; id: string; name: string }[];
}

/** Removes what Vecna producers parked under `codes`, and Carillon's own messages with `tokens`. */
export async function unpark(
  connection: Connection,
  keys: GoKeys,
  codes: readonly string[],
  tokens: readonly string[],
): Promise<Unparked> {
  const found: Unparked = { definitions: new Set(), messages: [] };
  const { isCluster } = connection.address;
  // On a Cluster the three lie in different slots, and the script finds no hash under the set's own name.
  const names = isCluster ? [keys.delayed, keys.delayed, keys.delayed] : [keys.delayed, keys.cache, keys.periodic];
  const args = [codes.length, ...codes, ...tokens];
  let cursor = "0";
  try {
    const removed = isCluster
      ? await connection.repeatable((redis) => Promise.all(codes.map((code) => redis.hdel(keys.periodic, code))))
      : [];
    for (const [index, count] of removed.entries()) if (count > 0) found.definitions.add(codes[index] as string);
    do {
      const [next, definitions, messages] = await connection.repeatable((redis) =>
        UNPARK.run(redis, names, [cursor, ...args]),
      );
      for (const code of definitions) found.definitions.add(code);
      for (const [handle, id, name] of messages) found.messages.push({ handle, id, name });
      if (isCluster && messages.length > 0)
        await connection.repeatable((redis) => redis.hdel(keys.cache, ...messages.map(([, id]) => id)));
      cursor = next;
    } while (cursor !== "0");
  } catch (error) {
    // A user who may not touch these keys has no Go workers that park there.
    if (!hasCode(error, "REDIS_REFUSED") || !error.message.includes("NOPERM")) throw error;
  }
  return found;
}

export interface Promotion {
  /** Milliseconds until there is more to move, if anything is waiting. */
  readonly wait: number | undefined;
  /** Messages that are due and cannot be moved: they are not signatures, or their queue is not a list. */
  readonly stuck: number;
}

/** What promote-parked.lua does, in the two steps that the Go workers' own pollers take, for keys in different slots. */
async function promoteApart(
  redis: Redis,
  keys: GoKeys,
  lists: readonly string[],
  args: readonly Argument[],
): Promise<number> {
  const types = await Promise.all(lists.map((list) => redis.type(list)));
  const moves = [...chunks(args, 4)].map(async (item) => {
    const [place, id, marks, message] = item as [number, string, string, Buffer];
    if (types[place - 3] !== "list" && types[place - 3] !== "none") return 1;
    const isCanceled = marks !== "" && (await redis.hexists(marks, "*")) === 1;
    if ((await redis.zrem(keys.delayed, message)) === 1 && !isCanceled)
      await redis.rpush(lists[place - 3] as string, message);
    await redis.hdel(keys.cache, id);
    return 0;
  });
  return (await Promise.all(moves)).filter(Boolean).length;
}

/** Moves one batch of due messages to their queues, passing over the first `offset`. */
export async function promoteParked(
  connection: Connection,
  keys: GoKeys,
  defaultQueue: string,
  offset: number,
): Promise<Promotion> {
  const [wait, messages] = await connection.once((redis) =>
    PARKED.run(redis, [keys.delayed], [offset, BATCH], "bytes"),
  );
  const places = new Map<string, number>();
  const args: Argument[] = [];
  for (const message of messages) {
    try {
      const signature = parseStruct(message.toString());
      const [id, queue] = [
        textOf(signature, "ID") || textOf(signature, "UUID"),
        textOf(signature, "RoutingKey") || defaultQueue,
      ];
      const headers = fieldOf(signature, "Headers");
      const runId = isObject(headers) && "carillon_attempt" in headers ? readTaskId(id)?.runId : undefined;
      if (!places.has(queue)) places.set(queue, places.size + 3);
      args.push(places.get(queue) as number, id, runId ? queueKeys(queue).withdrawn(runId) : "", message);
    } catch {
      // It is counted below.
    }
  }
  const lists = [...places.keys()];
  const left =
    args.length === 0
      ? 0
      : await connection.once((redis) =>
          connection.address.isCluster
            ? promoteApart(redis, keys, lists, args)
            : PROMOTE.run(redis, [keys.delayed, keys.cache, ...lists], args),
        );
  return { wait: wait ?? undefined, stuck: left + messages.length - args.length / 4 };
}
