// The seeded load. A plan says what is done with one code: what is registered, and whether it is changed or cancelled.
import { chain, chord, task } from "../../dist/index.js";
import { seeded } from "./random.js";

export const WORK = "work";
export const FAR_WORK = "far-work";
/** No worker reads a ledger, so it keeps what was pushed. There are many, since a cancel reads through its queue. */
export const isLedger = (queue) => /^(far-)?ledger-\d+$/.test(queue);
export const isWatched = (queue) => queue === WORK || queue === FAR_WORK || isLedger(queue);
export const ledgerAt = (offset) => `ledger-${Math.floor(offset / 5000)}`;

/** Each step's label, with those of the steps whose results it is given. */
const SHAPES = {
  task: { a: [] },
  chain: { a: [], b: ["a"], c: ["b"] },
  chord: { a: [], b: [], c: ["a", "b"] },
};

/** `rate` counts occurrences a second. A plan's `offset` is from the start of the load, and its other times from that. */
export function* plansFor({ seed, duration, rate, hasFar }) {
  const random = seeded(seed);
  for (let offset = 0, count = 0; offset < duration; count++) {
    const shape = random.pick(["task", "task", "task", "task", "chain", "chord"]);
    const steps = Object.entries(SHAPES[shape]).map(([label, inputs], index, all) => {
      const isKept = index === all.length - 1 && random.chance(0.5);
      const isFar = hasFar && random.chance(0.6);
      const queue = (isFar ? "far-" : "") + (isKept ? ledgerAt(offset) : WORK);
      return { label, inputs, queue, target: isFar ? "far" : undefined };
    });
    const plan = { code: `plan-${count}`, offset: Math.round(offset), lead: random.between(0, 600), shape, steps };
    if (random.chance(0.25)) Object.assign(plan, { every: random.between(20, 150), limit: random.between(4, 12) });
    // Changes and cancels come close to the instants at which the leader is busy with the same code.
    const nearby = () => plan.lead + (plan.every ?? 0) * random.between(0, plan.limit ?? 0) + random.between(-30, 30);
    if (random.chance(0.25)) plan.changeAfter = nearby();
    if (plan.changeAfter !== undefined && !plan.every && random.chance(0.5)) plan.postpone = random.between(50, 500);
    if (random.chance(0.2)) plan.cancelAfter = nearby();
    yield plan;
    offset += ((plan.limit ?? 1) * 1000) / rate;
  }
}

/** What to register. The grace is long, so that no outage excuses a missing occurrence. */
export function scheduleOf({ code, shape, steps, every, limit }, version, due) {
  const [a, b, c] = steps.map(({ label, queue, target }) => task("step", [label, version], { queue, target }));
  const run = shape === "task" ? a : shape === "chain" ? chain(a, b, c) : chord([a, b], c);
  return { code, run, grace: "1d", ...(every ? { every, limit, start: new Date(due) } : { at: new Date(due) }) };
}

/** A message of the plans' task, in the form that the checker takes. */
export function readMessage(text) {
  const { ID, Args, Headers } = JSON.parse(text);
  const [label, version, ...inputs] = Args.map(({ value }) => value);
  const due = new Date(Headers.carillon_scheduled_at).getTime();
  return { id: ID, code: Headers.carillon_code, due, label, version, inputs };
}
