// Looks into a list without taking anything from it.
import { LIMITS } from "../base/limits.js";
import type { Connection } from "../redis/connection.js";
import { Script } from "./script.js";
import { typesOf } from "./status.js";

const PAGE = new Script<[length: number, items: string[]]>("list-page");

/** A list's length, and the `most` items that lie nearest to one end; fewer if they are large. */
export async function readList(
  connection: Connection,
  key: string,
  end: "LEFT" | "RIGHT",
  most: number,
): Promise<{ length: number; items: string[] }> {
  const items: string[] = [];
  for (let bytes = 0; ; ) {
    const args = [end, items.length, Math.min(1000, most - items.length)];
    const [length, page] = await connection.repeatable((redis) => PAGE.run(redis, [key], args));
    for (const item of page) bytes += item.length;
    items.push(...page);
    if (page.length === 0 || items.length >= Math.min(most, length) || bytes >= LIMITS.listingBytes)
      return { length, items };
  }
}

/** A list's length, and a few items from each of its ends. */
export async function sampleList(
  connection: Connection,
  key: string,
): Promise<{ type: string; length: number; samples: string[] }> {
  const [type = "none"] = await typesOf(connection, [key]);
  if (type !== "list") return { type, length: 0, samples: [] };
  const [first, last] = [await readList(connection, key, "LEFT", 5), await readList(connection, key, "RIGHT", 5)];
  return { type, length: first.length, samples: [...first.items, ...last.items] };
}
