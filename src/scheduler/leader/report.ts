// Reports committed changes of runs to logs, events, metrics and traces.
import type { Logger } from "../../base/logger.js";
import { isoText } from "../../calendar/instant.js";
import type { Store } from "../../store/store.js";
import type { MovedRun } from "./batch.js";
import type { Spans } from "./spans.js";

/** Call only once the change has been committed. `isNew` says that the commit created the run. */
export function report(
  { store: { events, metricHooks }, log, spans }: { store: Store; log: Logger; spans: Spans },
  moved: MovedRun,
  isNew: boolean,
): void {
  const { run, end, pushes, lateness, traced } = moved;
  const { code, startedAt, scheduledAt } = run.head;
  if (traced) spans.update(run, traced.newSpans, traced.changed, end);
  if (metricHooks.handedOver) for (const { step } of pushes) metricHooks.handedOver(step.route.protocol, 1);
  if (isNew && end?.state !== "SKIPPED") {
    events.emit("run.started", code, startedAt, run.id);
    metricHooks.runStarted?.(lateness);
  }
  if (!end) return;
  events.emit("run.ended", code, end.finishedAt, run.id, end.state);
  metricHooks.runEnded?.(end.state, end.error);
  const fields = { code, run: run.id, scheduledAt: isoText(scheduledAt) };
  if (end.state === "SUCCESS") log.info(fields, "run succeeded");
  else if (end.state === "SKIPPED") log.warn({ ...fields, reason: end.error }, "run skipped");
  else log.warn({ ...fields, error: end.error }, "run failed");
}
