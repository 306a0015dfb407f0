// Pages of schedules, for callers that hold no state between requests.
import { invalid } from "../../base/errors.js";
import { pairs } from "../../redis/reading/scan.js";
import { readScore } from "../../redis/reading/scores.js";
import { decodeCursor, encodeCursor } from "../cursor.js";
import { shardScript } from "../script.js";
import type { Shard } from "../shard.js";
import { type CodeQuery, compareCodes, walkCodes } from "./code-index.js";
import pageByDueLua from "./page-by-due.lua.js";

const BY_DUE = shardScript(pageByDueLua, { due: "text", code: "text", most: "number" }).returning<string[]>();
/** After this many stretches of the index, a search returns a short page and a cursor, so that one request never reads everything. */
const MOST_STRETCHES = 100;

export interface Page {
  readonly codes: string[];
  readonly cursor: string | undefined;
}

/** Lists codes, soonest due first. A schedule that fires between two pages moves, so it may be listed twice. */
export async function pageByDue(shards: readonly Shard[], limit: number, cursor: string | undefined): Promise<Page> {
  const { due, code } = decodeCursor(cursor, { due: "-inf", code: "" });
  if (!/^-?(?:inf|\d+)$/.test(due)) throw invalid("cursor", "is not one that this listing gave");
  const entries = (await Promise.all(shards.map((shard) => shard.run(BY_DUE, { due, code, most: limit + 1 })))).flatMap(
    pairs,
  );
  entries.sort(
    ([one, at], [other, otherAt]) => (readScore(at) ?? 0) - (readScore(otherAt) ?? 0) || compareCodes(one, other),
  );
  const last = entries.length > limit ? entries[limit - 1] : undefined;
  return {
    codes: entries.slice(0, limit).map(([name]) => name),
    cursor: last && encodeCursor({ due: last[1], code: last[0] }),
  };
}

/** Lists codes in their order. `search` is text that a code must hold after the prefix, in any letter case. */
export async function pageByCode(
  shards: readonly Shard[],
  { prefix, search, among }: Pick<CodeQuery, "prefix" | "among"> & { search: string },
  limit: number,
  cursor: string | undefined,
): Promise<Page> {
  const { after } = decodeCursor(cursor, { after: "" });
  const wanted = search.toLowerCase();
  const found: string[] = [];
  let stretches = 0;
  const query = { prefix, after: after || undefined, among, wanted: limit + 1 };
  for await (const { codes, reached } of walkCodes(shards, query)) {
    for (const code of codes) if (!wanted || code.slice(prefix.length).toLowerCase().includes(wanted)) found.push(code);
    if (found.length > limit)
      return { codes: found.slice(0, limit), cursor: encodeCursor({ after: found[limit - 1] }) };
    if (reached && ++stretches === MOST_STRETCHES) return { codes: found, cursor: encodeCursor({ after: reached }) };
  }
  return { codes: found, cursor: undefined };
}

/** When each of the codes is due. One that is not scheduled is left out. */
export async function readDueTimes(
  { connection, keys }: Shard,
  codes: readonly string[],
): Promise<{ code: string; due: number }[]> {
  const scores = await connection.repeatable((redis) => redis.zmscore(keys.due, ...codes));
  return codes.flatMap((code, index) => {
    const due = readScore(scores[index]);
    return due === undefined ? [] : { code, due };
  });
}
