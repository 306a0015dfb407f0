// Reads Vecna's periodic tasks from Redis, and replaces them with schedules one at a time.
import { collect } from "../../base/lists.js";
import type { GoKeys } from "../../brokers/go-keys.js";
import { scan } from "../../redis/reading/scan.js";
import { changeText } from "../../store/changes/changes.js";
import { encodeDefinition } from "../../store/schedules/records.js";
import { SCHEDULE_FIELDS } from "../../store/schedules/registry.js";
import { RETENTION_FIELDS, shardScript } from "../../store/script.js";
import type { Shard } from "../../store/shard.js";
import type { Definition } from "../../workflow/definition.js";
import takeOverLua from "./take-over.lua.js";

const TAKE_OVER = shardScript(takeOverLua, {
  delayed: "key",
  cache: "key",
  periodic: "key",
  retention: RETENTION_FIELDS,
  schedule: SCHEDULE_FIELDS,
  source: "text",
  change: "text",
  parked: [{ id: "text", text: "text", queue: "text?" }],
}).returning<"written" | "unchanged" | "moved">();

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
  const all = async (command: "hscan" | "zscan", key: string, pattern: string): Promise<[string, string][]> =>
    (await collect(scan(shard.connection, command, key, pattern))).flat();
  const definitions = new Map(await all("hscan", keys.periodic, "*"));
  return { definitions, parked: new Set((await all("zscan", keys.delayed, '*"Spec":"[^"]*')).map(([text]) => text)) };
}

/** Resolves to false, with nothing written, if the task or the schedule has changed since it was read. */
export async function takeOver(
  shard: Shard,
  keys: GoKeys,
  { definition, due, revision, source, drop, send }: TakeOver,
  by: string,
): Promise<boolean> {
  const outcome = await shard.runOnce(
    TAKE_OVER,
    {
      ...keys,
      retention: shard.retention,
      schedule: {
        code: definition.code,
        definition: encodeDefinition(definition),
        isRecurring: true,
        revision,
        state: "",
        due,
      },
      change: changeText({ action: "import", by }),
      source,
      parked: [...drop.map(({ id, text }) => ({ id, text })), ...send],
    },
    [definition.code],
  );
  return outcome !== "moved";
}
