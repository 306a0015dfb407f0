// Retries one failed run, or all that a filter finds.
import { z } from "zod";
import { CarillonError, invalid } from "../../base/errors.js";
import { chunks } from "../../base/lists.js";
import { checked, parseWith } from "../../base/schema.js";
import { type RetryGuard, reopenRun } from "../../store/runs/reopen.js";
import type { Store } from "../../store/store.js";
import type { Retried, RetryOptions } from "../types.js";
import { findRuns, type RunQuery, readRunFilter } from "./find-runs.js";
import { type Failed, type Judge, judgeFor, RUNS_COMPARED } from "./retry-obstacles.js";

/** A code is looked at just before its runs are retried, so that a long call does not act on old knowledge. */
const RUNS_AT_A_TIME = 50;
/** The errors that concern one run. Any other ends the call. */
const OF_ONE_RUN = ["INVALID_INPUT", "NOT_FOUND", "RUN_CANCELED", "DAMAGED"];

function readCallback(value: unknown): RetryOptions["onProgress"] {
  if (typeof value !== "function") throw invalid("", "must be a function");
  return value as RetryOptions["onProgress"];
}

const retryOptions = z.strictObject({ dryRun: z.boolean().optional(), onProgress: checked(readCallback).optional() });

export function readRetryFilter(given: unknown, timezone: string): RunQuery {
  if (given === undefined) throw invalid("filter", "is required; give {} for every failed run");
  const query = readRunFilter(given, timezone);
  if ((query.state ?? "FAILURE") !== "FAILURE")
    throw invalid("state", "must be FAILURE, since only a failed run can be retried");
  return { ...query, state: "FAILURE" };
}

/** Retries the run with this id, or else the code's latest run, and resolves to the run's id. */
export async function retryRun(
  store: Store,
  code: string,
  id: string | undefined,
  by: string,
  guard?: RetryGuard,
): Promise<string> {
  const runId = await reopenRun(store.shardOf(code), store.backends, code, id, by, guard);
  store.events.emit("run.started", code, store.now, runId);
  return runId;
}

/** Resolves to the reason if the run cannot be retried after all. */
async function tryRetry(
  store: Store,
  { code, id }: Failed,
  by: string,
  guard: RetryGuard,
): Promise<string | undefined> {
  try {
    await retryRun(store, code, id, by, guard);
    return undefined;
  } catch (error) {
    if (error instanceof CarillonError && OF_ONE_RUN.includes(error.code)) return error.message;
    throw error;
  }
}

/** `runs` are newest first, and are retried oldest first. */
export async function retryEach(
  store: Store,
  runs: readonly Failed[],
  by: string,
  options: RetryOptions,
): Promise<Retried> {
  const retried: Retried = { count: 0, skipped: [] };
  const oldestFirst = runs.toReversed();
  const lastRuns = new Map(oldestFirst.map((run) => [run.code, run]));
  const judges = new Map<string, Judge>();
  for (const part of chunks(oldestFirst, RUNS_AT_A_TIME)) {
    const codes = [...new Set(part.map(({ code }) => code))].filter((code) => !judges.has(code));
    const stored = await store.inspect(codes, RUNS_COMPARED);
    await Promise.all(stored.map(async (one) => judges.set(one.code, await judgeFor(store, one))));
    const retries = part.map(async (run) => {
      const verdict = (judges.get(run.code) as Judge)(run);
      const reason =
        typeof verdict === "string" ? verdict : options.dryRun ? undefined : await tryRetry(store, run, by, verdict);
      if (reason === undefined) retried.count++;
      else retried.skipped.push({ code: run.code, runId: run.id, reason });
    });
    // No write is left under way when the call rejects.
    await Promise.allSettled(retries);
    await Promise.all(retries);
    // A dry run changes nothing in the store, so only a code's judge knows which runs it has counted. It is kept until
    // the code's last run and no longer, since it holds the code's whole definition.
    for (const run of part) if (!options.dryRun || lastRuns.get(run.code) === run) judges.delete(run.code);
    options.onProgress?.(retried.count + retried.skipped.length, runs.length);
  }
  return retried;
}

/** Lists the runs before it retries any, so that none is retried twice, however soon it fails again. */
export async function retryRuns(store: Store, query: RunQuery, by: string, options: unknown): Promise<Retried> {
  const checkedOptions = parseWith(retryOptions, options);
  const found: Failed[] = [];
  for await (const { runs } of findRuns(store, query))
    for (const { id, code, cause, scheduledAt, finishedAt } of runs)
      found.push({ id, code, cause, scheduledAt, finishedAt });
  return retryEach(store, found, by, checkedOptions);
}
