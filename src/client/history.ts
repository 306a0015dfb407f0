// Reads runs for a program to look at.
import { MIB } from "../base/limits.js";
import { gathered } from "../base/lists.js";
import {
  type FoundRun,
  isOutlined,
  type OutlinedRun,
  readOutlines,
  readResults,
  readRun,
  readRuns,
  weightOf,
} from "../store/runs/runs.js";
import type { Store } from "../store/store.js";
import { absentOf } from "../workflow/absent-results.js";
import type { RunInfo } from "./types.js";
import { damagedRunView, outlineView, runView } from "./views.js";

const PAGE_BYTES = 8 * MIB;

/** The most of one run's results to read. With `outline`, a large run comes without its steps and its result. */
export type Extent = { readonly resultBytes: number } | "outline";

const WHOLE: Extent = { resultBytes: Number.POSITIVE_INFINITY };

/** Those that are gone are left out. */
async function describe(store: Store, code: string, runs: readonly (FoundRun | OutlinedRun)[]): Promise<RunInfo[]> {
  const sent = runs.flatMap((stored) => {
    if (!("run" in stored) || !stored.isOpen) return [];
    const { id: runId, plan, records } = stored.run;
    return plan.steps.filter((step) => records.get(step.index)?.phase === "sent").map((step) => ({ runId, step }));
  });
  const reported = new Map(
    [...(await store.backends.read(sent))].map(([{ runId, step }, state]) => [`${runId} ${step.index}`, state?.state]),
  );
  return runs.flatMap((stored) => {
    if ("run" in stored) return runView(stored, (step) => reported.get(`${stored.run.id} ${step.index}`));
    if ("damage" in stored) return damagedRunView(stored, code);
    return isOutlined(stored) ? outlineView(stored) : [];
  });
}

/** The run's own result matters more than those of its other steps, so it has an allowance of its own. */
async function readOwnResult(store: Store, found: FoundRun | OutlinedRun, most: number): Promise<void> {
  if (!("run" in found) || found.end?.state !== "SUCCESS") return;
  const { run } = found;
  const { indexes, length } = absentOf(run, run.plan.root);
  if (length <= most) await readResults(store.shardOf(run.head.code), run, indexes);
}

/** The runs among `ids` that still exist. Only a few are in memory at a time. */
export async function* describeRuns(
  store: Store,
  code: string,
  ids: readonly string[],
  extent: Extent,
): AsyncGenerator<RunInfo> {
  const shard = store.shardOf(code);
  const runs = extent === "outline" ? readOutlines(shard, ids) : readRuns(shard, ids, extent.resultBytes);
  for await (const page of gathered<FoundRun | OutlinedRun>(runs, weightOf, PAGE_BYTES)) {
    if (extent !== "outline") for (const found of page) await readOwnResult(store, found, extent.resultBytes);
    yield* await describe(store, code, page);
  }
}

/** For its outcome: the results of its other steps may be left out, and so is its own if it is longer than `most`. */
export async function describeOutcome(
  store: Store,
  code: string,
  id: string,
  most: number,
): Promise<RunInfo | undefined> {
  const found = await readRun(store.shardOf(code), id, Math.min(most, PAGE_BYTES));
  await readOwnResult(store, found, most);
  return (await describe(store, code, [found]))[0];
}

export async function* latestRuns(store: Store, code: string, limit: number, extent = WHOLE): AsyncGenerator<RunInfo> {
  const [entry] = await store.inspect([code], limit);
  yield* describeRuns(store, code, entry?.runIds ?? [], extent);
}
