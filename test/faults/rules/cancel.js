// Once a cancel has returned, nothing of its code is handed over, queued or open. Nor is anything of a replaced run queued.
import { attemptOf, runIdOf } from "./common.js";

export function checkCancel({ cancel, runs, pushes, kept }, report) {
  const canceled = new Set(runs.filter(({ state }) => state === "CANCELED").map(({ id }) => id));
  for (const message of kept.filter((one) => cancel || canceled.has(runIdOf(one))))
    report("after-cancel", `${attemptOf(message)} is still on ${message.queue}`);
  if (!cancel) return;
  for (const push of pushes.filter(({ at }) => at > cancel.to))
    report("after-cancel", `${attemptOf(push)} was pushed ${push.at - cancel.to} ms after it`);
  for (const { due, startedAt, finishedAt, state } of runs) {
    if (startedAt > cancel.to) report("after-cancel", `the run of ${due} began ${startedAt - cancel.to} ms after it`);
    else if (!finishedAt) report("after-cancel", `the run of ${due} has not ended, and is ${state}`);
  }
}
