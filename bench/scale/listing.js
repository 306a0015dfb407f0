// Measures listing and cancelling by prefix, and finding runs, in a store and in one ten times its size.
import { task } from "../../dist/index.js";
import { distantSpecs } from "../cases/specs.js";
import { checkEachOnce, Tally } from "../cases/tally.js";
import { CONCURRENCY, ZONE } from "../method.js";
import { inBulk, now, times } from "../pacing.js";
import { connect, settle } from "../sides/carillon.js";
import { meets, summarise } from "../statistics.js";
import { amount, bound, number, table, verdict, withSpread } from "../table.js";

const TARGET = { atMost: 1.5 };
/** The codes under the prefix that is listed, and the runs under the rare one, in a store of any size. */
const UNDER_PREFIX = 100;
const PAGE = 50;
const TEAMS = 10;
const FAILS_EVERY = 19;
const CALLS = { warmUp: 10, timed: 30 };

const specOf = distantSpecs();
const recurring = (code, index) => ({ code, cron: specOf(index), timezone: ZONE, run: task("noop", [index, "a"]) });
const indexOf = (code) => Number(code.split("-").at(-1));
const fails = (index) => index % FAILS_EVERY === 0;

/** Its codes sort into the middle of the others. */
const PREFIX = "team-5-listed-";
const addListed = (app) => app.scheduleMany(times(UNDER_PREFIX, (index) => recurring(PREFIX + index, index)));

/** Stores `count` pending cron schedules, and the runs of `count` one-offs. The rare runs are spread among the rest. */
async function fill(app, count) {
  const tally = new Tally(count);
  const noop = ([index]) => {
    tally.onStart(index);
    if (fails(index)) throw new Error("as planned");
  };
  const [scheduler, worker] = [app.scheduler(), app.worker({ concurrency: CONCURRENCY, tasks: { noop } })];
  const add = (make) => inBulk(count, make, (schedules) => app.scheduleMany(schedules));
  const first = Date.now() - count;
  const ownerOf = (index) => (index % (count / UNDER_PREFIX) === 0 ? "rare" : `team-${index % TEAMS}`);
  await add((index) => ({
    code: `${ownerOf(index)}-ran-${index}`,
    at: new Date(first + index),
    run: task("noop", [index, "a"]),
  }));
  await Promise.all([scheduler.start(), worker.start(), tally.last]);
  await tally.check({ settle: () => settle(app) }, () => 0);
  await Promise.all([scheduler.stop(), worker.stop()]);
  await add((index) => recurring(`team-${index % TEAMS}-pending-${index}`, index));
  await addListed(app);
  const { schedules } = await app.status();
  if (schedules !== count + UNDER_PREFIX) throw new Error(`${schedules} schedules are pending`);
}

async function take(items, most = Infinity) {
  const taken = [];
  for await (const item of items) if (taken.push(item) === most) break;
  return taken;
}

function pageRow(label, filter) {
  const fits = ({ code, state }) =>
    code.startsWith(filter.prefix ?? "") &&
    state === (fails(indexOf(code)) ? "FAILURE" : "SUCCESS") &&
    state === (filter.state ?? state);
  return {
    label,
    call: (app) => take(app.findRuns(filter), PAGE),
    check(runs) {
      const isInOrder = runs.every((run, index) => index === 0 || run.startedAt <= runs[index - 1].startedAt);
      if (new Set(runs.map(({ id }) => id)).size !== PAGE || !runs.every(fits) || !isInOrder)
        throw new Error(`"${label}" gave the wrong runs`);
    },
  };
}

const ROWS = [
  {
    label: `List a prefix with ${UNDER_PREFIX} codes`,
    call: (app) => take(app.list({ prefix: PREFIX })),
    check: (schedules) =>
      checkEachOnce(
        schedules.map(({ code }) => indexOf(code)),
        UNDER_PREFIX,
        "were listed",
      ),
  },
  {
    label: "Cancel that prefix",
    call: (app) => app.cancelPrefix(PREFIX),
    async check({ codes }, app) {
      checkEachOnce(codes.map(indexOf), UNDER_PREFIX, "were cancelled");
      if ((await take(app.list({ prefix: PREFIX }))).length > 0)
        throw new Error("cancelled schedules are still listed");
      await addListed(app);
    },
  },
  pageRow(`A page of ${PAGE} runs`, {}),
  pageRow(`The same of failures, one run in ${FAILS_EVERY}`, { state: "FAILURE" }),
  pageRow(`The same of a prefix with one run in ${TEAMS}`, { prefix: "team-3-" }),
  pageRow(`The same of a prefix with ${UNDER_PREFIX} runs in all`, { prefix: "rare-" }),
];

/** The median time of a call in each store. The stores take turns, so that a slow moment falls on both. */
async function timeRow({ call, check }, apps) {
  const samples = apps.map(() => []);
  for (let turn = -CALLS.warmUp; turn < CALLS.timed; turn++) {
    for (const [index, app] of apps.entries()) {
      const startedAt = now();
      const result = await call(app);
      if (turn >= 0) samples[index].push(now() - startedAt);
      await check(result, app);
    }
  }
  return samples.map((some) => summarise(some).median);
}

export async function listing({ server, sizes, runs }) {
  const counts = [sizes.stored, sizes.stored * 10];
  // Each store has a database of its own. The worker would warn of every planned failure.
  const logger = { debug() {}, info() {}, warn() {}, error: console.error };
  const apps = await Promise.all(counts.map((_, index) => connect(`${server.url}/${index}`, "node", { logger })));
  const cases = Object.fromEntries(ROWS.map(({ label }) => [label, []]));
  try {
    for (const [index, app] of apps.entries()) {
      console.error(`Storing ${number(counts[index])} schedules and as many runs`);
      await fill(app, counts[index]);
    }
    for (let run = 1; run <= runs; run++) for (const row of ROWS) cases[row.label].push(await timeRow(row, apps));
  } finally {
    await Promise.all(apps.map((app) => app.close()));
  }
  const rows = ROWS.map(({ label }) => {
    const [few, many] = counts.map((_, index) => summarise(cases[label].map((medians) => medians[index])));
    const ratio = many.median / few.median;
    return { label, unit: "ms", few, many, ratio, target: TARGET, holds: meets(ratio, TARGET) };
  });
  const lines = rows.map(({ label, unit, few, many, ratio, target, holds }) => [
    label,
    withSpread(few, unit),
    withSpread(many, unit),
    amount(ratio, "×"),
    bound(target, "×"),
    verdict(holds),
  ]);
  const head = ["Call", ...counts.map((count) => `Among ${number(count)}`), "Ratio", "Target", "Holds"];
  return { text: table(head, lines), rows, cases, failures: [] };
}
