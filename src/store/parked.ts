// Removes messages from the set in which Vecna and machinery park their own delayed tasks and retries.
import { type Connection, unlessForbidden } from "./connection.js";
import type { GoKeys } from "./keys.js";
import { Script } from "./script.js";

const UNPARK = new Script<[cursor: string, undefinedCodes: string[], removed: [string, string, string][]]>("unpark");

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
  const names = isCluster
    ? [keys.delayed, keys.delayed, keys.delayed]
    : [keys.delayed, keys.cache, codes.length > 0 ? keys.periodic : keys.cache];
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
    unlessForbidden(error);
  }
  return found;
}
