import { loadRuns } from "../store/runs.js";
import type { Store } from "../store/store.js";
import type { RunInfo } from "./types.js";
import { damagedRunView, runView } from "./views.js";

/** The runs among `ids` that still exist. */
export async function describeRuns(store: Store, code: string, ids: readonly string[]): Promise<RunInfo[]> {
  const runs = (await loadRuns(store.shardOf(code), ids)).filter((stored) => stored !== undefined);
  const sent = runs.flatMap((stored) => {
    if (!("run" in stored) || !stored.isOpen) return [];
    const { id: runId, plan, records } = stored.run;
    return plan.steps.filter((step) => records.get(step.index)?.phase === "sent").map((step) => ({ runId, step }));
  });
  const reported = new Map(
    [...(await store.backends.read(sent))].map(([{ runId, step }, state]) => [`${runId} ${step.index}`, state?.state]),
  );
  return runs.map((stored) =>
    "run" in stored
      ? runView(stored, (step) => reported.get(`${stored.run.id} ${step.index}`))
      : damagedRunView(stored, code),
  );
}

export async function latestRuns(store: Store, code: string, limit: number): Promise<RunInfo[]> {
  const [entry] = await store.inspect([code], limit);
  return describeRuns(store, code, entry?.runIds ?? []);
}
