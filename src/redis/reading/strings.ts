// Reads many keys whose values may be large.
import { MIB } from "../../base/limits.js";
import { chunks } from "../../base/lists.js";
import type { Connection } from "../connection.js";
import { Script } from "../script.js";
import stringLengthsLua from "./string-lengths.lua.js";

const LENGTHS = new Script(stringLengthsLua, { keys: ["key"] }).returning<number[]>();
const PAGE_BYTES = 2 * MIB;

function lengthsOf(connection: Connection, keys: readonly string[]): Promise<number[]> {
  return connection.once((redis) =>
    connection.hasSlots ? Promise.all(keys.map((key) => redis.strlen(key))) : LENGTHS.run(redis, { keys }),
  );
}

/** Yields the index and the value of each key that has a value, reading in pages of bounded size. */
export async function* readStrings(connection: Connection, keys: readonly string[]): AsyncGenerator<[number, Buffer]> {
  const lengths = keys.length > 1 ? await lengthsOf(connection, keys) : [1];
  const places = [...keys.keys()].filter((place) => lengths[place] !== 0);
  for (const page of chunks(places, keys.length, { of: (place) => lengths[place] ?? 0, max: PAGE_BYTES })) {
    const values = await connection.readAll(page.map((place) => keys[place] as string));
    for (const [index, value] of values.entries()) if (value) yield [page[index] as number, value];
  }
}
