// Fills a store through the old release. Its scheduler must be leading, and workers reading the default queue and HELD.
import { range, until } from "../support/wait.js";

/** Workers begin to read this queue around the start of the upgrade. */
export const EARLY = "early";
/** Workers read this queue only after the end of the upgrade. */
export const LATE = "late";
/** An old worker holds this queue's one task throughout. */
export const HELD = "held";

const RARE = { cron: "0 6 29 2 *", timezone: "Europe/Berlin", start: "2096-01-01" };
const named = (prefix, count) => range(count).map((index) => `${prefix}:${index}`);

export const task = (name, more) => ({ task: name, ...more });
const each = (prefix, count, schedule) => named(prefix, count).map((code) => ({ code, ...schedule }));
const codesOf = (schedules) => schedules.map(({ code }) => code);

export const DECLARED = [
  { code: "declared:cron", ...RARE, run: task("one") },
  { code: "declared:ended", at: "2020-01-01", run: task("one") },
  { code: "declared:canceled", ...RARE, run: task("one") },
];
/** There are enough of them for the sweep to take several steps. */
export const CRONS = each("cron", 2500, { ...RARE, run: task("one") });
export const PENDING = [
  ...each("pending", 10, { at: "2096-01-01", run: task("one", { args: [185135722552891243n], queue: "own" }) }),
  { code: "paused", every: "1h", overlap: "skip", limit: 9, run: { chain: [task("one"), task("two")] } },
  { code: "triggered", ...RARE, run: task("one") },
];
export const SUCCEEDED = [
  ...each("done", 120, { at: "2020-01-01", run: task("one") }),
  { code: "done:large", at: "2020-01-01", run: task("large") },
  { code: "done:chord", at: "2020-01-01", run: { chord: [task("one"), task("two")], callback: task("three") } },
];
export const FAILED = each("failed", 6, { run: { chain: [task("one"), task("broken"), task("two")] } });
/** More runs than the upgrade moves at a time. */
const TRIGGERS = 120;

/** Leaves what stays as it is unless somebody changes it, and resolves to its codes. */
export async function fillSettled(old) {
  const ended = (code) => old.result(code).catch((error) => error.code === "RUN_FAILED" || Promise.reject(error));
  await old.scheduleMany([...CRONS, ...PENDING, ...SUCCEEDED, ...FAILED]);
  await old.apply(DECLARED, { name: "file" });
  await old.pause("paused", { note: "why" });
  for (const _ of range(TRIGGERS / 20)) {
    const triggers = [];
    for (const _ of range(20)) triggers.push(await old.trigger("triggered"));
    await Promise.all(triggers.map(({ runId }) => old.result("triggered", { runId })));
  }
  await Promise.all([...codesOf(SUCCEEDED), ...codesOf(FAILED), "declared:ended"].map(ended));

  const unsent = each("canceled:unsent", 4, { at: "2096-01-01", run: task("one") });
  const sent = each("canceled:sent", 4, { run: task("one", { queue: LATE }) });
  const backingOff = {
    code: "backing off",
    run: task("flaky", { retries: 1, backoff: { type: "fixed", delay: "1h" } }),
  };
  await old.scheduleMany([...unsent, ...sent, backingOff]);
  await until(async () => (await old.waiting({ queue: LATE })).depth === sent.length);
  await until(async () => (await old.runs("backing off"))[0]?.steps[0].failures.length === 1);
  for (const code of [...codesOf(unsent), ...codesOf(sent), "declared:canceled"]) await old.cancel(code);
  return codesOf([
    ...CRONS.slice(0, 10),
    ...PENDING,
    ...SUCCEEDED,
    ...FAILED,
    ...DECLARED,
    ...unsent,
    ...sent,
    backingOff,
  ]);
}

/** Each kind of open run, with the tasks that it calls in all, sorted, and its result. */
export const OPEN = [
  ...each("open:chain", 6, {
    run: { chain: [task("one", { queue: EARLY }), task("two", { queue: LATE }), task("three")] },
    outcome: [["one", "three", "two"], 3],
  }),
  ...each("open:chord", 6, {
    run: { chord: [task("one", { queue: EARLY }), task("two", { queue: LATE })], callback: task("three") },
    outcome: [["one", "three", "two"], 3],
  }),
  ...each("open:retry", 6, {
    run: task("flaky", { queue: EARLY, retries: 1, backoff: { type: "fixed", delay: 10 } }),
    outcome: [["flaky", "flaky"], 2],
  }),
  { code: "open:in hand", run: task("slow", { queue: HELD }), outcome: [["slow"], "at last"] },
];
export const ON_EARLY = OPEN.length - 1;
/** Runs of the old release for the new one to cancel. */
export const DOOMED = named("doomed", 6);

/** Leaves runs under way, a run that waits for its turn, and a schedule that is due every 100 ms. */
export async function fillOpen(old, ledger) {
  await old.scheduleMany(OPEN.map(({ code, run }) => ({ code, run })));
  await old.scheduleMany(DOOMED.map((code) => ({ code, run: task("one", { queue: LATE }) })));
  await old.schedule({ code: "in turn", ...RARE, overlap: "queue", run: task("one", { queue: LATE }) });
  await old.trigger("in turn");
  await until(async () => (await old.runs("in turn")).length === 1);
  await old.trigger("in turn");
  await old.schedule({ code: "tick", every: 100, missed: "all", run: task("one") });
  await until(async () => (await old.waiting({ queue: EARLY })).depth === ON_EARLY);
  await until(async () => (await old.waiting({ queue: LATE })).depth === 6 + DOOMED.length + 1);
  await until(() => ledger.callsOf("open:in hand").length > 0 && ledger.callsOf("tick").length > 0);
}
