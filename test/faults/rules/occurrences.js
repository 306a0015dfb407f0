// Every occurrence has one run, which may be the record that it was skipped. No other instant has any.
import { groupBy, isPastLimit, runIdOf, stepOf } from "./common.js";

/** The instants that have to have a run, and a test for those that may. */
function oneOff({ registrations, cancel }) {
  return {
    required: cancel ? [] : [registrations.at(-1).due],
    isAllowed: (due) => registrations.some((call) => call.due === due),
  };
}

function recurring({ plan, registrations: [first], cancel, runs }) {
  const period = plan.every ?? plan.cron.period;
  const origin = plan.every ? first.due : plan.cron.phase;
  const onGridFrom = (instant) => origin + Math.ceil((Math.max(instant, first.due) - origin) / period) * period;
  const isAllowed = (due) => due >= first.from && due === onGridFrom(due);
  const byDue = new Map(runs.filter(({ due }) => isAllowed(due)).map((run) => [run.due, run]));
  const last = Math.max(...byDue.keys());
  const required = [];
  // The first is the first on the grid after the registration took effect, which was at some time during the call.
  let due = Math.min(onGridFrom(first.to + 1), ...byDue.keys());
  // A skipped occurrence does not count towards the limit.
  for (let count = 0; count < plan.limit && !(cancel && due > last); due += period) {
    required.push(due);
    if (byDue.get(due)?.state !== "SKIPPED") count++;
  }
  // A cancel drops the one occurrence that waits for a run. It comes after every one that has started.
  const lastStarted = runs.findLast(({ state }) => state !== "SKIPPED")?.due;
  const waiting = cancel && plan.overlap === "queue" && required.find((one) => one > lastStarted && !byDue.has(one));
  return { required: required.filter((one) => one !== waiting), isAllowed: (one) => isAllowed(one) && one < due };
}

export function checkOccurrences(story, report) {
  const { plan, kept, handled } = story;
  const runs = story.runs.filter((run) => !isPastLimit(run));
  const { required, isAllowed } = plan.every || plan.cron ? recurring({ ...story, runs }) : oneOff(story);
  const byDue = groupBy(runs, ({ due }) => due);
  for (const due of required) if (!byDue.has(due)) report("lost", `the occurrence at ${due} has no run`);
  for (const [due, copies] of byDue) {
    if (!isAllowed(due)) report("unasked", `an occurrence at ${due}`);
    if (copies.length > 1) report("doubled", `the occurrence at ${due} has ${copies.length} runs`);
  }
  for (const message of [...kept, ...handled]) {
    const run = byDue.get(message.due)?.find(({ id }) => id === runIdOf(message));
    if (!run) report("unrecorded", `${stepOf(message)} belongs to no run`);
    else if (run.state === "SKIPPED") report("unrecorded", `${stepOf(message)} is of a run that says it was skipped`);
  }
}

/** A run is of one version throughout, and of none that had been replaced before it was due. */
export function checkVersions({ registrations, kept, handled }, report) {
  for (const [due, messages] of groupBy([...kept, ...handled], ({ due }) => due)) {
    if (new Set(messages.map(({ version }) => version)).size > 1) report("mixed", `${due} has steps of two versions`);
    const change = registrations.find(({ version, to }) => version > messages[0].version && to < due);
    if (change) report("stale", `${due} ran as it stood before a change that returned at ${change.to}`);
  }
}
