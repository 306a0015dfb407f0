// Finds runs among those of all codes.
import { z } from "zod";
import { invalid, within } from "../../base/errors.js";
import { batchByWeight, groupBy } from "../../base/lists.js";
import { checked, parseWith } from "../../base/schema.js";
import { checkText } from "../../base/values.js";
import { LAST_INSTANT, readInstant } from "../../calendar/instant.js";
import { readZone } from "../../calendar/zone.js";
import type { Started } from "../../policy/retention.js";
import type { State } from "../../protocols/states.js";
import { decodeCursor, encodeCursor } from "../../store/cursor.js";
import type { IndexedRun } from "../../store/run-index/entries.js";
import { type IndexQuery, walkRuns } from "../../store/run-index/walk.js";
import { type FoundRun, type OutlinedRun, readOutlines, readTaskNames, weightOf } from "../../store/runs/runs.js";
import type { Shard } from "../../store/shard.js";
import type { Store } from "../../store/store.js";
import { errorPattern } from "../../workflow/error-pattern.js";
import type { RunSummary } from "../types.js";
import { describe, PAGE_BYTES } from "./history.js";

const ENDED = ["SUCCESS", "FAILURE", "CANCELED", "SKIPPED"] as const;
const STATES = ["PENDING", "STARTED", "RETRY", "UNFINISHED", ...ENDED] as const;
const RUNS_AT_A_TIME = { first: 25, most: 250 };
/** After this long, a page of runs is returned short and with a cursor, so that one request never reads everything. */
const LONGEST_SEARCH = 1000;

function readState(value: unknown): RunQuery["state"] {
  const state = [...STATES, "RECEIVED" as const].find(
    (one) => typeof value === "string" && one === value.trim().toUpperCase(),
  );
  if (!state) throw invalid("", `must be one of ${STATES.join(", ")}`);
  return state;
}

const instant = checked((value) => value).optional();
const filterSchema = z.strictObject({
  state: checked(readState).optional(),
  task: z.string().min(1).optional(),
  error: z.string().min(1).transform(errorPattern).optional(),
  prefix: z.string().default(""),
  from: instant,
  to: instant,
});

export interface RunQuery extends Omit<IndexQuery, "state"> {
  readonly state?: State | "UNFINISHED" | undefined;
}

/** An instant without an offset is read in `timezone`. */
export function readRunFilter(given: unknown, timezone: string): RunQuery {
  const { from, to, ...filter } = parseWith(filterSchema, given);
  const read = (field: string, value: unknown): number => within(field, () => readInstant(value, readZone(timezone)));
  const [earliest, latest] = [
    from === undefined ? 0 : read("from", from),
    to === undefined ? LAST_INSTANT : read("to", to),
  ];
  within("prefix", () => checkText(filter.prefix));
  if (latest < earliest) throw invalid("to", "is earlier than from");
  // Without a state, a search by error would read every run that is kept.
  const state = filter.state ?? (filter.error === undefined ? undefined : "FAILURE");
  return { ...filter, state, from: earliest, after: { startedAt: latest + 1, id: "" } };
}

/** Yields the runs that have the task, in no order. Only an unfinished run's state depends on its steps. */
async function* readWithTask(
  shard: Shard,
  indexed: readonly IndexedRun[],
  task: string | undefined,
): AsyncGenerator<FoundRun | OutlinedRun> {
  for (const [hasEnded, some] of groupBy(indexed, ({ state }) => state !== undefined)) {
    for await (const found of readOutlines(shard, some, hasEnded))
      if (task === undefined || (await readTaskNames(shard, found)).includes(task)) yield found;
  }
}

function fits(run: RunSummary, { state, error }: RunQuery): boolean {
  if (error !== undefined && (run.error === undefined || errorPattern(run.error) !== error)) return false;
  return state === "UNFINISHED" ? !ENDED.some((one) => one === run.state) : state === undefined || run.state === state;
}

/** The runs that fit the query now, in their given order. */
async function load(store: Store, indexed: readonly IndexedRun[], query: RunQuery): Promise<RunSummary[]> {
  const summaries = new Map<string, RunSummary>();
  const loads = [...groupBy(indexed, ({ code }) => store.shardOf(code))].map(async ([shard, some]) => {
    for await (const runs of batchByWeight(readWithTask(shard, some, query.task), weightOf, PAGE_BYTES)) {
      for (const { steps: _, result: __, resultOmitted: ___, ...run } of await describe(store, "", runs))
        if (fits(run, query)) summaries.set(run.id, run);
    }
  });
  await Promise.all(loads);
  // A damaged run may not know its code or its start, and a cursor is made from the start.
  return indexed.flatMap(({ id, code, startedAt }) => {
    const summary = summaries.get(id);
    return summary ? { ...summary, code, startedAt: new Date(startedAt) } : [];
  });
}

/** Yields the runs a few at a time, newest first. `reached` is where a later search would go on after them. */
export async function* findRuns(
  store: Store,
  query: RunQuery,
): AsyncGenerator<{ runs: RunSummary[]; reached: Started | undefined }> {
  await store.checkShards();
  const state = query.state && (ENDED.find((one) => one === query.state) ?? "unfinished");
  let count = RUNS_AT_A_TIME.first;
  for await (const stretch of walkRuns(store.shards, { ...query, state })) {
    for (let done = 0; done < stretch.runs.length; count = Math.min(RUNS_AT_A_TIME.most, 2 * count)) {
      const part = stretch.runs.slice(done, done + count);
      done += part.length;
      const { id, startedAt } = part.at(-1) as IndexedRun;
      yield { runs: await load(store, part, query), reached: { id, startedAt } };
    }
    yield { runs: [], reached: stretch.reached === undefined ? undefined : { id: "", startedAt: stretch.reached } };
  }
}

/** A page may be short, or empty, and still have a cursor. */
export async function pageOfRuns(
  store: Store,
  query: RunQuery,
  limit: number,
  cursor: string | undefined,
): Promise<{ runs: RunSummary[]; cursor: string | undefined }> {
  const after = decodeCursor(cursor, query.after);
  if (!Number.isSafeInteger(after.startedAt)) throw invalid("cursor", "is not one that this listing gave");
  const [found, began]: [RunSummary[], number] = [[], performance.now()];
  for await (const { runs, reached } of findRuns(store, { ...query, after })) {
    found.push(...runs);
    const last = found.length > limit ? found[limit - 1] : undefined;
    if (last)
      return {
        runs: found.slice(0, limit),
        cursor: encodeCursor({ id: last.id, startedAt: last.startedAt.getTime() }),
      };
    if (reached && performance.now() - began > LONGEST_SEARCH) return { runs: found, cursor: encodeCursor(reached) };
  }
  return { runs: found, cursor: undefined };
}
