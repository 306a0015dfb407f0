import type { Logger } from "../../base/logger.js";
import { isoText } from "../../calendar/instant.js";
import type { Store } from "../../store/store.js";
import type { Moved } from "../batch.js";
import type { Spans } from "./spans.js";

/** Tells logs, events, metrics and traces of a change that has been committed. */
export function report(
  { store: { events, probes }, log, spans }: { store: Store; log: Logger; spans: Spans },
  moved: Moved,
  isNew: boolean,
): void {
  const { run, end, pushes, lateness, traced } = moved;
  const { code, startedAt, scheduledAt } = run.head;
  if (traced) spans.update(run, traced.begun, traced.changed, end);
  if (probes.handedOver) for (const { step } of pushes) probes.handedOver(step.route.protocol, 1);
  if (isNew && end?.state !== "SKIPPED") {
    events.emit("run.started", code, startedAt, run.id);
    probes.runStarted?.(lateness);
  }
  if (!end) return;
  events.emit("run.ended", code, end.finishedAt, run.id, end.state);
  probes.runEnded?.(end.state, end.error);
  const fields = { code, run: run.id, scheduledAt: isoText(scheduledAt) };
  if (end.state === "SUCCESS") log.info(fields, "run succeeded");
  else if (end.state === "SKIPPED") log.warn({ ...fields, reason: end.error }, "run skipped");
  else log.warn({ ...fields, error: end.error }, "run failed");
}
