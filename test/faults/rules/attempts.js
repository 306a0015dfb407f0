// A step gets no more attempts than its retries allow, and each only after the one before has failed or timed out.
import { attemptOf, groupBy, stepOf, wasAway } from "./common.js";

/** Judged by what the workers and MONITOR saw alone. */
export function checkRetries(story, report) {
  const { steps, pushes, kept, handled } = story;
  const starts = groupBy(handled, stepOf);
  for (const message of [...pushes, ...kept, ...handled].filter(({ attempt }) => attempt !== 1)) {
    const { attempt, due, at = Number.POSITIVE_INFINITY } = message;
    const { retries = 0, fails = 0, timeout, runtime } = steps.get(message.label);
    if (!(attempt <= retries + 1)) report("extra-attempt", `${attemptOf(message)}, with ${retries} retries`);
    const failed = starts.get(stepOf(message))?.filter((one) => one.attempt <= fails && one.at <= at) ?? [];
    const silent = attempt - 1 - new Set(failed.map((one) => one.attempt).filter((one) => one < attempt)).size;
    // Celery fails a task by itself when it cannot reach Redis for it.
    if (silent === 0 || (runtime === "celery" && wasAway(story, runtime, due, at))) continue;
    if (!timeout || at < due + silent * timeout)
      report("needless-retry", `${attemptOf(message)} was out at ${at}, before the others had failed or timed out`);
  }
}

/** Each attempt that the record says has timed out, with an instant before which it was not handed over. */
function* timeoutsOf({ plan, runs }) {
  for (const run of runs) {
    for (const [index, step] of plan.steps.entries()) {
      const record = run.steps[index];
      const last = record.state === "FAILURE" && {
        attempt: record.attempts,
        at: record.finishedAt,
        error: record.error,
      };
      const before = step.inputs.map((label) => run.steps[plan.steps.findIndex((one) => one.label === label)]);
      let notBefore = Math.max(run.startedAt, ...before.map(({ finishedAt = 0 }) => finishedAt));
      for (const failure of last ? [...record.failures, last] : record.failures) {
        const name = attemptOf({ due: run.due, label: step.label, attempt: failure.attempt });
        if (failure.error?.startsWith("timed out")) yield { ...failure, name, run, step, record, notBefore };
        notBefore = failure.at;
      }
    }
  }
}

/** Returns how many attempts a Go or Celery worker lost in a fault. */
export function checkTimeouts(story, report) {
  if (!story.plan.steps.some(({ timeout }) => timeout)) return 0;
  let losses = 0;
  for (const { attempt, error, name, run, step, record, notBefore } of timeoutsOf(story)) {
    const receipts = story.receiptsById.get(record.id) ?? [];
    const receipt = receipts.find((one) => one.attempt === attempt);
    // A failover may undo a receipt that MONITOR has shown.
    if (!story.hasFailovers && receipt?.at < notBefore + step.timeout)
      report("needless-retry", `${name} was timed out although it had answered in time, at ${receipt.at}`);

    // A worker had this attempt and has never answered. Only a cancel or an earlier success may have called it off.
    const push = story.pushes.find((one) => one.id === record.id && one.attempt === attempt);
    const isSilent = step.runtime && push && !receipt && error.includes("no outcome was reported");
    const isCalledOff = story.cancel || receipts.some((one) => one.isSuccess && one.attempt < attempt);
    if (!isSilent || isCalledOff) continue;
    if (wasAway(story, step.runtime, push.at, run.finishedAt)) losses++;
    else report("vanished", `${name} was pushed at ${push.at} and never answered, with no fault of its worker`);
  }
  return losses;
}
