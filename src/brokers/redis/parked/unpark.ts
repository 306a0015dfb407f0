// Removes messages from the set in which Vecna and machinery park their own delayed tasks and retries.
import { SharedTurns } from "../../../base/async.js";
import type { Connection } from "../../../redis/connection.js";
import { unlessForbidden } from "../../../redis/errors.js";
import type { GoKeys } from "../../../store/keys.js";
import { Script } from "../../../store/script.js";

const UNPARK = new Script<
  [cursor: string, definitions: [string, string][], removed: [string, string, string, string][]]
>("unpark");

export interface Unparked {
  /** The spec of each code that had a periodic definition. */
  readonly definitions: Map<string, string>;
  /** `handle` is the code or the token by which the message was wanted. */
  readonly messages: { handle: string; id: string; name: string; spec: string }[];
}

interface Wanted {
  readonly codes: readonly string[];
  readonly tokens: readonly string[];
}

const walks = new SharedTurns<Wanted, Unparked["messages"]>();

/** Removes what is wanted from the stretch at `cursor`, adds it to `found`, and resolves to the next cursor. */
async function unparkStretch(
  connection: Connection,
  keys: GoKeys,
  { codes, tokens }: Wanted,
  cursor: string,
  found: Unparked,
): Promise<string> {
  const { hasSlots } = connection;
  // With slots the three lie apart, and the script finds no hash under the set's own name.
  const names = hasSlots
    ? [keys.delayed, keys.delayed, keys.delayed]
    : [keys.delayed, keys.cache, codes.length > 0 ? keys.periodic : keys.cache];
  const [next, definitions, messages] = await connection.repeatable((redis) =>
    UNPARK.run(redis, names, [cursor, codes.length, ...codes, ...tokens]),
  );
  for (const [code, spec] of definitions) found.definitions.set(code, spec);
  for (const [handle, id, name, spec] of messages) found.messages.push({ handle, id, name, spec });
  if (hasSlots && messages.length > 0)
    await connection
      .repeatable((redis) => Promise.all(messages.map(([, id]) => redis.hdel(keys.cache, id))))
      .catch(unlessForbidden);
  return next;
}

async function walk(connection: Connection, keys: GoKeys, all: readonly Wanted[]): Promise<Unparked["messages"]> {
  const wanted = { codes: all.flatMap(({ codes }) => codes), tokens: all.flatMap(({ tokens }) => tokens) };
  const found: Unparked = { definitions: new Map(), messages: [] };
  let cursor = "0";
  do cursor = await unparkStretch(connection, keys, wanted, cursor, found);
  while (cursor !== "0");
  return found.messages;
}

/** Removes what Vecna producers parked under `codes`, and Carillon's own messages with `tokens`. */
export async function unpark(
  connection: Connection,
  keys: GoKeys,
  codes: readonly string[],
  tokens: readonly string[],
): Promise<Unparked> {
  const found: Unparked = { definitions: new Map(), messages: [] };
  const wanted = { codes, tokens };
  try {
    if (connection.hasSlots && codes.length > 0) {
      // Here the script finds no sorted set under the hash's name, and so removes only the definitions.
      const { periodic } = keys;
      await unparkStretch(connection, { delayed: periodic, cache: periodic, periodic }, wanted, "0", found);
    }
    // Codes come in batches, and the set is mostly short, so they do not wait their turn for the first stretch.
    if (codes.length > 0 && (await unparkStretch(connection, keys, wanted, "0", found)) === "0") return found;
    // Apart, since only a walk for codes needs the right to touch the definitions.
    const kind = codes.length > 0 ? "codes" : "tokens";
    const handles = new Set([...codes, ...tokens]);
    for (const message of await walks.join(connection, kind, wanted, (all) => walk(connection, keys, all)))
      if (handles.has(message.handle)) found.messages.push(message);
  } catch (error) {
    // A user who may not touch these keys has no Go workers that park there.
    unlessForbidden(error);
  }
  return found;
}
