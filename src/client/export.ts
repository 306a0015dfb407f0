// Schedules in a form that, applied elsewhere, goes on where they stand here.
import { messageOf } from "../base/errors.js";
import type { Logger } from "../base/logger.js";
import { intervalOf, isRecurring } from "../calendar/timing.js";
import { nextOccurrenceOf } from "../policy/state.js";
import { type Entry, listEntries } from "../store/catalog.js";
import { decodeRecord } from "../store/records.js";
import type { Store } from "../store/store.js";
import { asWritten } from "../workflow/as-written.js";
import type { Routes } from "../workflow/definition.js";
import { foreignTargets, workflowFor } from "../workflow/portable.js";
import { dateOf } from "./views.js";

function exportOne({ code, record = "", due }: Entry, targets: Routes, log: Logger): object | undefined {
  const { timing, policy, state, body } = decodeRecord(code, record);
  const workflow = workflowFor(body, targets);
  const next = nextOccurrenceOf({ state, due });
  if (next === undefined) return undefined;
  for (const target of foreignTargets(body, targets))
    log.warn({ code, target }, "it was registered with other settings for this target; apply it with those");
  const start = intervalOf(timing, code) === undefined ? timing.start : next;
  const when = isRecurring(timing)
    ? { ...timing, start: dateOf(start), end: dateOf(timing.end) }
    : { at: dateOf(next), jitter: timing.jitter };
  const limit = policy.limit && policy.limit - (state.count ?? 0);
  return { ...asWritten({ code, ...when, ...policy, limit, run: workflow }), paused: state.paused && true };
}

export async function* exportSchedules(
  store: Store,
  targets: Routes,
  prefix: string,
  log: Logger,
): AsyncGenerator<object> {
  for (const shard of store.shards) {
    for await (const entry of listEntries(shard, prefix)) {
      let schedule: object | undefined;
      try {
        schedule = exportOne(entry, targets, log);
      } catch (error) {
        log.error({ code: entry.code, error: messageOf(error) }, "left out a schedule that is damaged");
      }
      if (schedule) yield schedule;
    }
  }
}
