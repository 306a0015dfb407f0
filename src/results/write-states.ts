// Writes tasks' states to a result backend.
import type { Redis } from "ioredis";
import { MIB } from "../base/limits.js";
import { chunks } from "../base/lists.js";
import { REPLACE_ANY, type StateRules } from "../protocols/states.js";
import type { Connection } from "../redis/connection.js";
import { Script } from "../redis/script.js";
import addStatesLua from "./add-states.lua.js";
import writeStatesLua from "./write-states.lua.js";

const STATES = { keys: ["key"], states: ["text"], lifetime: "text" } as const;
const ADD = new Script(addStatesLua, STATES);
const WRITE = new Script(writeStatesLua, {
  ...STATES,
  rules: { success: [{ pattern: "text", within: "number?" }], isPublished: "flag" },
  rule: { replaces: "text?", deletesOthers: "flag" },
});

export const STATES_AT_A_TIME = 1000;

export type KeyedState = readonly [key: string, value: string];

/** Calls `write` for parts of bounded size. On a server with hash slots, each part is a single state. */
function inParts(
  connection: Connection,
  all: readonly KeyedState[],
  write: (redis: Redis, keys: string[], states: string[]) => Promise<null>,
): Promise<unknown> {
  const weight = { of: ([, value]: KeyedState) => value.length, max: 2 * MIB };
  return connection.once((redis) =>
    Promise.all(
      [...chunks(all, connection.hasSlots ? 1 : STATES_AT_A_TIME, weight)].map((part) =>
        write(
          redis,
          part.map(([key]) => key),
          part.map(([, value]) => value),
        ),
      ),
    ),
  );
}

export function writeStates(
  connection: Connection,
  all: readonly KeyedState[],
  lifetime: number,
  rules: StateRules,
  rule = REPLACE_ANY,
): Promise<unknown> {
  return inParts(connection, all, (redis, keys, states) => WRITE.run(redis, { keys, states, lifetime, rules, rule }));
}

/** Writes only the states whose keys hold nothing yet. */
export function addStates(connection: Connection, all: readonly KeyedState[], lifetime: number): Promise<unknown> {
  return inParts(connection, all, (redis, keys, states) => ADD.run(redis, { keys, states, lifetime }));
}
