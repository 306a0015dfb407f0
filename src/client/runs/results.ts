// Waits for the result of a code's latest run.
import { Alarm } from "../../base/async.js";
import { CarillonError, notFound, quote } from "../../base/errors.js";
import { formatDuration } from "../../calendar/duration.js";
import { isRecurring } from "../../calendar/timing.js";
import { hasEnded, type RunRef } from "../../store/runs/runs.js";
import type { StoredCode } from "../../store/schedules/catalog.js";
import { readRecord } from "../../store/schedules/records.js";
import type { Store } from "../../store/store.js";
import type { RunInfo } from "../types.js";
import { describeOutcome } from "./history.js";

const POLL = 1000;
const ENDED = new Set(["SUCCESS", "FAILURE", "CANCELED", "SKIPPED"]);

export function canceled(code: string): CarillonError {
  return new CarillonError("RUN_CANCELED", `${quote(code)} was canceled`);
}

export function resultOfRun({ code, state, result, error = "" }: RunInfo): unknown {
  if (state === "SUCCESS") return result;
  if (state === "CANCELED") throw canceled(code);
  throw new CarillonError(state === "SKIPPED" ? "RUN_SKIPPED" : "RUN_FAILED", error);
}

/** The run whose result is wanted, or undefined if it has yet to start. */
function chooseRun(
  { code, record: text, isScheduled, runs, latest }: StoredCode,
  wanted: string | undefined,
): RunRef | undefined {
  const record = text === undefined ? undefined : readRecord(code, text);
  if (record?.state.canceledAt !== undefined && wanted === undefined) throw canceled(code);
  if (!isScheduled && (wanted === undefined ? !latest : runs.length === 0)) throw notFound(code);
  const { triggers, waiting, isAnew } = record?.state ?? {};
  if (wanted !== undefined)
    return [waiting, ...(triggers ?? [])].some((request) => request?.id === wanted) ? undefined : { id: wanted, code };
  const isComing =
    isScheduled &&
    record &&
    (!isRecurring(record.timing) || isAnew || triggers !== undefined || waiting?.cause === "trigger");
  return isComing ? undefined : latest;
}

export class Results {
  readonly #waiters = new Map<string, Set<Alarm>>();
  #isListening = false;

  constructor(private readonly store: Store) {}

  /** With `runId`, waits for that run, which may be a triggered run that has yet to start. */
  async wait(code: string, timeout: number | undefined, runId: string | undefined, most: number): Promise<RunInfo> {
    const { store } = this;
    const deadline = performance.now() + (timeout ?? Number.POSITIVE_INFINITY);
    const alarm = this.#enlist(code);
    try {
      for (let ref: RunRef | undefined; ; ) {
        // Keep to the first run chosen. If a schedule's runs overlap, its latest run might never be one that has ended.
        if (ref === undefined || !(await hasEnded(store.shardOf(code), ref))) {
          const chosen = chooseRun((await store.inspect([code], 1))[0] as StoredCode, runId);
          ref ??= chosen;
        }
        if (ref !== undefined && (await hasEnded(store.shardOf(code), ref))) {
          const run = await describeOutcome(store, code, ref, most);
          if (run?.code !== code && runId !== undefined) throw notFound(code, `run ${quote(runId)}`);
          if (run?.code !== code) ref = undefined;
          // A retry may have opened the run again since it was seen to have ended.
          else if (ENDED.has(run.state)) return run;
        }
        const left = deadline - performance.now();
        if (left <= 0)
          throw new CarillonError("TIMEOUT", `${quote(code)} had no result within ${formatDuration(timeout ?? 0)}`);
        await alarm.sleep(Math.min(left, POLL));
      }
    } finally {
      this.#waiters.get(code)?.delete(alarm);
      if (this.#waiters.get(code)?.size === 0) this.#waiters.delete(code);
    }
  }

  /** Makes every waiting call check its run again. */
  wakeAll(): void {
    for (const code of this.#waiters.keys()) this.#ring(code);
  }

  #ring(code: string): void {
    for (const alarm of this.#waiters.get(code) ?? []) alarm.ring();
  }

  #enlist(code: string): Alarm {
    const alarm = new Alarm();
    this.#waiters.set(code, (this.#waiters.get(code) ?? new Set<Alarm>()).add(alarm));
    for (const { keys } of this.#isListening ? [] : this.store.shards)
      this.store.channels.listen(keys.endedChannel, (message) => this.#hear(message));
    this.#isListening = true;
    return alarm;
  }

  #hear(message: string | undefined): void {
    if (this.#waiters.size === 0) return;
    try {
      for (const code of JSON.parse(message ?? "") as string[]) this.#ring(code);
    } catch {
      this.wakeAll();
    }
  }
}
