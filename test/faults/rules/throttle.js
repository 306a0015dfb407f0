// No more of a throttle key's attempts are out at once than it allows, and no slot outlives its step.
import { attemptOf, earliest, groupBy } from "./common.js";

/** The earliest instant at which the attempt can have given up its slot: by its receipt, a timeout or a cancel. */
function endOf({ receiptsById, runs, cancel }, { id, attempt }) {
  const step = runs.flatMap(({ steps }) => steps).find((one) => one.id === id);
  const answers = [...(receiptsById.get(id) ?? []), ...(step?.failures ?? [])].filter((one) => one.attempt === attempt);
  return Math.min(
    earliest(answers),
    step?.finishedAt ?? Number.POSITIVE_INFINITY,
    cancel?.from ?? Number.POSITIVE_INFINITY,
  );
}

/** A failover may undo a push that is then made again. That is one attempt in one slot, and other rules judge the repeat. */
function firstPushes({ pushes }) {
  return [...groupBy(pushes, ({ id, attempt }) => `${id} ${attempt}`).values()].map(([first]) => first);
}

/** Each push of a plan with a throttle, with the attempts that were out at that moment, itself included. */
export function crowdsOf(story) {
  const spans = story.plan.steps[0].throttle
    ? firstPushes(story).map((push) => ({ ...push, end: endOf(story, push) }))
    : [];
  return spans.map((span) => ({
    span,
    crowd: spans.filter((one) => one === span || (one.at <= span.at && span.at < one.end)),
  }));
}

export function checkThrottle(story, report) {
  for (const { span, crowd } of crowdsOf(story))
    if (crowd.length > story.plan.steps[0].throttle.concurrency)
      report("over-bound", `${attemptOf(span)} made ${crowd.length} attempts of its key`);
}

export function checkSlots({ throttleKeys }, report) {
  for (const key of throttleKeys) report("leaked-slot", `${key} is left`);
}
