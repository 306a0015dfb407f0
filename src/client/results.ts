// Waits for the result of a code's latest run.
import { Alarm } from "../base/async.js";
import { CarillonError, messageOf, quote } from "../base/errors.js";
import { formatDuration } from "../calendar/duration.js";
import { isRecurring } from "../calendar/timing.js";
import { type Entry, inspect } from "../store/catalog.js";
import { damaged, decodeRecord, type ScheduleRecord } from "../store/records.js";
import { hasEnded } from "../store/runs.js";
import type { Store } from "../store/store.js";
import { describeRuns } from "./history.js";
import type { RunInfo } from "./types.js";

const POLL = 1000;

export function notFound(code: string): CarillonError {
  return new CarillonError("NOT_FOUND", `no schedule or run has the code ${quote(code)}`);
}

export function canceled(code: string): CarillonError {
  return new CarillonError("RUN_CANCELED", `${quote(code)} was canceled`);
}

export function resultOfRun({ code, state, result, error = "" }: RunInfo): unknown {
  if (state === "SUCCESS") return result;
  if (state === "CANCELED") throw canceled(code);
  throw new CarillonError(state === "SKIPPED" ? "RUN_SKIPPED" : "RUN_FAILED", error);
}

/** The run whose result is wanted, or undefined if it has yet to start. */
function chooseRun({ code, record: text, isScheduled, runIds }: Entry): string | undefined {
  let record: ScheduleRecord | undefined;
  try {
    record = text === undefined ? undefined : decodeRecord(code, text);
  } catch (error) {
    throw damaged("schedule", code, messageOf(error));
  }
  if (record?.state.canceledAt !== undefined) throw canceled(code);
  if (!isScheduled && runIds.length === 0) throw notFound(code);
  return isScheduled && record && !isRecurring(record.timing) ? undefined : runIds[0];
}

export class Results {
  readonly #waiters = new Map<string, Set<Alarm>>();
  #isListening = false;

  constructor(private readonly store: Store) {}

  async wait(code: string, timeout: number | undefined): Promise<unknown> {
    const { store } = this;
    const deadline = performance.now() + (timeout ?? Number.POSITIVE_INFINITY);
    const alarm = this.#enlist(code);
    try {
      for (let id: string | undefined; ; ) {
        // Once chosen, the run stays chosen: a schedule whose runs overlap always has a newer one.
        if (id === undefined || !(await hasEnded(store.shard, id))) {
          const chosen = chooseRun((await inspect(store.shard, [code], 1))[0] as Entry);
          id ??= chosen;
        }
        if (id !== undefined && (await hasEnded(store.shard, id))) {
          const [run] = await describeRuns(store, code, [id]);
          if (run) return resultOfRun(run);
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
    if (!this.#isListening)
      this.store.channels.listen(this.store.shard.keys.endedChannel, (message) => this.#hear(message));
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
