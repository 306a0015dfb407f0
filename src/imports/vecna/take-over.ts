// Vecna's periodic tasks, as it keeps them in Redis.

import { pairs } from "../../store/catalog.js";
import type { GoKeys } from "../../store/keys.js";
import { encodeDefinition } from "../../store/schedules/records.js";
import { Script } from "../../store/script.js";
import type { Shard } from "../../store/shard.js";
import type { Definition } from "../../workflow/definition.js";

const TAKE_OVER = new Script<"written" | "unchanged" | "moved">("take-over");

export interface ParkedMessage {
  readonly id: string;
  readonly text: string;
  readonly queue: string;
}

export interface TakeOver {
  readonly definition: Definition;
  readonly due: number;
  /** The revision of what Carillon has stored under the code, or "". */
  readonly revision: string;
  readonly spec: string;
  /** Vecna's definition, as it was read. */
  readonly source: string;
  readonly drop: readonly ParkedMessage[];
  readonly send: readonly ParkedMessage[];
}

export async function readPeriodic(
  shard: Shard,
  keys: GoKeys,
): Promise<{ definitions: Map<string, string>; parked: Set<string> }> {
  const all = async (command: "hscan" | "zscan", key: string, pattern: string): Promise<[string, string][]> => {
    const entries: [string, string][] = [];
    let cursor = "0";
    do {
      const [next, flat] = await shard.connection.repeatable((redis) =>
        redis[command](key, cursor, "MATCH", pattern, "COUNT", 1000),
      );
      for (const entry of pairs(flat)) entries.push(entry);
      cursor = next;
    } while (cursor !== "0");
    return entries;
  };
  const definitions = new Map(await all("hscan", keys.periodic, "*"));
  return { definitions, parked: new Set((await all("zscan", keys.delayed, '*"Spec":"[^"]*')).map(([text]) => text)) };
}

/** False if anything has changed since it was read, in which case nothing was written. */
export async function takeOver(
  shard: Shard,
  keys: GoKeys,
  { definition, due, revision, source, drop, send }: TakeOver,
): Promise<boolean> {
  const { code } = definition;
  const names = [shard.keys.base, keys.delayed, keys.cache, keys.periodic];
  const messages = [
    ...drop.flatMap(({ id, text }) => [id, text, ""]),
    ...send.flatMap(({ id, text, queue }) => [id, text, queue]),
  ];
  const args = [
    shard.retention,
    code,
    encodeDefinition(definition),
    "",
    revision,
    "",
    due,
    "",
    "",
    source,
    ...messages,
  ];
  return (await shard.connection.once((redis) => TAKE_OVER.run(redis, names, args))) !== "moved";
}
