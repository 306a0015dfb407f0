// Removes messages from the set in which Vecna and machinery park their own delayed tasks and retries.
import { SharedJobs } from "../../../base/async.js";
import type { Connection } from "../../../redis/connection.js";
import { ignoreForbidden } from "../../../redis/errors.js";
import { Script } from "../../../redis/script.js";
import type { GoKeys } from "../../go-keys.js";
import unparkLua from "./unpark.lua.js";

const UNPARK = new Script(unparkLua, {
  delayed: "key",
  cache: "key",
  periodic: "key",
  cursor: "text",
  codes: ["text"],
  tokens: ["text"],
}).returning<[cursor: string, definitions: [string, string][], removed: [string, string, string, string][]]>();

export interface Unparked {
  /** The spec of each code that had a periodic definition. */
  readonly definitions: Map<string, string>;
  /** `handle` is the code or the token that the message matched. */
  readonly messages: { handle: string; id: string; name: string; spec: string }[];
}

interface Wanted {
  readonly codes: readonly string[];
  readonly tokens: readonly string[];
}

const walks = new SharedJobs<Wanted, Unparked["messages"]>();

/** Scans the stretch at `cursor`, removes the wanted messages and adds them to `found`. Resolves to the next cursor. */
async function unparkStretch(
  connection: Connection,
  keys: GoKeys,
  { codes, tokens }: Wanted,
  cursor: string,
  found: Unparked,
): Promise<string> {
  const { hasSlots } = connection;
  // The three keys may be in different slots. The set is then passed as all three, and hash commands on it do nothing.
  const names = hasSlots
    ? { delayed: keys.delayed, cache: keys.delayed, periodic: keys.delayed }
    : { ...keys, periodic: codes.length > 0 ? keys.periodic : keys.cache };
  const [next, definitions, messages] = await connection.repeatable((redis) =>
    UNPARK.run(redis, { ...names, cursor, codes, tokens }),
  );
  for (const [code, spec] of definitions) found.definitions.set(code, spec);
  for (const [handle, id, name, spec] of messages) found.messages.push({ handle, id, name, spec });
  if (hasSlots && messages.length > 0)
    await connection
      .repeatable((redis) => Promise.all(messages.map(([, id]) => redis.hdel(keys.cache, id))))
      .catch(ignoreForbidden);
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
      // The hash of definitions is passed as all three keys, so the script removes only the definitions.
      const { periodic } = keys;
      await unparkStretch(connection, { delayed: periodic, cache: periodic, periodic }, wanted, "0", found);
    }
    // Codes arrive in batches and the set is usually short, so the first stretch is scanned without waiting for a
    // shared walk.
    if (codes.length > 0 && (await unparkStretch(connection, keys, wanted, "0", found)) === "0") return found;
    // Walks for codes and for tokens are shared separately, since only the former need ACL access to the definitions.
    const kind = codes.length > 0 ? "codes" : "tokens";
    const handles = new Set([...codes, ...tokens]);
    for (const message of await walks.join(connection, kind, wanted, (all) => walk(connection, keys, all)))
      if (handles.has(message.handle)) found.messages.push(message);
  } catch (error) {
    // If the ACL forbids these keys, this Redis user has no Go workers that park tasks there.
    ignoreForbidden(error);
  }
  return found;
}
