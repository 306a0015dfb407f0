// Waits for the result of a code's latest run.

import { Alarm } from "../base/async.js";
import { CarillonError, notFound, quote } from "../base/errors.js";
import { formatDuration } from "../calendar/duration.js";
import { isRecurring } from "../calendar/timing.js";
import type { Entry } from "../store/catalog.js";
import { hasEnded } from "../store/runs/runs.js";
import { readRecord } from "../store/schedules/records.js";
import type { Store } from "../store/store.js";
import { describeOutcome } from "./history.js";
import type { RunInfo } from "./types.js";

const POLL = 1000;

export function canceled(code: string): CarillonError {
  return new CarillonError("RUN_CANCELED", `${quote(code)} was canceled`);
}

export function resultOfRun({ code, state, result, error = "" }: RunInfo): unknown {
  if (state === "SUCCESS") return result;
  if (state === "CANCELED") throw canceled(code);
  throw new CarillonError(state === "SKIPPED" ? "RUN_SKIPPED" : "RUN_FAILED", error);
}

/** The run whose result is wanted, or undefined if it has yet to start. */
function chooseRun({ code, record: text, isScheduled, runIds }: Entry, wanted: string | undefined): string | undefined {
  const record = text === undefined ? undefined : readRecord(code, text);
  if (record?.state.canceledAt !== undefined && wanted === undefined) throw canceled(code);
  if (!isScheduled && runIds.length === 0) throw notFound(code);
  const { triggers, waiting, isAnew } = record?.state ?? {};
  if (wanted !== undefined)
    return [waiting, ...(triggers ?? [])].some((occasion) => occasion?.id === wanted) ? undefined : wanted;
  const isComing =
    isScheduled &&
    record &&
    (!isRecurring(record.timing) || isAnew || triggers !== undefined || waiting?.cause === "trigger");
  return isComing ? undefined : runIds[0];
}

export class Results {
  readonly #waiters = new Map<string, Set<Alarm>>();
  #isListening = false;

  constructor(private readonly store: Store) {}

  /** With `runId`, that run; it may have yet to start, if it has been triggered. */
  async wait(code: string, timeout: number | undefined, runId: string | undefined, most: number): Promise<RunInfo> {
    const { store } = this;
    const deadline = performance.now() + (timeout ?? Number.POSITIVE_INFINITY);
    const alarm = this.#enlist(code);
    try {
      for (let id: string | undefined; ; ) {
        // Once chosen, the run stays chosen: a schedule whose runs overlap always has a newer one.
        if (id === undefined || !(await hasEnded(store.shardOf(code), id))) {
          const chosen = chooseRun((await store.inspect([code], 1))[0] as Entry, runId);
          id ??= chosen;
        }
        if (id !== undefined && (await hasEnded(store.shardOf(code), id))) {
          const run = await describeOutcome(store, code, id, most);
          if (run?.code === code) return run;
          if (runId !== undefined) throw notFound(code, `run ${quote(runId)}`);
          id = undefined;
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

  /** Makes every waiter look again. */
  ringAll(): void {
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
      this.ringAll();
    }
  }
}
