// Pages of schedules, for callers that hold no state between requests.
import { invalid } from "../base/errors.js";
import { isObject } from "../base/json.js";
import { escapePattern, pairs } from "./catalog.js";
import { readScore } from "./schedules/records.js";
import { Script } from "./script.js";
import type { Shard } from "./shard.js";

const BY_DUE = new Script<string[]>("page");
/** A search that finds little gives a short page and a cursor, rather than read everything in one request. */
const MOST_SCANS = 100;

export interface Page {
  readonly codes: string[];
  readonly cursor: string | undefined;
}

function encodeCursor(position: object): string {
  return Buffer.from(JSON.stringify(position)).toString("base64url");
}

function decodeCursor<T extends object>(cursor: string | undefined, start: T): T {
  if (!cursor) return start;
  try {
    const position: unknown = JSON.parse(Buffer.from(cursor, "base64url").toString());
    if (isObject(position) && Object.entries(start).every(([key, value]) => typeof position[key] === typeof value))
      return position as T;
  } catch {
    // It is refused below.
  }
  throw invalid("cursor", "is not one that this listing gave");
}

/** Soonest first. A schedule that fires between two pages moves, so it may be seen twice. */
export async function pageByDue(shards: readonly Shard[], limit: number, cursor: string | undefined): Promise<Page> {
  const { due, code } = decodeCursor(cursor, { due: "-inf", code: "" });
  if (!/^-?(?:inf|\d+)$/.test(due)) throw invalid("cursor", "is not one that this listing gave");
  const entries = (await Promise.all(shards.map((shard) => shard.run(BY_DUE, [due, code, limit + 1])))).flatMap(pairs);
  entries.sort(
    ([one, at], [other, otherAt]) =>
      (readScore(at) ?? 0) - (readScore(otherAt) ?? 0) || Buffer.compare(Buffer.from(one), Buffer.from(other)),
  );
  const last = entries.length > limit ? entries[limit - 1] : undefined;
  return {
    codes: entries.slice(0, limit).map(([name]) => name),
    cursor: last && encodeCursor({ due: last[1], code: last[0] }),
  };
}

/** In no order. Every schedule that exists throughout is on some page. `search` ignores the case of Latin letters. */
export async function pageByScan(
  shards: readonly Shard[],
  filter: { prefix: string; search: string },
  limit: number,
  cursor: string | undefined,
): Promise<Page> {
  const anyCase = escapePattern(filter.search).replace(
    /[a-z]/gi,
    (letter) => `[${letter.toLowerCase()}${letter.toUpperCase()}]`,
  );
  const pattern = `${escapePattern(filter.prefix)}*${anyCase && `${anyCase}*`}`;
  const count = pattern === "*" ? 250 : 2000;
  let at = decodeCursor(cursor, { shard: 0, scan: "0", after: "" });
  if (!/^\d{1,20}$/.test(at.scan)) throw invalid("cursor", "is not one that this listing gave");
  const codes: string[] = [];
  for (let scans = 0; scans < MOST_SCANS && codes.length < limit; scans++) {
    const shard = shards[at.shard];
    if (!shard) break;
    const { scan, after } = at;
    const [next, flat] = await shard.connection.repeatable((redis) =>
      redis.zscan(shard.keys.due, scan, "MATCH", pattern, "COUNT", count),
    );
    const found = pairs(flat)
      .map(([code]) => code)
      .filter((code) => code > after)
      .sort();
    const taken = found.slice(0, limit - codes.length);
    codes.push(...taken);
    at =
      taken.length < found.length
        ? { ...at, after: taken.at(-1) ?? after }
        : { shard: at.shard + Number(next === "0"), scan: next, after: "" };
  }
  return { codes, cursor: shards[at.shard] ? encodeCursor(at) : undefined };
}
