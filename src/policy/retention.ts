// Decides which ended runs are kept.
import type { RunEnd } from "../workflow/records.js";

/** However old they are, a code keeps this many of its latest runs for as long as it is in use. */
export const RUNS_ALWAYS_KEPT = 20;
/** How many failed runs a shard keeps for longer than other runs. */
export const MOST_FAILURES = 100_000;

/** How long ended runs are kept, in milliseconds. */
export interface Retention {
  /** This is also how long an ended code is remembered. */
  readonly results: number;
  readonly failures: number;
}

/** The retention that is in force in a shard, at one instant. */
export interface RetentionNow extends Retention {
  readonly now: number;
  /** Failures that started before this instant were too many, and are kept only as long as other runs. */
  readonly failuresSince: number;
}

export interface Ended {
  readonly id: string;
  readonly head: { readonly startedAt: number };
  readonly end: RunEnd;
  /** The instant from which its retention counts, if that is not its end. */
  readonly keptFrom?: number | undefined;
}

export interface Started {
  readonly id: string;
  readonly startedAt: number;
}

export function newestFirst(one: Started, other: Started): number {
  return other.startedAt - one.startedAt || (one.id < other.id ? 1 : one.id > other.id ? -1 : 0);
}

export function isWithinRetention({ head, end, keptFrom = end.finishedAt }: Ended, retention: RetentionNow): boolean {
  const { now, results, failures, failuresSince } = retention;
  const isKeptLonger = end.state === "FAILURE" && head.startedAt >= failuresSince;
  return now < keptFrom + results || (isKeptLonger && now < end.finishedAt + failures);
}

/**
 * The runs that a code keeps, newest first. `runs` must include its latest. `inUseSince` is when the code came into
 * use, or undefined if it is no longer in use.
 */
export function keptRuns<Run extends Ended>(
  runs: readonly Run[],
  inUseSince: number | undefined,
  retention: RetentionNow,
): Run[] {
  const latest = runs.toSorted(
    (one, other) => other.head.startedAt - one.head.startedAt || (one.id < other.id ? 1 : -1),
  );
  const since = inUseSince ?? Number.POSITIVE_INFINITY;
  return latest.filter(
    (run, place) => (place < RUNS_ALWAYS_KEPT && run.end.finishedAt >= since) || isWithinRetention(run, retention),
  );
}
