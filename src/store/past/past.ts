// Reads a code's past, and writes it again with fewer runs. ../include/past.lua adds to it.
import { groupBy } from "../../base/lists.js";
import { keptRuns, type RetentionNow } from "../../policy/retention.js";
import { RETENTION_FIELDS, shardScript } from "../script.js";
import type { Shard } from "../shard.js";
import { decodeEndedRun, type EndedRun } from "./ended-run.js";
import findEndedLua from "./find-ended.lua.js";
import readOlderLua from "./read-older.lua.js";

const READ_OLDER = shardScript(readOlderLua, { code: "text", before: "text?", most: "number" }).returning<string[]>();
const FIND = shardScript(findEndedLua, {
  retention: RETENTION_FIELDS,
  code: "text",
  id: "text",
  from: "text?",
}).returning<[past: string | null, older: string | null, reached: string | null]>();

/** `isInUse` says that the code keeps its latest runs, and `isRemembered` that its ended record still counts. */
export type PastReply = [text: string, isInUse: 0 | 1, isRemembered: 0 | 1, hasOlder: 0 | 1];
export type RetentionReply = [now: number, results: number, failures: number, failuresSince: number];

export interface Past {
  readonly code: string;
  /** All that comes before the runs: two instants, and the ended record. */
  readonly heading: string;
  /** The workflow in the ended record, or empty. */
  readonly ownBody: string;
  /** When the code came into use. Undefined if it is no longer in use. */
  readonly inUseSince: number | undefined;
  /** The runs that have not moved to the code's older runs, in no order. */
  readonly runs: EndedRun[];
}

/** A member of a code's sorted set of older runs. None of its runs has an id greater than its label. */
export interface OlderRuns {
  readonly text: string;
  readonly label: string;
  readonly runs: EndedRun[];
}

export function readRetention([now, results, failures, failuresSince]: RetentionReply): RetentionNow {
  return { now, results, failures, failuresSince };
}

/** With `id`, only that run is decoded. */
function decodeRuns(code: string, text: string, ownBody: string, id = ""): EndedRun[] {
  const [lines, runs]: [string[], EndedRun[]] = [text.split("\n"), []];
  for (let [at, body] = [1, ownBody]; at < lines.length; at++) {
    const line = lines[at] as string;
    if (line.startsWith("=")) body = line === "=" ? "" : `${line.slice(1)}\n${lines[++at]}`;
    else if (line.startsWith(id)) runs.push(decodeEndedRun(code, body, line));
  }
  return runs;
}

export function encodeRuns(runs: readonly EndedRun[], ownBody: string): string {
  const linesOf = (some: readonly EndedRun[]): string => some.map(({ line }) => `\n${line}`).join("");
  const groups = groupBy(runs, ({ body }) => body);
  const own = (ownBody && groups.get(ownBody)) || [];
  const others = [...groups].filter(([, some]) => some !== own);
  return linesOf(own) + others.map(([body, some]) => `\n=${body}${linesOf(some)}`).join("");
}

/**
 * `usedUntil` is when an ended code is forgotten. `since` is when the code came into use again after it had been
 * forgotten. Each is 0 if there is no such instant.
 */
export function decodeHeading(text: string): { heading: string; usedUntil: number; since: number; record: string } {
  const [heading = "", usedUntil = "", since = "", record = ""] = /^(\d*),?(\d*)\t([^\t]*)\t/.exec(text) ?? [];
  return { heading, usedUntil: Number(usedUntil), since: Number(since), record };
}

export function decodePast(code: string, text: string, isInUse: boolean, id?: string): Past {
  const { heading, since, record } = decodeHeading(text);
  const ownBody = record.split("\n").slice(4).join("\n");
  const runs = heading ? decodeRuns(code, text.slice(heading.length), ownBody, id) : [];
  return { code, heading, ownBody, inUseSince: isInUse ? since : undefined, runs };
}

export function decodeOlder(code: string, text: string, id?: string): OlderRuns {
  return { text, label: text.slice(0, text.indexOf("\n")), runs: decodeRuns(code, text, "", id) };
}

/** Yields the code's older runs by falling label. */
export async function* readOlder(shard: Shard, code: string): AsyncGenerator<OlderRuns> {
  for (let [before, most] = ["", 2]; ; most = Math.min(4 * most, 64)) {
    const members = await shard.run(READ_OLDER, { code, before, most });
    for (const text of members) {
      before = text;
      yield decodeOlder(code, text);
    }
    if (members.length < most) return;
  }
}

/** The runs of `past`, with as many older runs as it takes to be sure of having the code's latest `count`. */
export async function withLatest(shard: Shard, past: Past, count: number): Promise<EndedRun[]> {
  // A run that moves to the older runs between two reads comes twice.
  const runs = new Map(past.runs.map((run) => [run.id, run]));
  for await (const { label, runs: more } of readOlder(shard, past.code)) {
    if (runs.size >= count && [...runs.keys()].filter((id) => id > label).length >= count) break;
    for (const run of more) runs.set(run.id, run);
  }
  return [...runs.values()];
}

/** The latest `count` of the runs that the code keeps, newest first. */
export async function latestEnded(
  shard: Shard,
  code: string,
  [text, isInUse, , hasOlder]: PastReply,
  count: number,
  retention: RetentionNow,
): Promise<EndedRun[]> {
  const past = decodePast(code, text, isInUse === 1);
  for (let wanted = count; ; wanted *= 4) {
    const runs = hasOlder ? await withLatest(shard, past, wanted) : past.runs;
    const kept = keptRuns(runs, past.inUseSince, retention);
    // Runs that have expired, but have not been removed yet, may hide older failures.
    if (kept.length >= count || !hasOlder || runs.length < wanted) return kept.slice(0, count);
  }
}

/** `label` is that of the member of the code's older runs that has the run, if the run has moved there. */
export async function findEnded(
  shard: Shard,
  code: string,
  id: string,
  from?: string,
): Promise<{ ended: EndedRun | undefined; label: string | undefined }> {
  const [past, older, reached] = await shard.run(FIND, { retention: shard.retention, code, id, from }, [code]);
  if (reached) return findEnded(shard, code, id, reached);
  const member = older === null ? undefined : decodeOlder(code, older, id);
  const { runs } = member ?? decodePast(code, past ?? "", false, id);
  return { ended: runs.find((run) => run.id === id), label: member?.label };
}
