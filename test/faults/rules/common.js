// What the rules share. Each rule takes the story of one code, as checker.js puts it together, and a function `report`.

export function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (groups.has(key)) groups.get(key).push(item);
    else groups.set(key, [item]);
  }
  return groups;
}

export const stepOf = ({ due, label }) => `step ${label} of ${due}`;
export const attemptOf = (message) => `attempt ${message.attempt} of ${stepOf(message)}`;
/** A task's id is that of its run, and then the number of its step. */
export const runIdOf = ({ id }) => id.slice(0, id.lastIndexOf("-"));
export const earliest = (entries) => Math.min(...entries.map(({ at }) => at));

/** How many of a step's attempts are planned to come to nothing. */
export const badAttempts = ({ fails = 0, hangs = 0 }) => Math.max(fails, hangs);
export const isDoomed = (step) => badAttempts(step) > (step.retries ?? 0);

/** How long after a fault a Go or Celery worker may still lose a message on a link that the fault has broken. */
const AFTERMATH = 1000;

/** Whether the worker of this runtime was dead, frozen or without a working Redis at some time in between. */
export function wasAway({ absences }, runtime, from, to = Number.POSITIVE_INFINITY) {
  return absences.some((away) => away.runtime === runtime && away.from <= to && away.to + AFTERMATH >= from);
}

/** The record of occurrences that came when a schedule's limit had no place left. */
export const isPastLimit = ({ state, error }) => state === "SKIPPED" && error?.startsWith("limit: ");
