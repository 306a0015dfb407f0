// The overlap policies keep a schedule's runs apart, and skip or cancel none without cause.
import { earliest, groupBy, isPastLimit, runIdOf, stepOf } from "./common.js";

/** A timer may ring this much early by the wall clock. */
const TIMER_ERROR = 5;

/** When the commit came that ended the run, if MONITOR showed it. A late commit comes well after `finishedAt`. */
function endOf({ endsById }, { id, finishedAt }) {
  return endsById.get(id)?.findLast(({ at }) => at >= finishedAt)?.at;
}

function checkApart(story, started, report) {
  const { plan, steps } = story;
  const [pushes, handled] = [story.pushes, story.handled].map((messages) => groupBy(messages, runIdOf));
  for (const [index, run] of started.slice(1).entries()) {
    const previous = started[index];
    const out = earliest([...(pushes.get(run.id) ?? []), ...(handled.get(run.id) ?? [])]);
    const overlaps = (why) => report("overlap", `the run of ${run.due} began before that of ${previous.due} ${why}`);
    if (!(previous.finishedAt <= run.startedAt) || endOf(story, previous) > out) overlaps("had ended");
    if (pushes.get(previous.id)?.some(({ at }) => at > out)) overlaps("had its last push");
    // A replaced run's task may go on in a worker's hands. Under the other policies, each has been done once by then.
    if (plan.overlap === "replace") continue;
    for (const [name, starts] of groupBy(handled.get(previous.id) ?? [], stepOf))
      if (earliest(starts) + (steps.get(starts[0].label).takes ?? 0) - TIMER_ERROR > out) overlaps(`had done ${name}`);
  }
}

function hasCauseToSkip(story, started, skipped) {
  const { plan, registrations, cancel } = story;
  const { overlap } = plan;
  // A one-off that was due when its code was registered for another time.
  if (skipped.error?.startsWith("replaced: "))
    return !plan.limit && registrations.some(({ due, to }) => due !== skipped.due && to >= skipped.due);
  // The last place under the limit was held by a run that waited, and of which a cancel leaves no record.
  if (isPastLimit(skipped))
    return (
      overlap === "queue" && started.filter(({ due }) => due < skipped.due).length >= plan.limit - (cancel ? 1 : 0)
    );
  if (!skipped.error?.startsWith("overlap: ")) return false;
  const now = skipped.startedAt;
  const isOpen = (run) => run.startedAt <= now && !(endOf(story, run) < now);
  const waits = (run) => run.due < skipped.due && run.startedAt > now;
  if (overlap === "skip") return started.some(isOpen);
  // A cancel leaves no record of the occurrence that was waiting.
  if (overlap === "queue") return started.some(isOpen) && (story.cancel !== undefined || started.some(waits));
  // Of several that are due at once, only the last starts.
  return overlap === "replace" && skipped.due + story.plan.every <= now;
}

export function checkOverlap(story, report) {
  const { plan, runs, cancel } = story;
  const started = runs.filter(({ state }) => state !== "SKIPPED");
  if (plan.overlap) checkApart(story, started, report);
  for (const run of runs) {
    if (run.state === "SKIPPED" && !hasCauseToSkip(story, started, run))
      report("dropped", `the occurrence at ${run.due} was skipped without cause: ${run.error}`);
    // A cancel may come between the end of a replaced run and the start of its successor.
    const isReplaced = plan.overlap === "replace" && (cancel !== undefined || run !== started.at(-1));
    const isCanceled = cancel !== undefined && !(endOf(story, run) < cancel.from);
    if (run.state === "CANCELED" && !isReplaced && !isCanceled)
      report("dropped", `nothing cancelled the run of ${run.due}`);
  }
}
