// A run that is neither skipped nor cancelled hands over every step that it reaches, and ends as its plan has it.
import { isLedger } from "../queues.js";
import { badAttempts, isDoomed, stepOf, wasAway } from "./common.js";

/** Celery has recorded that the task ran and that it could not push the receipt. Such a step is not repeated. */
function isUnreported(story, run, step, record) {
  const isSaid = record.error?.startsWith("the task ran, but its worker could not send the result");
  return isSaid && step.runtime === "celery" && wasAway(story, "celery", run.startedAt, record.finishedAt);
}

/** Returns the state that the step has to be left in. */
function checkStep(story, run, step, record, report) {
  const name = stepOf({ due: run.due, label: step.label });
  const arrived = new Set(story.deliveredByStep.get(name)?.map(({ attempt }) => attempt));
  const most = (step.retries ?? 0) + 1;
  // An attempt with a timeout may be taken back before a worker has seen it.
  for (let attempt = 1; !step.timeout && attempt <= Math.min(badAttempts(step) + 1, most); attempt++)
    if (!arrived.has(attempt)) report("lost", `attempt ${attempt} of ${name} never reached ${step.queue}`);
  if (isDoomed(step)) {
    if (record.state === "FAILURE" && record.attempts < most)
      report("wrong-end", `${name} failed after ${record.attempts} of its ${most} attempts`);
    return "FAILURE";
  }
  if (step.timeout && Math.max(...arrived) <= badAttempts(step))
    report("lost", `no attempt of ${name} that could succeed reached ${step.queue}`);
  if (isLedger(step.queue)) return "PENDING";
  return isUnreported(story, run, step, record) ? "FAILURE" : "SUCCESS";
}

export function checkOutcomes(story, report) {
  for (const run of story.runs.filter(({ state }) => state !== "SKIPPED" && state !== "CANCELED")) {
    const states = new Map();
    for (const [index, step] of story.plan.steps.entries()) {
      const name = stepOf({ due: run.due, label: step.label });
      const record = run.steps[index];
      const isReached = step.inputs.every((label) => states.get(label) === "SUCCESS");
      const state = isReached ? checkStep(story, run, step, record, report) : "SKIPPED";
      states.set(step.label, state);
      if (!isReached && story.deliveredByStep.has(name)) report("unasked", `${name} came after a step that failed`);
      if (run.finishedAt && record.state !== state)
        report("wrong-end", `${name} is ${record.state} and not ${state}: ${record.error}`);
    }
    const expected = ["PENDING", "FAILURE", "SUCCESS"].find((state) => [...states.values()].includes(state));
    if (!run.finishedAt && expected !== "PENDING") report("unfinished", `the run of ${run.due} is ${run.state}`);
    if (run.finishedAt && run.state !== expected) report("wrong-end", `the run of ${run.due} is ${run.state}`);
  }
}
