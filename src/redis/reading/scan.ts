// Walks hashes and sorted sets in pages, so that no reply is large.
import { chunks } from "../../base/lists.js";
import type { Connection } from "../connection.js";

/** Cuts a reply such as that of HGETALL into pairs. */
export function pairs(flat: readonly string[]): [string, string][] {
  return [...chunks(flat, 2)] as [string, string][];
}

export function escapePattern(text: string): string {
  return text.replace(/[\\*?[\]]/g, "\\$&");
}

/** The pattern for names that begin with `text`. */
export function startingWith(text: string): string {
  return `${escapePattern(text)}*`;
}

/** Pages of the entries whose names match `pattern`. Each entry comes once, in no order. */
export async function* scan(
  connection: Connection,
  command: "hscan" | "zscan",
  key: string,
  pattern = "*",
): AsyncGenerator<[name: string, value: string][]> {
  const seen = new Set<string>();
  let cursor = "0";
  do {
    const [next, flat] = await connection.repeatable((redis) =>
      redis[command](key, cursor, "MATCH", pattern, "COUNT", 1000),
    );
    cursor = next;
    const page = pairs(flat).filter(([name]) => !seen.has(name) && seen.add(name));
    if (page.length > 0) yield page;
  } while (cursor !== "0");
}
