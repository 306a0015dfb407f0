// Walks the index of runs, newest first. It has the unfinished runs, and the ended runs that are within their retention.
import { isWithinRetention, newestFirst, type Started } from "../../policy/retention.js";
import type { RunEnd } from "../../workflow/records.js";
import { type RetentionReply, readRetention } from "../past/past.js";
import { RETENTION_FIELDS, shardScript } from "../script.js";
import type { Shard } from "../shard.js";
import { cluesFor, decodeEntry, type IndexedRun, type Kind } from "./entries.js";
import readIndexLua from "./read-index.lua.js";
import { ANY_TAG, tagsWanted } from "./tags.js";

const READ = shardScript(readIndexLua, {
  retention: RETENTION_FIELDS,
  before: "text",
  bytes: "number",
  kinds: ["text"],
  withUnfinished: "flag",
  clues: ["text"],
  tags: ["text"],
  anyTag: "text",
}).returning<
  [
    retention: RetentionReply,
    floor: string | null,
    pages: [name: string, entries: string[]][],
    unfinished: [id: string, start: string, code: string][],
  ]
>();
/** A walk's first stretch is short, since many callers want only a few runs. */
const STRETCH_BYTES = { first: 1000, most: 64_000 };

export interface IndexQuery {
  readonly state?: RunEnd["state"] | "unfinished" | undefined;
  /** Most runs without this task, or without an error of this pattern, are left out, but not all. */
  readonly task?: string | undefined;
  readonly error?: string | undefined;
  readonly prefix: string;
  /** The earliest start. */
  readonly from: number;
  /** Only runs that come after this one are wanted. */
  readonly after: Started;
}

export interface Stretch {
  /** Newest first. A run may have been retried since. */
  readonly runs: IndexedRun[];
  /** Every run that started at this instant or later has been seen. Undefined for the last stretch. */
  readonly reached: number | undefined;
}

function kindsFor(state: IndexQuery["state"]): Kind[] {
  if (state === undefined) return ["ended", "failed"];
  return state === "unfinished" ? [] : [state === "FAILURE" ? "failed" : "ended"];
}

async function readStretch(shard: Shard, query: IndexQuery, before: number, bytes: number): Promise<Stretch> {
  const { state, task, error, prefix, from, after } = query;
  const withUnfinished = state === undefined || state === "unfinished";
  const args = { retention: shard.retention, before, bytes, kinds: kindsFor(state), withUnfinished, anyTag: ANY_TAG };
  const [clues, tags] = [cluesFor(state === "unfinished" ? undefined : state, prefix), tagsWanted(task, error)];
  const isWanted = (line: string): boolean =>
    clues.every((clue) => line.includes(clue)) && (tags.every((tag) => line.includes(tag)) || line.includes(ANY_TAG));
  const [kept, floor, pages, unfinished] = await shard.run(READ, { ...args, clues, tags }, "run index");
  const retention = readRetention(kept);
  const earliest = Math.max(from, Number(floor ?? from));
  const runs = new Map<string, IndexedRun>();
  const offer = (run: IndexedRun): void => {
    const isInStretch = run.startedAt >= earliest && run.startedAt <= before && newestFirst(after, run) < 0;
    if (isInStretch && run.code.startsWith(prefix)) runs.set(run.id, run);
  };
  for (const [name, entries] of pages) {
    for (const { at, runs: some } of entries.flatMap((entry) => decodeEntry(Number(name), entry, isWanted))) {
      const [first] = some;
      if (!first?.state || (state && state !== first.state)) continue;
      const ended = { id: first.id, head: first, end: { state: first.state, finishedAt: at } };
      if (isWithinRetention(ended, retention)) some.forEach(offer);
    }
  }
  for (const [id, start, code] of unfinished) offer({ id, code, startedAt: Number(start), state: undefined });
  return { runs: [...runs.values()].sort(newestFirst), reached: earliest > from ? earliest : undefined };
}

/** Yields the runs of all shards, a stretch at a time. A stretch may be empty. */
export async function* walkRuns(shards: readonly Shard[], query: IndexQuery): AsyncGenerator<Stretch> {
  const walks = shards.map((shard) => ({ shard, reached: query.after.startedAt + 1, bytes: STRETCH_BYTES.first }));
  let waiting: IndexedRun[] = [];
  for (let reached = query.after.startedAt + 1; reached > Number.NEGATIVE_INFINITY; ) {
    // Only the shards that have got least far hold the others' runs back.
    const reads = walks
      .filter((walk) => walk.reached === reached)
      .map(async (walk) => {
        const stretch = await readStretch(walk.shard, query, walk.reached - 1, walk.bytes);
        walk.reached = stretch.reached ?? Number.NEGATIVE_INFINITY;
        walk.bytes = Math.min(STRETCH_BYTES.most, 4 * walk.bytes);
        return stretch.runs;
      });
    const runs = waiting.concat(...(await Promise.all(reads))).sort(newestFirst);
    reached = Math.max(...walks.map((walk) => walk.reached));
    waiting = runs.filter(({ startedAt }) => startedAt < reached);
    yield {
      runs: runs.slice(0, runs.length - waiting.length),
      reached: Number.isFinite(reached) ? reached : undefined,
    };
  }
}
