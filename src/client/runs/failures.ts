// Summaries of failed runs: the latest, and groups of those with like errors.
import { groupBy } from "../../base/lists.js";
import type { Store } from "../../store/store.js";
import { errorPattern } from "../../workflow/error-pattern.js";
import type { RunSummary } from "../types.js";
import { pageOfRuns, type RunQuery, readRunFilter } from "./find-runs.js";

const MOST = { runs: 2000, groups: 50 };

export interface RecentFailure {
  code: string;
  runId: string;
  at: Date;
  error: string;
}

/** The failed runs that started last, ordered by when they failed. */
export async function recentFailures(store: Store, prefix = ""): Promise<RecentFailure[]> {
  const { runs } = await pageOfRuns(store, readRunFilter({ state: "FAILURE", prefix }, "UTC"), 50, undefined);
  return runs
    .map(({ code, id, startedAt, finishedAt = startedAt, error = "" }) => ({
      code,
      runId: id,
      at: finishedAt,
      error: error.slice(0, 500).toWellFormed(),
    }))
    .sort((one, other) => other.at.getTime() - one.at.getTime());
}

export interface FailureGroups {
  /** How many failed runs were read. */
  count: number;
  /** False if there are more, which are in no group. */
  isComplete: boolean;
  /** The largest first. `error` is a pattern, which a filter takes as it is. */
  groups: { error: string; count: number; latest: RunSummary }[];
}

/** Groups the latest failed runs that fit the query. */
export async function groupFailures(store: Store, query: RunQuery): Promise<FailureGroups> {
  const { runs, cursor } = await pageOfRuns(store, { ...query, state: "FAILURE" }, MOST.runs, undefined);
  const groups = [...groupBy(runs, ({ error = "" }) => errorPattern(error))]
    .map(([error, some]) => ({ error, count: some.length, latest: some[0] as RunSummary }))
    .sort((one, other) => other.count - one.count);
  return { count: runs.length, isComplete: cursor === undefined, groups: groups.slice(0, MOST.groups) };
}
