// Looks into a list without taking anything from it.
import { LIMITS } from "../../base/limits.js";
import type { Connection } from "../connection.js";
import { isForbidden } from "../errors.js";
import { Script } from "../script.js";
import listPageLua from "./list-page.lua.js";

const PAGE = new Script(listPageLua, { list: "key", fromLeft: "flag", offset: "number", most: "number" }).returning<
  [length: number, items: string[]]
>();

/** Reads a list's length and the `most` items nearest to one end. It returns fewer items if they are large. */
export async function readList(
  connection: Connection,
  key: string,
  end: "LEFT" | "RIGHT",
  most: number,
): Promise<{ length: number; items: string[] }> {
  const items: string[] = [];
  for (let bytes = 0; ; ) {
    const args = {
      list: key,
      fromLeft: end === "LEFT",
      offset: items.length,
      most: Math.min(1000, most - items.length),
    };
    const [length, page] = await connection.repeatable((redis) => PAGE.run(redis, args));
    for (const item of page) bytes += item.length;
    items.push(...page);
    if (page.length === 0 || items.length >= Math.min(most, length) || bytes >= LIMITS.listingBytes)
      return { length, items };
  }
}

/** A key's type and, if it is a list, a few items from each of its ends. */
export async function sampleList(connection: Connection, key: string): Promise<{ type: string; samples: string[] }> {
  const [type = "none"] = await typesOf(connection, [key]);
  if (type !== "list") return { type, samples: [] };
  const [first, last] = [await readList(connection, key, "LEFT", 5), await readList(connection, key, "RIGHT", 5)];
  return { type, samples: [...first.items, ...last.items] };
}

/** Redis's names of the keys' types, or "forbidden" for one that the ACL does not allow. */
export function typesOf(connection: Connection, keys: readonly string[]): Promise<string[]> {
  const typeOf = (key: string): Promise<string> =>
    connection
      .repeatable((redis) => redis.type(key))
      .catch((error: unknown) => (isForbidden(error) ? "forbidden" : Promise.reject(error)));
  return Promise.all(keys.map(typeOf));
}

/** Whether a key of this type, as `typesOf` names it, can be pushed to. */
export function takesPushes(type: string | undefined): boolean {
  return type === "list" || type === "none";
}
