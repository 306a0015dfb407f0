// Reads stored runs, and turns them into the `RunInfo` that callers see.
import { MIB } from "../../base/limits.js";
import { batchByWeight } from "../../base/lists.js";
import { findHeld } from "../../brokers/held-attempts.js";
import {
  type FoundRun,
  isOutlined,
  type OutlinedRun,
  type RunRef,
  readOutlines,
  readResults,
  readRun,
  readRuns,
  weightOf,
} from "../../store/runs/runs.js";
import type { Store } from "../../store/store.js";
import { absentOf } from "../../workflow/absent-results.js";
import type { RunInfo } from "../types.js";
import { damagedRunView, outlineView, runView } from "../views.js";

/** Roughly how many bytes of runs are in memory at a time. */
export const PAGE_BYTES = 8 * MIB;

/** How many bytes of each run's results to read. With "outline", a large run comes without its steps and its result. */
export type RunDetail = { readonly resultBytes: number } | "outline";

const WHOLE: RunDetail = { resultBytes: Number.POSITIVE_INFINITY };

/** Runs that no longer exist are left out. */
export async function describe(
  store: Store,
  code: string,
  runs: readonly (FoundRun | OutlinedRun)[],
): Promise<RunInfo[]> {
  const sent = runs.flatMap((stored) => {
    if (!("run" in stored) || !stored.isOpen) return [];
    const { id: runId, plan, records } = stored.run;
    return plan.steps
      .filter((step) => records.get(step.index)?.phase === "sent")
      .map((step) => ({ runId, step, attempt: records.get(step.index)?.attempt ?? 0 }));
  });
  const reported = new Map(
    [...(await store.backends.read(sent))].map(([{ runId, step }, state]) => [`${runId} ${step.index}`, state?.state]),
  );
  // A broker that is down must not keep a run from being shown.
  const reachable = sent.filter(({ step }) => store.brokers.find(step.route)?.isDown === false);
  for (const { runId, step } of await findHeld(store.brokers, reachable).catch(() => []))
    reported.set(`${runId} ${step.index}`, "STARTED");
  return runs.flatMap((stored) => {
    if ("run" in stored) return runView(stored, (step) => reported.get(`${stored.run.id} ${step.index}`));
    if ("damage" in stored) return damagedRunView(stored, stored.code ?? code);
    return isOutlined(stored) ? outlineView(stored) : [];
  });
}

/** The run's final result matters more than its intermediate results, so it has a separate size allowance. */
async function readOwnResult(store: Store, found: FoundRun | OutlinedRun, most: number): Promise<void> {
  if (!("run" in found) || found.end?.state !== "SUCCESS") return;
  const { run } = found;
  const { indexes, length } = absentOf(run, run.plan.root);
  if (length <= most) await readResults(store.shardOf(run.head.code), run, indexes);
}

/** The runs among `refs` that still exist. Only a few are in memory at a time. */
export async function* describeRuns(
  store: Store,
  code: string,
  refs: readonly RunRef[],
  extent: RunDetail,
): AsyncGenerator<RunInfo> {
  const shard = store.shardOf(code);
  const runs = extent === "outline" ? readOutlines(shard, refs) : readRuns(shard, refs, extent.resultBytes);
  for await (const page of batchByWeight<FoundRun | OutlinedRun>(runs, weightOf, PAGE_BYTES)) {
    if (extent !== "outline") for (const found of page) await readOwnResult(store, found, extent.resultBytes);
    yield* await describe(store, code, page);
  }
}

/** Reads a run for its outcome. Intermediate results may be left out, as is a final result longer than `most`. */
export async function describeOutcome(
  store: Store,
  code: string,
  ref: RunRef,
  most: number,
): Promise<RunInfo | undefined> {
  const found = await readRun(store.shardOf(code), ref, Math.min(most, PAGE_BYTES));
  await readOwnResult(store, found, most);
  return (await describe(store, code, [found]))[0];
}

export async function* latestRuns(store: Store, code: string, limit: number, extent = WHOLE): AsyncGenerator<RunInfo> {
  const [entry] = await store.inspect([code], limit);
  yield* describeRuns(store, code, entry?.runs ?? [], extent);
}
