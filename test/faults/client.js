// The process that carries the plans out, and records each call with its reply.
import { setTimeout as sleep } from "node:timers/promises";
import { Carillon } from "../../dist/index.js";
import { note } from "./journal.js";
import { plansFor } from "./plans.js";
import { scheduleOf } from "./schedules.js";

/** No fault lasts nearly this long, so a call that still fails has been refused. */
const LONGEST_CALL = 45_000;

const { settings, load } = JSON.parse(process.argv[2]);
const app = await Carillon.connect(settings);
const sleepUntil = (instant) => instant > Date.now() && sleep(instant - Date.now());

/**
 * Repeats a call until it is answered. One that fails with UNAVAILABLE may or may not have taken effect, and one that a
 * full Redis refuses has not. So `from` is when the first try began that may have.
 */
async function call(entry, act) {
  const began = Date.now();
  let from;
  for (let repeats = 0; ; repeats++) {
    const triedAt = Date.now();
    const end = (outcome) => note("calls", { ...entry, from: from ?? triedAt, to: Date.now(), repeats, ...outcome });
    const overdue = setTimeout(() => console.error(`${entry.kind} of ${entry.code} has not settled in 10 s`), 10_000);
    try {
      return end({ reply: await act().finally(() => clearTimeout(overdue)) });
    } catch (error) {
      const isFull = error.code === "REDIS_REFUSED" && /memory/.test(error.message);
      if (!(isFull || error.code === "UNAVAILABLE") || Date.now() - began > LONGEST_CALL)
        return end({ error: `${error.code}: ${error.message}` });
      if (isFull) note("refusals", { ...entry, from: triedAt, to: Date.now() });
      else from ??= triedAt;
      await sleep(100);
    }
  }
}

async function carryOut(plan, start) {
  const { code, lead, changeAfter, postpone = 0, cancelAfter } = plan;
  const register = (version, due) =>
    call({ code, kind: "register", version, due }, () => app.schedule(scheduleOf(plan, version, due)));
  note("plans", plan);
  await register(0, start + lead);
  if (changeAfter !== undefined) {
    await sleepUntil(start + changeAfter);
    await register(1, start + lead + postpone);
  }
  if (cancelAfter !== undefined) {
    await sleepUntil(start + cancelAfter);
    await call({ code, kind: "cancel" }, () => app.cancel(code));
  }
}

const start = Date.now();
const underWay = [];
for (const plan of plansFor(load)) {
  await sleepUntil(start + plan.offset);
  underWay.push(carryOut(plan, start + plan.offset));
}
await Promise.all(underWay);
await app.close();
console.error("every call is answered and the app is closed, so this process should now end");
