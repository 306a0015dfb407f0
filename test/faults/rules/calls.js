// A full Redis refuses registrations and stores nothing of them. Nothing else may be refused.
import { stepOf } from "./common.js";

export function checkRefusals({ refusals, registrations, faults, kept, handled, pushes }, report) {
  for (const { kind, from, to } of refusals) {
    const wasFull = faults.some((fault) => fault.kind === "fill-redis" && fault.from <= to && fault.to >= from);
    if (kind !== "register") report("refused", `a ${kind} was refused at ${to}, which even a full Redis has to take`);
    else if (!wasFull) report("refused", `a registration was refused at ${to}, when Redis was not full`);
  }
  // A call's `from` is when its first try began that was not refused.
  for (const message of [...pushes, ...kept, ...handled]) {
    const call = registrations.find(({ version }) => version === message.version);
    if (!call || message.at < call.from) report("unasked", `${stepOf(message)} was out before it was registered`);
  }
}
