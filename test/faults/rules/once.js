// Each attempt is handed over once. Only a fault of its worker lets it run twice, and on Go nothing does.
import { attemptOf, groupBy } from "./common.js";

/** How long before its handler starts a worker may have claimed a message. */
const CLAIM_TO_START = 3000;

/** Returns how many times a task ran again as a fault allows. */
export function checkOnce({ steps, pushes, kept, handled, absences }, report) {
  for (const [name, copies] of groupBy(pushes, (push) => `${attemptOf(push)} in reign ${push.reign.id}`))
    if (copies.length > 1) report("doubled", `${name} was pushed at ${copies.map(({ at }) => at)}`);
  for (const [name, copies] of groupBy(kept, attemptOf))
    if (copies.length > 1) report("doubled", `${name} is on ${copies[0].queue} ${copies.length} times`);
  let reruns = 0;
  for (const [name, starts] of groupBy(handled, attemptOf)) {
    if (starts.length === 1) continue;
    const last = Math.max(...starts.map(({ at }) => at));
    const isExcused = ({ worker, label, at }) =>
      steps.get(label).runtime !== "go" &&
      absences.some((away) => away.worker === worker && away.from <= last && away.to >= at - CLAIM_TO_START);
    const where = starts.map(({ worker, at }) => `${worker} at ${at}`).join(", ");
    if (new Set(starts.map(({ id }) => id)).size > 1) report("doubled", `${name} ran under several ids: ${where}`);
    else if (starts.filter((start) => !isExcused(start)).length > 1) report("rerun", `${name} ran on ${where}`);
    else reruns += starts.length - 1;
  }
  return reruns;
}
